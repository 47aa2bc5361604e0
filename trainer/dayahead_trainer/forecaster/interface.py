"""`Forecaster`: train, learn online and forecast from Python, with the controller's own engine."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.basics.timeline import HOUR, iso_time
from dayahead.bundle import Bundle
from dayahead.engine import Engine, Forecast
from dayahead.engine.scenarios import ScenarioModel
from dayahead.site import Site, load_site
from dayahead.site.loading import site_of
from dayahead.vetting.causes import faults_text
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.forecaster import saving
from dayahead_trainer.forecaster.inputs import (
    Moment,
    day_of,
    history_of,
    left_out,
    moment_of,
    suspect_units,
)
from dayahead_trainer.forecaster.outputs import (
    backtest_frame,
    curve_frame,
    paths_frame,
    ramps_frame,
    stage_columns,
)
from dayahead_trainer.forecaster.playback import Playback
from dayahead_trainer.history import History, load_history
from dayahead_trainer.replay import without_gates
from dayahead_trainer.training import train

AnySite = Site | Mapping[str, Any] | PathLike[str] | str

MOST_PATHS = 100_000


class Forecaster:
    """`site` is a site file, its tables as a dict, or a `Site`. `settings` are `[forecast]` keys.

    Until `fit` is called it forecasts from a cold start, as a controller with no bundle does.

    In every method, `meter` is kW by time; `forecast` has the columns `issued`, `time` and one for
    each weather variable; `providers` has the same two, and one of kW for each provider; and
    `observed` is measured weather by time. Times need a zone, and name the start of their interval.
    """

    def __init__(self, site: AnySite, **settings: Any) -> None:
        self._playback = Playback(_site(site).replacing("forecast", **settings))

    @property
    def site(self) -> Site:
        return self._playback.site

    @property
    def bundle(self) -> Bundle | None:
        """What `fit` made. Its manifest has the validation scores."""
        return self._playback.bundle

    def fit(
        self,
        meter: pd.Series | pd.DataFrame | None = None,
        forecast: pd.DataFrame | None = None,
        observed: pd.DataFrame | None = None,
        *,
        providers: pd.DataFrame | None = None,
        until: date | str | None = None,
    ) -> Self:
        """Train on the whole local days before `until`, or on all of them, and start afresh.

        Whatever is later counts as an `update`. With no data, the site's history files are read.
        """
        history, timeline = self._history(meter, forecast, observed, providers), self.site.timeline
        last = date.fromordinal(timeline.day_of(self._end_of(history)))
        end = last if until is None else min(day_of(until, "until"), last)
        start = timeline.day_start(end.toordinal())
        playback = Playback(self.site, train(self.site, history, end), start)
        playback.add(replace(history, runs=[run for run in history.runs if run.issued >= start]))
        self._playback = playback
        return self

    def update(
        self,
        meter: pd.Series | pd.DataFrame | None = None,
        forecast: pd.DataFrame | None = None,
        observed: pd.DataFrame | None = None,
        *,
        providers: pd.DataFrame | None = None,
    ) -> Self:
        """Take new readings and weather runs, and learn from them as the controller would.

        Rows that it has already do no harm. Readings of days that `fit` took are passed over.
        One that can't be real is left out, with a warning.
        """
        kind = self._playback.model.kind
        news = history_of(self.site, kind, meter, forecast, observed, providers)
        for message in (*left_out(self.site, kind, news), *suspect_units(self.site, kind, news)):
            warnings.warn(message, stacklevel=2)
        self._playback.add(news)
        return self

    def predict(self, at: Moment | None = None, *, stages: bool = False) -> pd.DataFrame:
        """The forecast as of `at`, or of the latest reading's end, from what was known by then.

        It is indexed by time in UTC, and has `value` and the site's quantiles. With `stages`, it
        also has each slot's `lead` in days, the median after each stage, and each member's.
        Where the controller would raise its `weather` or `input` alarm, this warns.
        """
        engine, forecast = self._forecast_at(at)
        curve = curve_frame(forecast)
        if stages:
            curve = curve.assign(**stage_columns(engine.stages(), engine.model.kind.capacity))
        curve.attrs = {"mode": forecast.mode, "missing_weather": forecast.missing_weather}
        curve.attrs["sat_out"] = forecast.sat_out
        return curve

    def scenarios(
        self, at: Moment | None = None, count: int = 20, *, curve: str = "output", seed: int = 0
    ) -> pd.DataFrame:
        """Whole paths that are equally likely: a frame on `predict`'s times, with a column each.

        Each slot's values are its quantiles, and errors persist along a path as the site's have.
        `curve` is `value`, `output` or `export`, which differ only under an outage or a limit.
        """
        if (
            isinstance(count, bool)
            or not isinstance(count, Integral)
            or not 0 < count <= MOST_PATHS
        ):
            raise SiteError(
                f"count is {count!r}, but must be a whole number from 1 to {MOST_PATHS}."
            )
        self.site.replacing("scenarios", curve=curve)
        engine, forecast = self._forecast_at(at)
        return paths_frame(ScenarioModel.of(forecast, engine.learning.outcomes, curve), count, seed)

    def ramps(
        self, size_kw: float, minutes: int = 60, at: Moment | None = None, *, curve: str = "output"
    ) -> pd.DataFrame:
        """The chances of a change of over `size_kw` within `minutes`: `up` and `down`, by its end.

        `attrs["by_day"]` has the chance of at least one such ramp on each local date.
        """
        self.site.replacing("scenarios", curve=curve, ramp_kw=size_kw, ramp_minutes=minutes)
        engine, forecast = self._forecast_at(at)
        return ramps_frame(
            ScenarioModel.of(forecast, engine.learning.outcomes, curve), size_kw, minutes
        )

    def backtest(
        self,
        meter: pd.Series | pd.DataFrame | None = None,
        forecast: pd.DataFrame | None = None,
        observed: pd.DataFrame | None = None,
        *,
        start: date | str,
        end: date | str,
        refit_monthly: bool = False,
        intraday: bool = False,
        providers: pd.DataFrame | None = None,
        untrained: bool = False,
        learn_from: date | str | None = None,
    ) -> pd.DataFrame:
        """Train on the days before `start`, and issue on each local date from then up to `end`.

        A row for each slot of each forecast: `issued`, `time`, `day` (0 is the day of issue),
        `value`, the quantiles, and `actual`. The forecaster itself stays as it is.

        `untrained` uses no bundle. `learn_from` starts the engine on that earlier date.
        """
        history = self._history(meter, forecast, observed, providers)
        first, last = day_of(start, "start"), day_of(end, "end")
        plan = Plan(
            first,
            last,
            refit_monthly=refit_monthly,
            intraday=intraday,
            untrained=untrained,
            learn_from=None if learn_from is None else day_of(learn_from, "learn_from"),
        )
        plan.check(self.site, history, names=("start", "end", "learn_from"))
        result = backtest(without_gates(self.site), history, plan)
        return backtest_frame(result.forecasts, result.available)

    def save(self, path: PathLike[str] | str) -> None:
        """Write one file with the model, settings and updates. Once fitted, it is a bundle too."""
        saving.save(self._playback, Path(path))

    @classmethod
    def load(cls, path: PathLike[str] | str, site: AnySite | None = None) -> Self:
        """Read what `save` wrote; or with `site`, a bundle from `dayahead train`."""
        forecaster = cls.__new__(cls)
        forecaster._playback = saving.load(Path(path), None if site is None else _site(site))
        return forecaster

    def _forecast_at(self, at: Moment | None) -> tuple[Engine, Forecast]:
        playback = self._playback
        if at is not None:
            moment = moment_of(at)
        elif len(playback.history.meter.times):
            moment = max(self._end_of(playback.history), playback.start)
        elif not (moment := playback.start):
            raise HistoryError("There are no readings to tell the time by. Give predict a time.")
        if moment < playback.start:
            raise HistoryError(
                f"at is {iso_time(moment)}, but the model was trained on readings up to "
                f"{iso_time(playback.start)}. Use fit(until=...) or backtest for earlier times."
            )
        engine = playback.engine_at(moment)
        forecast = engine.forecast()
        baseless = not forecast.has_basis and "there is no reading to forecast from"
        for problem in (faults_text(forecast.faults), forecast.weather_problem, baseless):
            if problem:
                warnings.warn(f"at {iso_time(moment)}: {problem}", stacklevel=3)
        return engine, forecast

    def _history(self, meter: Any, forecast: Any, observed: Any, providers: Any) -> History:
        if meter is None and forecast is None and observed is None and providers is None:
            return load_history(self.site)
        history = history_of(
            self.site, self._playback.model.kind, meter, forecast, observed, providers
        )
        if not len(history.meter.times):
            raise HistoryError("meter has no readings.")
        for message in suspect_units(self.site, self._playback.model.kind, history):
            raise HistoryError(message)
        return history

    def _end_of(self, history: History) -> float:
        """When the latest reading was complete."""
        kind, meter = self._playback.model.kind, history.meter
        if kind.known_ahead:
            return kind.known_at(meter.times[-1])
        return float(meter.times[-1]) + min(meter.cadence or kind.timeline.step, HOUR)


def _site(site: AnySite) -> Site:
    if isinstance(site, Site):
        return site
    if isinstance(site, Mapping):
        return site_of(dict(site), Path("site"))
    if isinstance(site, str | PathLike):
        return load_site(Path(site))
    raise SiteError(
        f"site must be a site file's path, a dict or a Site, not {type(site).__name__}."
    )
