"""What a forecast assumes of the plant's state, from how its day has gone."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import AVAILABLE, LIMIT, Period, Record, Schedule
from dayahead.facts.plant import Disproof, Stop
from dayahead.numerics.arrays import filled
from dayahead.plant.calendars import Calendars
from dayahead.plant.day import EXPLAINED, DayFrame, PlantDay
from dayahead.plant.parts import Sizes
from dayahead.plant.stops import CONFIRMED_AFTER

# How long the forecast assumes a limit that gives no `until`, and a part that has stopped.
LIMIT_ASSUMED_FOR, STOP_ASSUMED_FOR = 2 * HOUR, 4 * HOUR
# A part that has been stopped for this long is assumed to stay so.
LASTING_STOP = DAY
# A calendar counts as contradicted for this long after the last slot that showed it.
CONTRADICTED_FOR = 2 * HOUR
# Inverters may be asleep while the clear sky gives less than this share of the day's most.
TWILIGHT = 0.15


class Outlook(Record):
    """The plant's state at a moment: what the forecast assumes, and what has been."""

    # From the current slot on: the calendars, the live state and the stopped parts.
    schedule: Schedule = Schedule()
    # In today's earlier slots: the share in service, and the limit. Empty for a plain plant.
    earlier_available: tuple[float, ...] = ()
    earlier_limit_kw: tuple[float, ...] = ()
    # The share of each metered part, if there are several; and the stops that nobody has told of.
    sizes: Sizes = Field(default_factory=dict)
    stops: tuple[Stop, ...] = ()
    disproofs: tuple[Disproof, ...] = ()
    # The calendars that the readings contradict, with a period of each.
    contradicted: dict[str, Period] = Field(default_factory=dict)


def outlook_of(
    frame: DayFrame, day: PlantDay, calendars: Calendars, now: float, horizon: float
) -> Outlook:
    start = now // frame.step * frame.step
    periods = [period for _, period in calendars.between(start, horizon, day.sizes)]
    periods += (live := [*_live(frame, day, now, horizon)])
    stops = [stop for stop in day.findings.stops if stop.seconds >= CONFIRMED_AFTER]
    for stop in stops:
        size, ends = day.sizes[stop.part], [horizon]
        if stop.told:
            # It is what the `availability` topic means, for as long as that says so.
            ends = [each.end for each in live if 1 - each.available > max(size - EXPLAINED, 0)]
        elif start - stop.since < LASTING_STOP:
            ends = [start + STOP_ASSUMED_FOR]
        out = Period(start=start, end=start, available=0, part=stop.part, share=size)
        periods += [out.replacing(end=end, basis="stopped") for end in ends]
    earlier, absent = frame.slots < start, np.full(len(frame.slots), np.nan)
    return Outlook(
        schedule=Schedule(periods=tuple(periods)),
        earlier_available=filled(day.means.get(AVAILABLE, absent), 1)[earlier].tolist(),
        earlier_limit_kw=filled(day.means.get(LIMIT, absent), np.inf)[earlier].tolist(),
        sizes=day.sizes if len(day.sizes) > 1 else {},
        stops=tuple(stop for stop in stops if not stop.told),
        disproofs=day.findings.disproofs,
        contradicted=dict(_contradicted(frame, day, calendars, start)),
    )


def _live(frame: DayFrame, day: PlantDay, now: float, horizon: float) -> Iterator[Period]:
    start = now // frame.step * frame.step
    for setting in day.settings:
        if (told := setting.in_force(now)) is None:
            continue
        value, end = told
        if setting.variable == LIMIT:
            end = start + LIMIT_ASSUMED_FOR if end == np.inf else end
            yield Period(start=start, end=min(end, horizon), limit_kw=value, basis="live")
        elif not (value == 0 and end == np.inf and _is_asleep(frame, setting.zeros(now), now)):
            yield Period(start=start, end=min(end, horizon), available=value, basis="live")


def _is_asleep(frame: DayFrame, zeros: list[float], now: float) -> bool:
    """Whether it is night, and the plant went offline at dusk, as it did the time before."""
    if frame.clear is None or len(zeros) < 2 or now - zeros[-2] > 2 * DAY:
        return False
    places = (np.array([*zeros[-2:], now]) - frame.slots[0]) % DAY // frame.step
    clear = frame.clear[np.minimum(places.astype(int), len(frame.clear) - 1)]
    return bool((clear < TWILIGHT * frame.clear.max()).all()) and now - zeros[-1] < DAY


def _contradicted(
    frame: DayFrame, day: PlantDay, calendars: Calendars, start: float
) -> Iterator[tuple[str, Period]]:
    """The periods that are still in force, and that the readings have lately been against."""
    for (variable, part), slots in day.contradicted.items():
        last = frame.slots[slots][-1]
        if last + frame.step + CONTRADICTED_FOR > start:
            for name, each in calendars.between(last, last + frame.step, day.sizes):
                says = each.limit_kw is not None if variable == LIMIT else each.available < 1
                if says and each.part * (each.basis == "located") == part and each.end > start:
                    yield name, each
