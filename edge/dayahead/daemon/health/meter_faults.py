"""Alarms for a meter that has gone silent, or has stuck or shown nothing for hours."""

from dataclasses import dataclass

import numpy as np

from dayahead.basics.series import included_series
from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.engine import Engine, Forecast
from dayahead.facts import column_of
from dayahead.numerics.arrays import BoolArray, IntArray
from dayahead.plant.day import EXPLAINED
from dayahead.plant.parts import keys_of_part
from dayahead.quality.meter import BRIGHT_SHARE, IDLE_SHARE

SILENT_DAYLIGHT = 2 * HOUR
# How much good light a stuck or dead meter must have lasted through.
FAULTY_DAYLIGHT = 4 * HOUR
_FAULTS = {
    "frozen": "the reading has been stuck at one value since {}",
    "impossible": "the reading and what it includes have added up to the impossible since {}",
}
_NOTHING = {
    "generation": "no output since {}, which the weather doesn't explain: a trip, or a dead meter",
    "load": "no load since {}, which is not usual here: a blackout, or a dead meter",
}


def silence(engine: Engine, forecast: Forecast, started: float) -> str | None:
    """What has gone silent. Many inverters sleep at night, so only good light counts."""
    timeline, streams, now = engine.timeline, engine.memory.streams, engine.now or 0
    today, losses = timeline.day_of(now), forecast.course.losses
    clear = np.concatenate([engine.kind.physics.clear(day) for day in (today - 1, today)])
    slots = timeline.slots(today - 1, 2)
    bright = slots[(clear > 0.1) & (slots < now)]

    def is_silent(since: float | None) -> bool:
        return bool((bright > (since or started)).sum() * timeline.step > SILENT_DAYLIGHT)

    if is_silent(newest := streams.newest(streams.metered(), now)):
        return f"no reading since {iso_time(newest or started)}"
    for variable in map(included_series, engine.site.meter.includes):
        if not (keys := streams.parts_of(variable, now)) and is_silent(None):
            return f"no {column_of(variable)} has come, so the readings can't be used"
        for key in (key for key in keys if is_silent(streams.newest([key], now))):
            # One that is sent only when it changes may still hold.
            held = np.isfinite(streams.means_of(key, slots, timeline.slot_of(now)))
            if is_silent(slots[held].max(initial=int(streams.newest([key], now) or 0))):
                said = column_of(variable) + f" from {key.part}" * bool(key.part)
                since = iso_time(streams.newest([key], now) or started)
                return f"no {said} since {since}, so the readings can't be used"
    out = {part for each in (losses.located, losses.stopped) for part in each if each[part][0]}
    parts = (part for part in forecast.plant.sizes if part and part not in out)
    silent = [part for part in parts if is_silent(streams.newest(keys_of_part(part)))]
    # An outage that names no part is taken to be that of those that are silent.
    unnamed = losses.told[0] - losses.in_parts[0]
    if unnamed > 0 and sum(forecast.plant.sizes[part] for part in silent) < unnamed + EXPLAINED:
        return None
    return f"no reading from {', '.join(silent)}; the others stand in" if silent else None


@dataclass(frozen=True)
class _Lately:
    """Yesterday's and today's slots."""

    slots: IntArray
    bright: BoolArray
    sound: BoolArray
    faults: dict[str, BoolArray]

    def since(self, fault: str, engine: Engine) -> str | None:
        """The day on which a fault began that has lasted, with no sound reading since."""
        after = self.slots > self.slots[self.sound].max(initial=0)
        faulty = self.faults.get(fault, False) & after
        if (faulty & self.bright).sum() * engine.timeline.step < FAULTY_DAYLIGHT:
            return None
        day, sound = engine.timeline.day_of(self.slots[faulty][0]), self.sound.any()
        while not sound and (eve := engine.memory.library.days.get(day - 1)):
            if fault.replace("idle", "outage") not in eve.record.set_aside:
                break
            day, sound = day - 1, (eve.power > 0).any()
        return iso_day(day)


def lasting_faults(engine: Engine, now: float) -> dict[str, str]:
    kind, timeline, memory = engine.kind, engine.timeline, engine.memory
    today = timeline.day_of(now)
    if kind.known_ahead:
        failed = [d for d in (today, today + 1) if memory.cleaned(d, now).faults["outage"].any()]
        said = " and ".join(map(iso_day, failed))
        return {"meter": f"the prices of {said} are all zero, and not believed"} if failed else {}
    days = [memory.cleaned(day, now) for day in (today - 1, today)]
    clear = np.concatenate([kind.physics.clear(day) for day in (today - 1, today)])
    share = np.concatenate([day.share for day in days])
    faults = {name: np.concatenate([day.faults[name] for day in days]) for name in days[0].faults}
    faults["idle"] = np.concatenate([day.idle & np.ones(len(day.share), bool) for day in days])
    bright = clear > min(BRIGHT_SHARE, clear.max() / 2)
    sound = bright & np.isfinite(share) & ~faults["idle"]
    if kind.role == "generation":
        # A fault is only found once it has lasted, so a zero may be the start of one.
        sound &= share > 0
    lately = _Lately(timeline.slots(today - 1, 2), bright, sound, faults)
    alarms = {}
    for fault, text in _FAULTS.items():
        if since := lately.since(fault, engine):
            alarms["meter"] = text.format(since)
    if since := lately.since("idle", engine):
        snow = ", or snow" * any(day.snow for day in days)
        alarms["plant"] = _NOTHING[kind.role].format(since) + snow
    return alarms


def foreign_part(engine: Engine, now: float) -> str | None:
    """A part that draws power at night, as a plug that a wildcard has caught would."""
    timeline, streams, kind = engine.timeline, engine.memory.streams, engine.kind
    parts = [key for key in streams if key.is_power and key.part]
    if len(parts) < 2 or engine.site.meter.includes:
        return None
    slots = timeline.slots(timeline.day_of(now) - 2, 3)
    # A value may be held for a while after dusk.
    dark = kind.physics.dark(slots) & kind.physics.dark(slots - HOUR)
    lit = [
        key.part
        for key in parts
        if (
            streams.means_of(key, slots, timeline.slot_of(now))[dark] > IDLE_SHARE * kind.capacity
        ).any()
    ]
    if not 0 < len(lit) < len(parts):
        return None
    return (
        f"{', '.join(lit)} shows power at night, and is summed with the plant. If it is no part of "
        "it, narrow the topic in [[inputs]]"
    )
