"""Read the three history files that a site file names."""

from pathlib import Path

import numpy as np
import pandas as pd

from dayahead.arrays import FloatArray
from dayahead.decode.payloads import is_variable_name
from dayahead.errors import HistoryError
from dayahead.facts import AVAILABLE, LIMIT, METER, WeatherRun
from dayahead.quality.meter import HIGHEST_SHARE, LOWEST_SHARE, possible
from dayahead.quality.weather import possible_range, screened
from dayahead.site import Site
from dayahead.timeline import HOUR
from dayahead_trainer.history.series import History, Series
from dayahead_trainer.history.tables import Table, read_table

KW_PER_UNIT = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_UNIT_BY_HEADER = {"power_w": "W", "power_kw": "kW", "power_mw": "MW"}


def load_history(site: Site) -> History:
    """Values that can't be real are left out, as the daemon leaves them out."""
    files, zone = site.history, site.history.timezone
    if files.meter is None:
        raise HistoryError('The site file names no history. Set history.meter = "meter.csv".')
    table = read_table(files.meter, "history.meter")
    meter = _meter(site, table)
    real = possible(meter.values / (site.site.capacity_kw or 1))
    series = {METER: meter.where(real)}
    for name in (LIMIT, AVAILABLE):
        if name in table.cells:
            series[name] = _series(table.times("time", zone), table.numbers(name))
    if files.observed:
        table = read_table(files.observed, "history.observed")
        times = table.times("time", zone)
        series |= {name: _series(times, values) for name, values in _weather(table).items()}
    runs = _runs(read_table(files.forecast, "history.forecast"), zone) if files.forecast else []
    return History(series, runs, impossible_readings=int((~real).sum()))


def _series(times: FloatArray, values: FloatArray) -> Series:
    """Sorted; of two rows with one stamp, the later in the file stays."""
    known = np.isfinite(values)
    times, kept = np.unique(times[known][::-1], return_index=True)
    return Series(times, values[known][::-1][kept])


def _meter(site: Site, table: Table) -> Series:
    columns = [name for name in table.cells if name != "time" and table.holds_numbers(name)]
    columns = [name for name in columns if name in _UNIT_BY_HEADER] or columns
    if len(columns) != 1:
        found = f"it could be any of {', '.join(columns)}" if columns else "there are no readings"
        raise HistoryError(f"{table.path}: expected one column named {METER}, but {found}.")
    unit = site.history.meter_unit or _UNIT_BY_HEADER.get(columns[0], "kW")
    times = table.times("time", site.history.timezone)
    meter = _series(times, table.numbers(columns[0]) * KW_PER_UNIT[unit])
    if meter.cadence > HOUR:
        raise HistoryError(
            f"{table.path}: there is a reading every {meter.cadence / HOUR:.3g} hours. "
            "Training needs one at least every hour."
        )
    assert site.site.capacity_kw
    _check_scale(table.path, meter, site.site.capacity_kw, unit)
    return meter


def _check_scale(path: Path, meter: Series, capacity_kw: float, unit: str) -> None:
    low, peak = np.quantile(meter.values, [0.02, 0.98])
    as_written = peak / KW_PER_UNIT[unit]
    said = f"{path}: power peaks at {as_written:,.6g}, but capacity_kw is {capacity_kw:g}."
    if low < LOWEST_SHARE * capacity_kw and -low > peak:
        raise HistoryError(f"{path}: power is mostly negative, but generation must be positive.")
    if peak > HIGHEST_SHARE * capacity_kw:
        raise HistoryError(f'{said} If the column is in W, set history.meter_unit = "W".')
    if peak < 0.01 * capacity_kw:
        raise HistoryError(
            f'{said} If the column is in MW, set history.meter_unit = "MW"; '
            "and check that capacity_kw is not in W."
        )


def _weather(table: Table) -> dict[str, FloatArray]:
    weather = {}
    for name in table.cells.columns.drop(["time", "issued"], errors="ignore"):
        if not table.holds_numbers(name):
            continue
        if not is_variable_name(name):
            raise HistoryError(f"{table.path}: {name!r} can't be a weather variable's name.")
        raw = table.numbers(name)
        weather[name] = screened(name, raw)
        if np.isfinite(weather[name]).sum() < np.isfinite(raw).sum() / 2:
            low, high = possible_range(name)
            raise HistoryError(
                f"{table.path}: {name} is mostly outside {low:g} to {high:g}. Convert it to the "
                "unit in docs/topics.md, or remove the column."
            )
    return weather


def _runs(table: Table, zone: str | None) -> list[WeatherRun]:
    if "issued" not in table.cells:
        raise HistoryError(
            f"{table.path}: there is no issued column, which says when each run became available."
        )
    rows = pd.DataFrame(_weather(table), index=table.cells.index)
    rows.index = pd.MultiIndex.from_arrays(
        [np.ceil(table.times("issued", zone)), table.times("time", zone)]
    )
    rows = rows[~rows.index.duplicated(keep="last")].sort_index()
    return [
        WeatherRun(
            issued=int(issued),
            times=run.index.get_level_values(1).to_numpy(),
            values={name: run[name].to_numpy() for name in run if run[name].notna().any()},
        )
        for issued, run in rows.groupby(level=0)
        if run.notna().any(axis=None)
    ]
