"""What a plant delivers and declares: the columns of a backtest, and the two sides of its score."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, iso_day
from dayahead.engine import Forecast
from dayahead.engine.nominating import nominate
from dayahead.facts import AVAILABLE, LIMIT, METER
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import WITHHELD
from dayahead.nomination.gates import DeliverySpan, Gates
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.site import Site
from dayahead.site.nomination import DAY_AHEAD
from dayahead.statement.ledger import Ledger
from dayahead_trainer.history import History, Output
from dayahead_trainer.scores import Window, slots_in_window


def added_columns(forecast: Forecast, constrained: bool) -> dict[str, FloatArray]:
    """`expected_output` and `expected_export` with the site's quantiles, and `nomination`."""
    columns, percents = {}, sorted(set(forecast.site.forecast.quantiles))
    for name in ("output", "export") if constrained else ():
        curve, name = getattr(forecast, name), f"expected_{name}"
        columns[name] = curve.value_kw
        columns |= {f"{name}_q{p:02d}": curve.percentiles_kw[:, p - 1] for p in percents}
    return columns | ({"nomination": forecast.nomination_kw} if forecast.site.nomination else {})


def history_ledger(
    site: Site, history: History, output: Output, issues: Sequence[Nomination]
) -> Ledger:
    """With the slots that a controller would have stored."""
    series = {name: history.series.get(name) for name in (METER, *site.beside_meter.values())}
    series |= {LIMIT: output.limit_kw, AVAILABLE: output.in_service, WITHHELD: history.withheld}
    by_day = defaultdict(list)
    for issue in issues:
        by_day[issue.day].append(issue)

    @lru_cache(16)
    def means(day: int) -> dict[str, FloatArray]:
        slots, step = site.timeline.slots(day), site.timeline.step
        return {name: each.measured(slots, step) for name, each in series.items() if each}

    return Ledger(site, by_day.__getitem__, means)


def issues_of_24h(forecasts: Sequence[Forecast], issues: Sequence[Nomination]) -> list[Nomination]:
    """The issues, with each day-ahead made into two: for the rest of its day, and for the next."""
    found, gates = [each for each in issues if each.gate != DAY_AHEAD], Gates(forecasts[0].site)
    for forecast in forecasts:
        today, midnight = forecast.today, forecast.site.timeline.day_start(forecast.today + 1)
        start = gates.first_block(today, forecast.issued)
        for span in (
            DeliverySpan(today, start, midnight),
            DeliverySpan(today + 1, midnight, start + DAY),
        ):
            if span.start < span.end:
                found.append(nominate(forecast, gates.day_ahead(today), span))
    return sorted(found, key=lambda each: each.issued)


@dataclass(frozen=True)
class Delivery:
    """`expected_export` against the meter, in all slots, as shares of capacity.

    The meter counts up to any standing cap, since what passes that went to a load on site.
    """

    slots: int
    mae: float
    bias: float
    # As a share of the capacity that was in service.
    mae_in_service: float | None
    # By the local date on which each forecast's window starts: the energy of the scored slots.
    kwh: dict[str, dict[str, float]]

    @classmethod
    def of(cls, forecasts: Sequence[Forecast], output: Output, window: Window) -> Self | None:
        site, capacity = forecasts[0].site, forecasts[0].model.kind.capacity
        timeline, cap, rows, kwh = site.timeline, site.site.export_limit_kw, [], {}
        for each in forecasts:
            read = (output.delivered or output.made).measured(each.times, timeline.step)
            read = np.minimum(read, np.inf if cap is None else cap)
            share = (output.in_service or output.made).measured(each.times, timeline.step)
            share = filled(share, 1) if output.in_service else np.ones(len(read))
            scored = slots_in_window(each.times, each.issued, timeline, window) & each.at_lead(1)
            if (scored := scored & np.isfinite(read)).any():
                curves = np.array([each.output.value_kw, each.export.value_kw, read])[:, scored]
                rows.append([curves[1] - curves[2], share[scored]])
                energy = (curves.sum(axis=1) * timeline.step / HOUR).round(3).tolist()
                day = iso_day(timeline.day_of(each.times[scored][0]))
                kwh[day] = dict(
                    zip(("expected_output", "expected_export", "metered"), energy, strict=True)
                )
        if not rows:
            return None
        error, share = np.hstack(rows)
        mae, bias = float(np.abs(error).mean() / capacity), float(error.mean() / capacity)
        in_service = float(mae / share.mean()) if share.any() else None
        return cls(len(error), mae, bias, in_service, kwh if window != "intraday" else {})

    def __str__(self) -> str:
        said = f"With outages and limits, the export's MAE is {self.mae:.5f}"
        if self.mae_in_service not in (None, self.mae):
            said += f" ({self.mae_in_service:.5f} of the capacity in service)"
        return f"{said}, and its bias {self.bias:+.5f}."
