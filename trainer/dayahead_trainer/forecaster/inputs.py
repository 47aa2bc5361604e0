"""From a user's pandas objects to history, or an error that says what to change."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.series import key_of
from dayahead.basics.text import and_more, did_you_mean
from dayahead.basics.timeline import DAY, iso_time
from dayahead.decode.values import EARLIEST, LATEST, is_variable_name
from dayahead.facts import AVAILABLE, LIMIT, METER, ProviderRun, WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.quality.impossible import advice_on, beside_problem
from dayahead.quality.weather import possible_range, screened, screened_run
from dayahead.site import Site
from dayahead.slots.behind_meter import readable_kw
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.history.loading import require_included, with_ring_reduced, without_old_days
from dayahead_trainer.history.reading.providers import runs_by_provider
from dayahead_trainer.history.reading.weather import runs_of

Moment = str | datetime
# However few the readings, this many impossible ones may be spikes.
MOST_SPIKES = 3
_EPOCH = pd.Timestamp(0, tz="UTC")


def history_of(
    site: Site, kind: Kind, meter: Any, forecast: Any, observed: Any, providers: Any = None
) -> History:
    """Each may be None. Values that can't be real are left out, as the daemon leaves them out."""
    series = {METER: Series(np.empty(0), np.empty(0))}
    if meter is not None:
        series |= _meter(site, kind, meter)
    read, real = series[METER], _is_possible(site, kind, series[METER].values)
    series[METER] = read.where(real)
    if observed is not None:
        rows = _with_columns(observed, "observed", ("time",))
        times = _seconds(rows.pop("time"), "observed: time")
        weather = _weather(rows, "observed")
        series |= {name: Series.of(times, screened(name, v)) for name, v in weather.items()}
    provided = [] if providers is None else _provider_runs(kind, providers)
    runs = [] if forecast is None else with_ring_reduced(site, kind, _runs(forecast))
    history = History(series, runs, provider_runs=provided, impossible=read.where(~real))
    return without_old_days(site, history)


def left_out(site: Site, kind: Kind, history: History) -> Iterator[str]:
    """What `history_of` passed over as a spike. One reading at a time, a wrong unit looks so."""
    if count := len((impossible := history.impossible).times):
        yield (
            f"meter: {impossible.values[0]:g} at {iso_time(impossible.times[0])} is impossible "
            f"with capacity_kw = {kind.capacity:g}, and is left out{and_more(count - 1)}. "
            f"Give kW; {advice_on(site, impossible.values[0])}."
        )


def suspect_units(site: Site, kind: Kind, history: History) -> Iterator[str]:
    """What looks like a wrong unit, though snow or a polar night could explain it."""
    meter = Output.as_read(site, history).made
    if kind.role == "generation" and len(meter.times) and np.ptp(meter.times) >= DAY / 2:
        peak = float(np.quantile(meter.values, 0.98))
        if 0 < peak < 0.01 * kind.capacity:
            yield f"meter peaks at {peak:g}, but capacity_kw is {kind.capacity:g}. Give kW."
    columns = [(name, values) for run in history.runs for name, values in run.values.items()]
    columns += [(name, series.values) for name, series in history.observed.items()]
    ghi = np.concatenate(
        [[], *(values for name, values in columns if key_of(name).variable == "ghi")]
    )
    if len(ghi) >= 24 and 0 < (brightest := np.fmax.reduce(ghi)) < 2:
        yield f"ghi peaks at {brightest:g}. Give W/m², not kW/m²."


def moment_of(at: Moment) -> float:
    return float(_seconds(pd.Series([at]), "at")[0])


def day_of(given: str | date, name: str) -> date:
    try:
        return date.fromisoformat(f"{given:%Y-%m-%d}" if isinstance(given, date) else given)
    except (TypeError, ValueError):
        raise HistoryError(
            f'{name} is {given!r}, but must be a date such as "2019-03-01".'
        ) from None


def _meter(site: Site, kind: Kind, meter: Any) -> dict[str, Series]:
    if isinstance(meter, pd.Series):
        meter = meter.to_frame(kind.meter_column)
    rows = _with_columns(meter, "meter", ("time", kind.meter_column))
    times, names = _seconds(rows.pop("time"), "meter: time"), {kind.meter_column: METER}
    names |= site.beside_meter
    allowed = [*names, LIMIT, AVAILABLE]
    for name in (name for name in rows if name not in allowed):
        raise HistoryError(
            f"meter: there is no use for the column {name!r}{did_you_mean(str(name), allowed)}. "
            f"Allowed: {', '.join(allowed)}."
        )
    series = {names.get(n, n): Series.of(times, _numbers(rows[n], "meter"), n) for n in rows}
    require_included(site, series, "meter")
    series = without_old_days(site, History(series, [])).series
    for name in series.keys() & site.beside_meter.values():
        for extreme in series[name].values.max(initial=0), series[name].values.min(initial=0):
            if problem := beside_problem(name, extreme):
                raise HistoryError(f"meter: {problem}.")
    real = _is_possible(site, kind, values := series[METER].values)
    # A spike is left out. So many of them are a wrong unit or sign.
    if (~real).sum() > max(0.2 * (values != 0).sum(), MOST_SPIKES):
        low, high = series[METER].values.min(), series[METER].values.max()
        raise HistoryError(
            f"meter: values run from {low:g} to {high:g}, but capacity_kw is {kind.capacity:g}. "
            f"Give kW; {advice_on(site, float(np.median(values[~real])))}."
        )
    return series


def _is_possible(site: Site, kind: Kind, values: FloatArray) -> BoolArray:
    lowest, highest = readable_kw(site, *kind.possible_kw)
    return (values >= lowest) & (values <= highest)


def _runs(forecast: Any) -> list[WeatherRun]:
    rows, index = _by_issue(forecast, "forecast")
    columns = {name: pd.Series(v, index) for name, v in _weather(rows, "forecast").items()}
    return [*map(screened_run, runs_of(columns))]


def _provider_runs(kind: Kind, providers: Any) -> list[ProviderRun]:
    rows, index = _by_issue(providers, "providers")
    columns = {name: pd.Series(_numbers(rows[name], "providers"), index) for name in rows}
    return runs_by_provider(columns, kind, "providers")


def _by_issue(frame: Any, what: str) -> tuple[pd.DataFrame, pd.MultiIndex]:
    """The other columns, and the issues and times in seconds."""
    rows = _with_columns(frame, what, ("issued", "time"))
    issued, times = (_seconds(rows.pop(name), f"{what}: {name}") for name in ("issued", "time"))
    return rows, pd.MultiIndex.from_arrays([np.ceil(issued), times])


def _with_columns(frame: Any, what: str, needed: tuple[str, ...]) -> pd.DataFrame:
    """A copy in which these are columns. They may have been the index."""
    if not isinstance(frame, pd.DataFrame):
        form = "Series or DataFrame" if what == "meter" else "DataFrame"
        raise HistoryError(f"{what} must be a pandas {form}, not {type(frame).__name__}.")
    levels = [name for name in frame.index.names if name in needed and name not in frame]
    rows = frame.reset_index(levels) if levels else frame.copy()
    if (
        "time" not in rows
        and not pd.api.types.is_numeric_dtype(rows.index)
        and rows.index.nlevels == 1
    ):
        rows["time"] = rows.index
    for name in (name for name in needed if name not in rows):
        raise HistoryError(f"{what} has no {name}. Give it as a column, or as the index.")
    for name in rows.columns[rows.columns.duplicated()]:
        raise HistoryError(f"{what} has two columns named {name!r}.")
    return rows


def _weather(rows: pd.DataFrame, what: str) -> dict[str, FloatArray]:
    if rows.columns.empty:
        raise HistoryError(f"{what} has no weather in it. Add columns such as ghi and temp_air.")
    weather = {}
    for name in rows:
        if not isinstance(name, str) or not is_variable_name(name):
            raise HistoryError(f"{what}: {name!r} can't be a weather variable's name.")
        values = weather[name] = _numbers(rows[name], what)
        if np.isfinite(screened(name, values)).sum() < np.isfinite(values).sum() / 2:
            low, high = possible_range(name)
            raise HistoryError(
                f"{what}: {name} is mostly outside {low:g} to {high:g}. Check its unit."
            )
    return weather


def _numbers(column: pd.Series, what: str) -> FloatArray:
    try:
        if column.dtype.kind in "mM":
            raise ValueError("it holds times")
        return pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise HistoryError(f"{what}: {column.name} must hold numbers: {error}.") from None


def _seconds(stamps: pd.Series, what: str) -> FloatArray:
    """Text must be ISO 8601. A time with no zone is refused, since a guess could be hours off."""
    if not isinstance(stamps.dtype, pd.DatetimeTZDtype):
        stamps = stamps.map({each: _aware(each, what) for each in stamps.unique()})
    seconds = (pd.to_datetime(stamps, utc=True) - _EPOCH).dt.total_seconds().to_numpy(float)
    for wrong in stamps[~((seconds >= EARLIEST) & (seconds <= LATEST))]:
        raise HistoryError(f"{what} has {wrong}, but times must lie from 1990 to 2070.")
    return seconds


def _aware(stamp: Any, what: str) -> datetime:
    try:
        stamp = datetime.fromisoformat(stamp) if isinstance(stamp, str) else stamp
        if not isinstance(stamp, datetime) or stamp is pd.NaT:
            raise ValueError
    except ValueError:
        raise HistoryError(
            f'{what} has {stamp!r}, which is not a time such as "2024-06-01T10:00Z".'
        ) from None
    if stamp.tzinfo is None:
        raise HistoryError(
            f'{what} has {stamp}, with no time zone. Say which it is, as with tz_localize("UTC").'
        )
    return stamp.astimezone(UTC)
