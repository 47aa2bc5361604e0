"""What a plant delivers under its outages and limits: the columns of a backtest, and its score."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.timeline import HOUR, iso_day
from dayahead.engine import Forecast
from dayahead.numerics.arrays import FloatArray, filled
from dayahead_trainer.history import Output
from dayahead_trainer.scores import Window, slots_in_window


def delivery_columns(forecast: Forecast) -> dict[str, FloatArray]:
    """`expected_output` and `expected_export`, each with the site's quantiles."""
    columns, percents = {}, sorted(set(forecast.site.forecast.quantiles))
    for name, curve in (("expected_output", forecast.output), ("expected_export", forecast.export)):
        columns[name] = curve.value_kw
        columns |= {f"{name}_q{p:02d}": curve.percentiles_kw[:, p - 1] for p in percents}
    return columns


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
