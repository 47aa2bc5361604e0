"""The net load's payload, from samples of what all its parts may do together."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.engine.forecast import PAYLOAD_SCHEMA
from dayahead.facts import Issue, Outcome
from dayahead.net.dependence import Dependence
from dayahead.net.tariff import fixed_prices
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.quantiles import SCORES
from dayahead.site import Site
from dayahead.slots.readings import interval_means


@dataclass(frozen=True)
class Part:
    site: Site
    issue: Issue
    mode: str
    outcomes: Mapping[int, Outcome]

    def quantiles(self, times: IntArray, step: int) -> FloatArray:
        """On the load's slots, which may be of another length."""
        own = self.site.timeline.step
        starts = self.issue.start + own * np.arange(len(self.issue.value_kw), dtype=float)
        edges = np.append(times, times[-1] + step).astype(float)
        columns = self.issue.quantiles_kw.T
        return np.column_stack(
            [interval_means(starts, starts + own, c, edges, 1e-9) for c in columns]
        )


def net_payload(parts: Sequence[Part], since: int) -> str:
    """The first part is the load. Slots run from `since` to the end of tomorrow."""
    site, day = parts[0].site, parts[0].issue.day
    timeline, step = site.timeline, site.timeline.step
    times = timeline.slots(day, 2)
    times = times[times >= max(since, *(part.issue.start for part in parts))]
    samples = Dependence.of([part.outcomes for part in parts]).scores(len(times), step)
    net, market = np.zeros((2, *samples[:, 0].shape))
    for place, part in enumerate(parts):
        for slot, quantiles in enumerate(part.quantiles(times, step)):
            values = np.interp(samples[slot, place], SCORES, quantiles)
            if part.site.site.kind == "price":
                market[slot] = values * part.site.site.per_kwh
            else:
                net[slot] += -values if place else values
    assert site.net
    # With a market, the tariff's prices are what comes on top of it.
    buying, selling = fixed_prices(site.net, times, timeline)[..., None]
    bought, sold = np.maximum(net, 0) * step / HOUR, np.maximum(-net, 0) * step / HOUR
    cost = bought * (market + buying) - sold * (market + selling)
    value = net.mean(axis=1) if site.forecast.value == "mean" else np.median(net, axis=1)

    def quantiles_of(values: FloatArray) -> dict[str, Any]:
        asked = sorted(site.forecast.quantiles)
        return {
            f"q{p:02d}": row.round(4).tolist()
            for p, row in zip(asked, np.percentile(values, asked, axis=-1), strict=True)
        }

    tomorrow = times >= timeline.day_start(day + 1)
    days = {iso_day(day + n): slots for n, slots in enumerate((~tomorrow, tomorrow)) if slots.any()}
    expected = {"import_kwh": bought, "export_kwh": sold} | (
        {"cost": cost} if site.net.priced else {}
    )
    payload = {
        "schema": PAYLOAD_SCHEMA,
        "site": site.site.id,
        "issued": iso_time(max(part.issue.issued for part in parts)),
        "valid_until": iso_time(times[-1] + step),
        "parts": {part.site.site.id: part.mode for part in parts},
        "unit": "kW",
        "step_minutes": site.forecast.step_minutes,
        "time": [iso_time(time) for time in times.tolist()],
        "value": value.round(4).tolist(),
        "quantiles": quantiles_of(net),
        "energy_kwh": {
            date: round(value[slots].sum() * step / HOUR, 4) for date, slots in days.items()
        },
        "energy_quantiles_kwh": {
            date: quantiles_of((bought - sold)[slots].sum(axis=0)) for date, slots in days.items()
        },
        "days": {
            date: {
                name: round(values[slots].sum(axis=0).mean(), 4)
                for name, values in expected.items()
            }
            | ({"cost_quantiles": quantiles_of(cost[slots].sum(axis=0))} if site.net.priced else {})
            for date, slots in days.items()
        },
    }
    return json.dumps(payload, separators=(",", ":"), allow_nan=False)
