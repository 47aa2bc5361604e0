"""Every alarm, and what to do about it. The table in `docs/run/alarms.md` has the same words."""

_PUBLISH, _JOURNAL = "Publish how things stand.", "Read the journal."
_KEY = "Set the key that it names."
FOLLOW_ITS_TEXT = "Follow the alarm's text."
_PLANTS = "Look at that plant's status."

# An alarm's place here is its bit in the Modbus map, so a new one goes at the end.
WHAT_TO_DO = {
    "meter": "Check the meter.",
    "plant": "Look for a trip, lost strings, shade or snow.",
    "part": "Look at it, and declare the outage if it will last.",
    "limit": _PUBLISH,
    "availability": _PUBLISH,
    "schedule": "Correct it or clear it.",
    "setup": _KEY,
    "retrain": "Train a new bundle.",
    "model": "Train from this site file, and install again.",
    "weather": "Check the weather feed.",
    "input": "Mend its sender.",
    "day_ahead": "Mend any input, then reissue.",
    "gate": "Check what the recipient has.",
    "nomination": "Mend the folder. Meanwhile, take the file from the page or the command.",
    "portfolio": _PLANTS,
    "plant_reports": _PLANTS,
    "broker": FOLLOW_ITS_TEXT,
    "backlog": "Wait.",
    "clock": "Fix time sync, or the meter's clock or zone.",
    "disk": "Free or remount the disk.",
    "database": "Check the flash storage.",
    "backup": FOLLOW_ITS_TEXT,
    "shared_topic": _KEY,
    "fault": _JOURNAL,
    "metrics": "Let the daemon write there.",
    "net": "Read the log.",
    "topics": _JOURNAL,
    "status_topic": _JOURNAL,
    "nomination_topic": _JOURNAL,
    "scenarios": _JOURNAL,
    "reports": _JOURNAL,
    "translations": _JOURNAL,
    "sparkplug": _JOURNAL,
    "web": FOLLOW_ITS_TEXT,
    "modbus": FOLLOW_ITS_TEXT,
    "modbus_input": "Check the device, its cable, and the input's keys.",
}
