"""Weather columns under our names and in our units."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.units import conversion, spelled, units_of
from dayahead.decode.open_meteo import variable_of
from dayahead.decode.values import is_variable_name
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray
from dayahead.quality.weather import possible_range, screened
from dayahead.site.history import HistorySection
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.series import Series

_ALIASES = {
    "ghi": r"irradiance|global_(horizontal_)?(ir)?radia(nce|tion)|solar_radiation|globalstrahlung",
    "temp_air": r"(air_|ambient_|outdoor_)?temp(erature?)?",
    "relative_humidity": r"humidity|rh",
    "cloud_cover": r"clouds|cloudiness|total_cloud_cover",
    "precipitation": r"precip|rainfall",
}


def observed_series(tables: Sequence[list[Column]], options: HistorySection) -> dict[str, Series]:
    parts: dict[str, list[Series]] = {}
    for name, column, values in _variables(tables, options):
        series = Series.of(column.times, values)
        # Open-Meteo's sums and means are of the interval before their stamp.
        ending = (
            (found := variable_of(column.header.key))
            and found.preceding
            and column.header.key != name
        )
        parts.setdefault(name, []).append(
            Series(series.times - series.cadence * bool(ending), series.values)
        )
    return {name: Series.joined(each) for name, each in parts.items()}


def weather_runs(tables: Sequence[list[Column]], options: HistorySection) -> list[WeatherRun]:
    parts: dict[str, list[pd.Series]] = {}
    for name, column, values in _variables(tables, options):
        advice = " `dayahead weather history` downloads forecasts that have one."
        parts.setdefault(name, []).append(by_issue(column, values, advice))
    return runs_of({name: pd.concat(each) for name, each in parts.items()})


def by_issue(column: Column, values: FloatArray, advice: str = "") -> pd.Series:
    """The values, indexed by issue and time in seconds."""
    if column.issued is None:
        raise HistoryError(
            f"{column.path}: there is no issued column, which says when each run became "
            f"available.{advice}"
        )
    index = pd.MultiIndex.from_arrays([np.ceil(column.issued()), column.times])
    return pd.Series(values, index)[np.isfinite(column.times)]


def runs_of(variables: dict[str, pd.Series]) -> list[WeatherRun]:
    """Each variable is indexed by issue and time, in seconds. Of repeated rows, the last stays."""
    if not any(map(len, variables.values())):
        return []
    rows = pd.DataFrame(
        {n: s[~s.index.duplicated(keep="last")] for n, s in variables.items()}
    ).sort_index()
    issued, times = (rows.index.get_level_values(level).to_numpy() for level in (0, 1))
    table, runs = rows.to_numpy(), []
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(issued)) + 1):
        values_of = {n: v for n, v in zip(rows, table[part].T, strict=True) if np.isfinite(v).any()}
        if values_of and np.isfinite(issued[part[0]]):
            runs.append(
                WeatherRun(issued=int(issued[part[0]]), times=times[part], values=values_of)
            )
    return runs


def _variables(
    tables: Sequence[list[Column]], options: HistorySection
) -> Iterator[tuple[str, Column, FloatArray]]:
    for columns in tables:
        names = [_name(column, options) for column in columns]
        for name, column in zip(names, columns, strict=True):
            if not name:
                continue
            if names.count(name) > 1 and column.header.key != name:
                name = column.header.key
            if not is_variable_name(name) or "#" in column.header.name:
                raise HistoryError(
                    f"{column.path}: {column.header.name!r} can't be a weather variable's name. "
                    'Rename it in [history.columns], or to "" to leave it out.'
                )
            factor, offset = conversion(name, column.unit(units_of(name)))
            raw = column.values * factor + offset
            if np.isfinite(values := screened(name, raw)).sum() < np.isfinite(raw).sum() / 2:
                low, high = possible_range(name)
                raise HistoryError(
                    f"{column.path}: {name} is mostly outside {low:g} to {high:g}. Put its unit "
                    f"in the header, in brackets: one of {', '.join(units_of(name))}."
                )
            yield name, column, values


def _name(column: Column, options: HistorySection) -> str:
    for written, name in options.columns.items():
        if column.header.answers_to(written):
            return name
    key = column.header.key
    stem, _, last = key.rpartition("_")
    return _ours(stem) if spelled(last, units_of(_ours(stem))) else _ours(key)


def _ours(key: str) -> str:
    found = variable_of(key)
    known = (name for name, form in _ALIASES.items() if re.fullmatch(form, key))
    return next(known, found.name if found else key)
