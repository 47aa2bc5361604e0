"""A past day's situation, put together again from the library alone."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import DayLibrary, DayTable
from dayahead.memory.situation import Situation
from dayahead.slots.weather import Weather

# No feature looks further back.
RECALLED_DAYS = 60


def recalled_situation(kind: Kind, library: DayLibrary, day: int) -> Situation:
    """About what was known at the day's issue time.

    The library has the weather in 24 parts of the day, and no single sources or providers.
    """
    timeline, now = kind.timeline, kind.timeline.issue_moment(day)
    times, today = timeline.slots(day, 2), slice(len(timeline.slots(day)))
    weather: Weather = {}
    measured = np.full(len(times), np.nan)
    for span, past in (
        (today, library.days.get(day)),
        (slice(today.stop, None), library.days[day + 1]),
    ):
        forecast = (
            past.forecast({key_of(name).variable for name in past.record.forecast}) if past else {}
        )
        for name, values in forecast.items():
            weather.setdefault(name, np.full(len(times), np.nan))[span] = values
    if day in library.days:
        known = kind.known_ahead | (times[today] + timeline.step <= now)
        measured[today] = np.where(known, library.days[day].power, np.nan)
    table = DayTable(library.before(day + kind.known_ahead)[-RECALLED_DAYS:])
    return Situation(kind, now, day, measured, weather, table)
