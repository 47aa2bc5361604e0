"""From a day's slot means to its cleaned record."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY
from dayahead.facts import AVAILABLE, LIMIT, METER, Day
from dayahead.facts.inputs import InputFault, Role
from dayahead.facts.plant import Findings
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.memory.library import WARM_DAYS, DayLibrary, PastDay, in_parts
from dayahead.numerics.arrays import FloatArray, ratio
from dayahead.plant.day import DayFrame
from dayahead.site import Site
from dayahead.slots.behind_meter import own_power, throttled
from dayahead.slots.sources import mixed
from dayahead.slots.weather import Weather, plain

PEAK_DAYS, HABIT_DAYS = 14, 56
# A new plant may make this much more than its physical model says. That fades in so many days.
YOUNG_MARGIN, YOUNG_DAYS = 0.5, 14
_UNKNOWN = 1e6


def observed_in(means: Weather) -> Weather:
    return {name: values for name, values in means.items() if key_of(name).is_weather}


def cleaned_day(
    site: Site,
    kind: Kind,
    day: int,
    means: Weather,
    forecast: Weather,
    before: Sequence[PastDay],
    finished: bool,
) -> Cleaned:
    count, capacity = len(kind.timeline.slots(day)), kind.capacity
    earlier = [past.record.scaled(past.factor) for past in before[-PEAK_DAYS:]]
    peaks = [past.peak_kw / capacity for past in before[-PEAK_DAYS:]]
    power, observed = own_power(site, means, count), plain(mixed(observed_in(means), {}))
    absent = np.full(count, np.nan)
    measured = Measured(
        share=power / capacity,
        limit=means.get(LIMIT, absent) / capacity,
        available=means.get(AVAILABLE, absent),
        weather=forecast | observed,
        usual_peak=max(peaks, default=0.0),
        after_snow=bool(earlier) and earlier[-1].snow,
        throttled=throttled(site, means, power),
        earlier=earlier,
        observed=frozenset(observed),
        finished=finished,
        read=means.get(METER, absent) / capacity if site.meter.includes else None,
        months=[past.record for past in before[-HABIT_DAYS:]],
    )
    return kind.clean(day, measured)


def day_frame(library: DayLibrary, day: int) -> DayFrame:
    kind, before = library.kind, library.before(day)
    clear = kind.physics.clear(day) if kind.physics.has_nights else None
    findings = (before[-1].record.plant if before else None) or Findings()
    best_kw = partial(_best_kw, kind, day, before)
    return DayFrame(
        kind.timeline.slots(day), kind.timeline.step, kind.capacity, clear, best_kw, findings
    )


def _best_kw(kind: Kind, day: int, before: Sequence[PastDay]) -> FloatArray:
    """The output in ideal weather, and as much more as the plant has lately made at each time."""
    clear, slots = kind.physics.clear(day), kind.timeline.slots(day)
    # A day with an outage has been scaled up, rightly or not.
    whole = [p for p in before[-WARM_DAYS:] if not (p.record.plant and p.record.plant.had_outage)]
    # Where output was held down, the plant's best is not known.
    indices = [
        past.by_time_of_day(np.where(past.record.held, _UNKNOWN, ratio(past.power, past.clear)))
        for past in whole
    ]
    best = np.fmax.reduce([*indices, np.ones(DAY // kind.timeline.step)])
    # A young site may not have had a clear day yet, and its physical model is still a guess.
    best *= 1 + YOUNG_MARGIN * max(1 - len(before) / YOUNG_DAYS, 0) ** 2
    return np.minimum(clear * best[kind.times_of_day(day, slots)], kind.limit) * kind.capacity


def record_of(
    day: int,
    cleaned: Cleaned,
    means: Weather,
    forecast: Weather,
    capacity: float,
    inputs: dict[Role, Weather],
) -> Day:
    return Day(
        day=day,
        power_kw=cleaned.share * capacity,
        observed=in_parts(observed_in(means)),
        forecast=in_parts(forecast),
        set_aside={why: int(slots.sum()) for why, slots in cleaned.faults.items() if slots.any()},
        snow=cleaned.snow,
        held_kw=np.empty(0) if cleaned.held is None else cleaned.held * capacity,
        night_kw=None if cleaned.night is None else cleaned.night * capacity,
        inputs=inputs,
        bursts_kw=np.empty(0) if cleaned.bursts is None else cleaned.bursts * capacity,
    )


def with_fault(record: Day, fault: InputFault) -> Day:
    """A finished day without an input whose fault showed only later."""
    of, fields = fault.input, dict(record)
    if of.role in ("forecast", "observed") and of.name in fields[of.role]:
        kept = fields[of.role] = fields[of.role].copy()
        as_it_came = {of.name: kept.pop(of.name), **record.inputs.get(of.role, {})}
        fields["inputs"] = record.inputs | {of.role: as_it_came}
    return Day(**fields | {"faults": tuple(sorted((*record.faults, fault)))})
