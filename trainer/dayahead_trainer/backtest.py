"""Score what the plant would have published, by driving the daemon's own engine."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from dayahead.engine import Engine, Forecast, Model
from dayahead.errors import HistoryError
from dayahead.files import replacing
from dayahead.quantiles import PERCENTS
from dayahead.site import Site
from dayahead.timeline import iso_time
from dayahead_trainer.history import History
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.replay import feed_from, replay_day
from dayahead_trainer.scores import Comparison, Window, in_window
from dayahead_trainer.training import train


@dataclass(frozen=True)
class Plan:
    """Issue on each local date from `start` up to, not including, `end`."""

    start: date
    end: date
    refit_monthly: bool = False
    feedback: bool = True
    intraday: bool = False


def backtest(
    site: Site, history: History, plan: Plan, progress: Progress = SILENT
) -> list[Forecast]:
    if plan.end <= plan.start:
        raise HistoryError(f"--to ({plan.end}) must be later than --from ({plan.start}).")
    last = date.fromordinal(site.timeline.day_of(history.meter.times[-1]))
    if plan.start > last:
        raise HistoryError(f"--from is {plan.start}, but history.meter ends on {last}.")
    days = range(plan.start.toordinal(), plan.end.toordinal())
    refits = [day for day in days[1:] if plan.refit_monthly and date.fromordinal(day).day == 1]
    forecasts: list[Forecast] = []
    for first, end in zip([days.start, *refits], [*refits, days.stop], strict=True):
        bundle = train(site, history, date.fromordinal(first), progress)
        engine = Engine(site, Model.from_bundle(site, bundle), [bundle.learned()])
        feed = feed_from(history, engine, first)
        for day in progress.over(range(first, end), f"Issuing from {date.fromordinal(first)}"):
            issued = replay_day(engine, feed, day, feedback=plan.feedback, intraday=plan.intraday)
            forecasts += map(_first_hours, issued) if plan.intraday else issued
    return forecasts


def _first_hours(forecast: Forecast) -> Forecast:
    kept = in_window(forecast, "intraday")
    arrays: dict[str, Any] = {
        name: v[kept] for name, v in vars(forecast).items() if isinstance(v, np.ndarray)
    }
    members = {name: curve[kept] for name, curve in forecast.members_kw.items()}
    return replace(forecast, members_kw=members, **arrays)


def write_forecasts(forecasts: Sequence[Forecast], path: Path) -> None:
    """A backtest on simulated weather gets a last column that says so."""
    noise = forecasts[0].model.simulated_forecast_noise
    header = ["issued", "time", "value", *(f"q{percent:02d}" for percent in PERCENTS)]
    row = ",".join(["%s,%s", *["%.8g"] * (len(PERCENTS) + 1)])
    if noise is not None:
        header, row = [*header, "simulated_forecast_noise"], f"{row},{noise}"
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        print(",".join(header), file=file)
        for forecast in forecasts:
            issued = iso_time(forecast.issued)
            numbers = np.column_stack([forecast.value_kw, forecast.percentiles_kw]).tolist()
            for time, values in zip(forecast.times, numbers, strict=True):
                print(row % (issued, iso_time(time), *values), file=file)


def write_scores(comparison: Comparison, window: Window, noise: float | None, path: Path) -> None:
    summary: dict[str, Any] = {
        "window": window,
        "simulated_forecast_noise": noise,
        "pinball_99": comparison.pinball_99(),
        "scores": {name: scores.model_dump() for name, scores in comparison.scores().items()},
    }
    with replacing(path) as draft:
        draft.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
