"""Weather files as series and runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray
from dayahead.quality.weather import screened, screened_run
from dayahead.slots.weather import LONGEST_INTERVAL
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.placing import SHARES, stamp_place, stated_place
from dayahead_trainer.history.reading.variables import variables_of
from dayahead_trainer.history.series import Series


def observed_series(tables: Sequence[list[Column]], notes: Notes) -> dict[str, Series]:
    parts: dict[str, list[Series]] = {}
    for name, column, values, place in variables_of(tables, notes):
        times = column.times - column.cadence * SHARES[place or stamp_place(column, notes)]
        parts.setdefault(name, []).append(Series.of(times, screened(name, values)))
    return {name: Series.joined(each) for name, each in parts.items()}


def weather_runs(tables: Sequence[list[Column]], notes: Notes) -> list[WeatherRun]:
    parts: dict[str, list[pd.Series]] = {}
    for name, column, values, place in variables_of(tables, notes):
        advice = " `dayahead weather history` downloads forecasts that have one."
        rows = by_issue(column, values, place or stated_place(column, notes), advice)
        parts.setdefault(name, []).append(rows)
    return [*map(screened_run, runs_of({name: pd.concat(each) for name, each in parts.items()}))]


def by_issue(column: Column, values: FloatArray, place: str | None, advice: str = "") -> pd.Series:
    """The values, indexed by issue and by the start of their interval, in seconds."""
    if column.issued is None:
        raise HistoryError(
            f"{column.path}: there is no issued column, which says when each run became "
            f"available.{advice}"
        )
    issued, times = np.ceil(column.issued()), column.times
    if share := SHARES[place or "start"]:
        # A run's intervals often grow with the lead.
        rows = pd.DataFrame({"issued": issued, "time": times}).sort_values(["issued", "time"])
        lengths = rows.groupby("issued").time.diff().where(lambda gap: gap > 0)
        lengths = lengths.groupby(rows.issued).bfill().sort_index().fillna(column.cadence)
        times = times - share * np.minimum(lengths.to_numpy(), LONGEST_INTERVAL)
    return pd.Series(values, pd.MultiIndex.from_arrays([issued, times]))[
        np.isfinite(times + issued)
    ]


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
