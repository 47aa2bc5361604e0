"""The net load's payload, from samples of what all its parts may do together."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.engine.payload import PAYLOAD_SCHEMA
from dayahead.facts import Issue, Outcome, Schedule
from dayahead.net.tariff import fixed_prices
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.samples import sample_median, sample_quantile
from dayahead.plant.course import Course
from dayahead.site import Site
from dayahead.sums.dependence import Dependence, Errors
from dayahead.sums.total import Term, on_other_slots, sampled, total


@dataclass(frozen=True)
class Part:
    site: Site
    issue: Issue
    mode: str
    outcomes: Mapping[int, Outcome]
    schedule: Schedule = field(default_factory=Schedule)

    def quantiles(self, times: IntArray, step: int) -> FloatArray:
        """Under its schedule, on the load's slots, which may be of another length."""
        own, issues = self.site.timeline.step, [self.issue]
        issues += self.issue.later if self.site.forecast.days_ahead > 1 else ()
        quantiles = np.concatenate([issue.quantiles_kw for issue in issues])
        if self.schedule.periods and self.site.site.kind != "price":
            starts = self.issue.start + own * np.arange(len(quantiles), dtype=np.int64)
            quantiles = Course(self.schedule.periods, starts, own).export(quantiles)
        return on_other_slots(quantiles, self.issue.start, own, times, step, covering=1e-9)


def net_payload(
    parts: Sequence[Part], since: int, days_ahead: int | None = None, **extra: Any
) -> str:
    """The first part is the load. Slots run from `since` to the shortest of the parts' horizons."""
    site, today = parts[0].site, parts[0].issue.day
    timeline, step = site.timeline, site.timeline.step
    days_ahead = days_ahead or min(part.site.forecast.days_ahead for part in parts)
    first = max(since, *(part.issue.start for part in parts))
    errors = [Errors.of(part.site.timeline.step, part.outcomes) for part in parts]
    scores = Dependence.of(errors).scores(step)
    # A day at a time, since a week's samples would outweigh the daemon's budget.
    days = {
        iso_day(day): _net_day(parts, slots[slots >= first], scores)
        for day in range(today, today + days_ahead + 1)
        if (slots := timeline.slots(day))[-1] >= first
    }
    payload = {
        "schema": PAYLOAD_SCHEMA,
        "site": site.site.id,
        "issued": iso_time(max(part.issue.issued for part in parts)),
        "valid_until": iso_time(timeline.day_start(today + days_ahead + 1)),
        "parts": {part.site.site.id: part.mode for part in parts},
        **extra,
        "unit": "kW",
        "step_minutes": site.forecast.step_minutes,
        "time": [iso_time(time) for day in days.values() for time in day.times],
        "value": [value for day in days.values() for value in day.value],
        "quantiles": {
            name: [value for day in days.values() for value in day.quantiles[name]]
            for name in next(iter(days.values())).quantiles
        },
        "energy_kwh": {date: day.energy_kwh for date, day in days.items()},
        "energy_quantiles_kwh": {date: day.energy_quantiles for date, day in days.items()},
        "days": {date: day.totals for date, day in days.items()},
    }
    return json.dumps(payload, separators=(",", ":"), allow_nan=False)


@dataclass(frozen=True)
class NetDay:
    """One day's share of the payload."""

    times: list[int]
    value: list[float]
    quantiles: dict[str, list[float]]
    energy_kwh: float
    energy_quantiles: dict[str, float]
    totals: dict[str, Any]


def _net_day(parts: Sequence[Part], times: IntArray, scores: Iterator[FloatArray]) -> NetDay:
    site, step = parts[0].site, parts[0].site.timeline.step
    samples = np.array(list(islice(scores, len(times))))
    market, terms = np.zeros(samples[:, 0].shape), {}
    for place, part in enumerate(parts):
        quantiles, plant = part.quantiles(times, step), part.site.site
        if plant.kind == "price":
            market = sampled(quantiles, samples[:, place]) * plant.per_kwh
        else:
            # Output may pass a standing cap by whatever load is left to serve.
            terms[place] = Term(quantiles, -1, plant.export_limit_kw) if place else Term(quantiles)
    net = total([*terms.values()], samples[:, [*terms]])
    assert site.net
    # With a market, the tariff's prices are what comes on top of it.
    buying, selling = fixed_prices(site.net, times, site.timeline)[..., None]
    bought, sold = np.maximum(net, 0) * step / HOUR, np.maximum(-net, 0) * step / HOUR
    cost = (bought * (market + buying) - sold * (market + selling)).sum(axis=0)
    value = net.mean(axis=1) if site.forecast.value == "mean" else sample_median(net, axis=1)

    def quantiles_of(values: FloatArray) -> dict[str, Any]:
        asked = sorted(site.forecast.quantiles)
        levels = np.divide(asked, 100)
        return {
            f"q{p:02d}": row.round(4).tolist()
            for p, row in zip(asked, sample_quantile(values, levels, axis=-1), strict=True)
        }

    totals: dict[str, Any] = {
        "import_kwh": round(bought.sum(axis=0).mean(), 4),
        "export_kwh": round(sold.sum(axis=0).mean(), 4),
    }
    if site.net.priced:
        totals |= {"cost": round(cost.mean(), 4), "cost_quantiles": quantiles_of(cost)}
    return NetDay(
        times=times.tolist(),
        value=value.round(4).tolist(),
        quantiles=quantiles_of(net),
        energy_kwh=round(value.sum() * step / HOUR, 4),
        energy_quantiles=quantiles_of((bought - sold).sum(axis=0)),
        totals=totals,
    )
