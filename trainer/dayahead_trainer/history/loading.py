"""Read the history that a site file names."""

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.facts import AVAILABLE, LIMIT, METER
from dayahead.kinds import kind_of
from dayahead.quality.meter import HIGHEST_SHARE
from dayahead.site import Site
from dayahead.site.history import HistorySection
from dayahead.site.wiring import NeighbourSection
from dayahead_trainer.history.reading.columns import Column, read_columns
from dayahead_trainer.history.reading.meter import meter_series
from dayahead_trainer.history.reading.providers import provider_runs
from dayahead_trainer.history.reading.weather import observed_series, weather_runs
from dayahead_trainer.history.series import History, Series


def load_history(site: Site) -> History:
    """Values that can't be real are left out, as the daemon leaves them out."""
    notes: list[str] = []
    series = read_meter(site, notes)
    kind = kind_of(site)
    if site.site.kind in ("pv", "wind"):
        _check_scale(site, series[METER], kind.capacity)
    shares = series[METER].values / kind.capacity
    real = (shares >= kind.possible[0]) & (shares <= kind.possible[1])
    series[METER] = series[METER].where(real)
    series |= observed_series(_columns(site, "observed", notes), site.history)
    series |= {
        each.series: _neighbour(site, each, notes) for each in site.neighbours if each.history
    }
    runs = weather_runs(_columns(site, "forecast", notes), site.history)
    if site.history.forecast and not runs:
        notes.append(f"{site.history.forecast[0]} holds no forecasts, so none are used.")
    provided = provider_runs(_columns(site, "providers", notes), kind)
    if site.history.providers and not provided:
        raise HistoryError(
            f"{site.history.providers[0]} holds no forecasts. It needs the columns issued and "
            "time, and one of kW for each provider."
        )
    return History(
        series,
        runs,
        impossible_readings=int((~real).sum()),
        notes=tuple(dict.fromkeys(notes)),
        provider_runs=provided,
    )


def read_meter(site: Site, notes: list[str]) -> dict[str, Series]:
    """The meter as the files have it, with any limits and availability beside it."""
    if not site.history.meter:
        raise HistoryError('The site file names no history. Set history.meter = "meter.csv".')
    tables = _columns(site, "meter", notes)
    series = {METER: meter_series(site, tables, notes)}
    if not len(series[METER].times):
        raise HistoryError(f"{site.history.meter[0]}: there are no readings.")
    for name in (LIMIT, AVAILABLE):
        if found := [c for columns in tables for c in columns if c.header.key == name]:
            series[name] = Series.joined([Series.of(c.times, c.values) for c in found])
    return series


def _neighbour(site: Site, neighbour: NeighbourSection, notes: list[str]) -> Series:
    column = (neighbour.history_column,) if neighbour.history_column else ()
    options = HistorySection(
        meter=neighbour.history, meter_column=column, meter_unit=neighbour.history_unit
    )
    shared = site.history.model_dump(include={"timezone", "date_order", "decimal", "encoding"})
    theirs = site.model_copy(update={"history": options.model_copy(update=shared)})
    try:
        return read_meter(theirs, notes)[METER]
    except HistoryError as error:
        said = str(error).replace("history.meter_", "history_").replace("history.meter", "history")
        raise HistoryError(f"neighbour {neighbour.id}: {said}") from None


def _columns(site: Site, key: str, notes: list[str]) -> list[list[Column]]:
    options = (
        site.history
        if key == "meter"
        else site.history.model_copy(update={"time_column": None, "sheet": None})
    )
    return read_columns(getattr(options, key), f"history.{key}", options, site.site.timezone, notes)


def _check_scale(site: Site, meter: Series, capacity_kw: float) -> None:
    low, peak = np.quantile(meter.values, [0.02, 0.98])
    path = site.history.meter[0]
    said = f"{path}: power peaks at {peak:,.6g}, but capacity_kw is {capacity_kw:g}."
    if low < -0.05 * capacity_kw and -low > peak:
        raise HistoryError(
            f"{path}: power is mostly negative. If generation is negative here, set "
            'history.meter_sign = "negative".'
        )
    if peak > HIGHEST_SHARE * capacity_kw:
        raise HistoryError(f'{said} If the column is in W, set history.meter_unit = "W" (or "Wh").')
    if peak < 0.01 * capacity_kw:
        raise HistoryError(
            f'{said} If the column is in MW, set history.meter_unit = "MW"; '
            "and check that capacity_kw is not in W."
        )
