"""From the engine's forecasts to pandas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dayahead.basics.timeline import iso_day
from dayahead.engine import Forecast
from dayahead.engine.scenarios import ScenarioModel
from dayahead.engine.table import ForecastTable
from dayahead.numerics.arrays import FloatArray, IntArray, known_mean
from dayahead.numerics.quantiles import median_of
from dayahead_trainer.delivery import added_columns
from dayahead_trainer.history import Series


def curve_frame(forecast: Forecast, constrained: bool | None = None) -> pd.DataFrame:
    percents = sorted(set(forecast.site.forecast.quantiles))
    columns = {f"q{percent:02d}": forecast.percentiles_kw[:, percent - 1] for percent in percents}
    columns |= added_columns(
        forecast, forecast.is_constrained if constrained is None else constrained
    )
    return pd.DataFrame({"value": forecast.value_kw, **columns}, _utc(forecast.times, "time"))


def paths_frame(scenarios: ScenarioModel, count: int, seed: int) -> pd.DataFrame:
    times = _utc(scenarios.forecast.times, "time")
    return pd.DataFrame(scenarios.paths(count, seed), times, pd.RangeIndex(count, name="path"))


def ramps_frame(scenarios: ScenarioModel, size_kw: float, minutes: int) -> pd.DataFrame:
    found, times = scenarios.ramps(size_kw, minutes), _utc(scenarios.forecast.times, "time")
    frame = pd.DataFrame({"up": found.up, "down": found.down}, times)
    frame.attrs["by_day"] = {iso_day(day): chance for day, chance in found.by_day.items()}
    return frame


def stage_columns(
    tables: dict[str, ForecastTable], capacity: float
) -> dict[str, FloatArray | IntArray]:
    """The median after each stage, then each member's. Before the weights, members count alike."""
    first, *_ = tables.values()
    members = {f"member.{name}": median_of(curve) for name, curve in first.curves.items()}
    alike = known_mean(np.array([*members.values()]))
    stages = {
        name: median_of(table.quantiles) if len(table.quantiles) else alike
        for name, table in tables.items()
    }
    columns = {name: capacity * each[first.ahead] for name, each in (stages | members).items()}
    return {"lead": first.lead[first.ahead], **columns}


def backtest_frame(forecasts: Sequence[Forecast], meter: Series) -> pd.DataFrame:
    """A row for each slot of each forecast, beside what the meter went on to read."""
    frames, constrained = [], any(forecast.is_constrained for forecast in forecasts)
    for forecast in forecasts:
        timeline, frame = forecast.site.timeline, curve_frame(forecast, constrained).reset_index()
        starts = [timeline.day_start(forecast.today + lead) for lead in timeline.leads]
        frame.insert(0, "issued", _utc(np.full(len(frame), forecast.issued), "issued"))
        frame.insert(2, "day", np.searchsorted(starts, forecast.times, "right"))
        frames.append(frame.assign(actual=meter.measured(forecast.times, timeline.step)))
    return pd.concat(frames, ignore_index=True)


def _utc(seconds: IntArray, name: str) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s", utc=True).as_unit("ns").rename(name)
