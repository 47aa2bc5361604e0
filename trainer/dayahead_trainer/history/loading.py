"""Read the history that a site file names."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from dayahead.basics.errors import HistoryError, MessageError
from dayahead.basics.series import OF_THE_RING, included_series, key_of
from dayahead.basics.text import decode_text
from dayahead.decode.plant_state import decode_schedule
from dayahead.facts import AVAILABLE, LIMIT, METER, Schedule, WeatherRun, column_of
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.plant.calendars import Calendars
from dayahead.plant.parts import PartList
from dayahead.quality.impossible import MOST_GROWTH
from dayahead.quality.meter import HIGHEST_SHARE
from dayahead.quality.weather import usable_run
from dayahead.site import Site
from dayahead.site.history import HistorySection
from dayahead.site.plant import MeterSection
from dayahead.site.wiring import NeighbourSection
from dayahead.slots.around import POINTS, point_of, reduced
from dayahead.slots.behind_meter import readable_kw
from dayahead.slots.runs import merged
from dayahead_trainer.history.output import Output
from dayahead_trainer.history.reading.beside import beside_series
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.files import dated_tables, fine_tables, read_columns
from dayahead_trainer.history.reading.meter import meter_series
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.providers import provider_runs
from dayahead_trainer.history.reading.sources import require_readings, sources_of
from dayahead_trainer.history.reading.weather import observed_series, weather_runs
from dayahead_trainer.history.series import History, Series

T = TypeVar("T")

_NEEDED = {
    "observed": "it holds no weather. It needs a column of times, and others such as ghi",
    "forecast": "it holds no forecasts. It needs the columns issued and time, and such as ghi",
    "around": "it holds no forecasts. It needs the columns issued and time, and such as ghi.ne",
    "providers": (
        "it holds no forecasts. It needs the columns issued and time, and one of kW for each "
        "provider"
    ),
}


def load_history(site: Site) -> History:
    """Values that can't be real are left out, as the daemon leaves them out."""
    if site.portfolio:
        raise HistoryError(
            f"{site.site.id} is a portfolio, and has no history or bundle of its own. Name each of "
            "its plants' files, or use backtest or run."
        )
    notes = Notes()
    series = read_meter(site, notes)
    kind = kind_of(site)
    if site.site.kind in ("pv", "wind"):
        _check_scale(site, Output.as_read(site, History(series, [])).made, kind.capacity)
    read, (lowest, highest) = series[METER], readable_kw(site, *kind.possible_kw)
    real = (read.values >= lowest) & (read.values <= highest)
    series[METER] = read.where(real)
    series |= _read(site, "observed", observed_series, notes)
    series |= {
        each.series: _neighbour(site, each, notes) for each in site.neighbours if each.history
    }
    runs = _read(site, "forecast", weather_runs, notes)
    if site.around_km:
        runs = with_ring_reduced(site, kind, _with_points_around(site, runs, notes))
    if site.history.forecast and not runs:
        notes.say(f"{site.history.forecast[0]} holds no forecasts, so none are used.")
    provided = _read(site, "providers", partial(provider_runs, kind), notes)
    history = History(
        series,
        runs,
        impossible_readings=int((~real).sum()),
        notes=tuple(notes.lines),
        provider_runs=provided,
        impossible=read.where(~real),
        schedule=read_schedule(site),
    )
    return without_old_days(site, history)


def read_meter(site: Site, notes: Notes) -> dict[str, Series]:
    """The meter as the files have it, from `history.since` on, with whatever is beside it."""
    if not site.history.meter:
        raise HistoryError('The site file names no history. Set history.meter = "meter.csv".')
    sources = sources_of(site.history, "meter", notes)
    dated = fine_tables(dated_tables(sources, notes), site.meter.on_change, notes)
    beside, tables = beside_series(site, read_columns(dated, site.site.timezone, notes), notes)
    series = {METER: meter_series(site, tables, notes)} | beside
    for name in (LIMIT, AVAILABLE):
        if found := [c for columns in tables for c in columns if c.header.key == name]:
            rows = np.hstack([(column.times, column.values) for column in found])
            series[name] = Series.of(rows[0], rows[1], name)
    require_readings(sources, notes)
    if not len(series[METER].times):
        raise HistoryError(f"{site.history.meter[0]}: there are no readings.")
    series = without_old_days(site, History(series, [])).series
    if not len(series[METER].times):
        raise HistoryError(
            f"history.since is {site.history.since}, and {site.history.meter[0]} has no "
            "readings from then on."
        )
    require_included(site, series, str(site.history.meter[0]))
    return series


def read_schedule(site: Site) -> Schedule:
    if (path := site.history.schedule) is None:
        return Schedule()
    try:
        schedule = decode_schedule(decode_text(path.read_bytes()).encode() or b" ")
        kept = Calendars(PartList(site.site.parts)).successor(schedule, {}, 0, 0)
    except OSError as error:
        raise HistoryError(f"{path}: can't read it: {error.strerror}.") from None
    except (MessageError, UnicodeError) as error:
        raise HistoryError(f"{path}: {error}.") from None
    if kept.problem:
        raise HistoryError(f"{path}: {kept.problem.partition('; ')[2]}.")
    return kept


def require_included(site: Site, series: Mapping[str, Series], where: str) -> None:
    for what in site.meter.includes:
        if (name := included_series(what)) not in series or not len(series[name].times):
            raise HistoryError(
                f'{where}: meter.includes has "{what}", but there is no column '
                f"{column_of(name)} to take out of the reading."
            )


def without_old_days(site: Site, history: History) -> History:
    since = site.history.since
    return history.since(site.timeline.day_start(since.toordinal())) if since else history


def _with_points_around(site: Site, runs: list[WeatherRun], notes: Notes) -> list[WeatherRun]:
    """A point's run joins the middle's of the same issue."""
    by_issue, around = {run.issued: run for run in runs}, _read(site, "around", weather_runs, notes)
    if wrong := {name for run in around for name in run.values if not point_of(name)[0]}:
        raise HistoryError(
            f"{site.history.around[0]}: the column {min(wrong)} is of no point. End each name in "
            f"{', '.join(f'.{point}' for point in POINTS)}; the middle belongs in history.forecast."
        )
    if runs and around and by_issue.keys().isdisjoint(run.issued for run in around):
        notes.warn(f"{site.history.around[0]}: no run was issued with one of history.forecast.")
    for run in around:
        by_issue[run.issued] = merged(by_issue[run.issued], run) if run.issued in by_issue else run
    names = {name for run in by_issue.values() for name in run.values}
    if names and not any(point_of(n)[0] or key_of(n).variable in OF_THE_RING for n in names):
        notes.warn(
            "weather.around_km is set, but the history has no points around the plant. Run "
            "`dayahead weather history`, and set history.around."
        )
    return [by_issue[issued] for issued in sorted(by_issue)]


def with_ring_reduced(site: Site, kind: Kind, runs: list[WeatherRun]) -> list[WeatherRun]:
    """As the daemon reduces them, so that training takes no point for a source."""
    if not site.around_km:
        return runs
    usable = (usable_run(run, kind.physics.clear_sky) for run in runs)
    return [reduced(run) for run in usable if run.values or run.impossible]


def _neighbour(site: Site, neighbour: NeighbourSection, notes: Notes) -> Series:
    column = (neighbour.history_column,) if neighbour.history_column else ()
    options = HistorySection(
        meter=neighbour.history, meter_column=column, meter_unit=neighbour.history_unit
    )
    shared = site.history.model_dump(include={"timezone", "date_order", "decimal", "encoding"})
    meter = MeterSection(on_change=site.meter.on_change)
    theirs = site.model_copy(update={"history": options.model_copy(update=shared), "meter": meter})
    try:
        return read_meter(theirs, notes)[METER]
    except HistoryError as error:
        said = str(error).replace("history.meter_", "history_").replace("history.meter", "history")
        raise HistoryError(f"neighbour {neighbour.id}: {said}") from None


def _read(
    site: Site, what: str, convert: Callable[[list[list[Column]], Notes], T], notes: Notes
) -> T:
    sources = sources_of(site.history, what, notes)
    for source in sources:
        source.why_empty = _NEEDED[what] if source.named else source.why_empty
    result = convert(read_columns(dated_tables(sources, notes), site.site.timezone, notes), notes)
    require_readings(sources, notes)
    return result


def _check_scale(site: Site, meter: Series, capacity_kw: float) -> None:
    if not len(meter.times):
        raise HistoryError(
            f"{site.history.meter[0]}: no reading has all that meter.includes names beside it."
        )
    low, peak = np.quantile(meter.values, [0.02, 0.98])
    path = site.history.meter[0]
    said = f"{path}: power peaks at {peak:,.6g}, but capacity_kw is {capacity_kw:g}."
    if low < -0.05 * capacity_kw and -low > peak:
        raise HistoryError(
            f"{path}: power is mostly negative. If generation is negative here, set "
            'history.meter_sign = "negative". If it is a net meter, set meter.includes = ["load"], '
            "and give load_kw."
        )
    if HIGHEST_SHARE * capacity_kw < peak < MOST_GROWTH * capacity_kw:
        raise HistoryError(
            f"{said} If the plant has grown, raise site.capacity_kw; its bundle and state carry "
            "over, and history.since can leave out the days before."
        )
    if peak > HIGHEST_SHARE * capacity_kw:
        raise HistoryError(f'{said} If the column is in W, set history.meter_unit = "W" (or "Wh").')
    if peak < 0.01 * capacity_kw:
        raise HistoryError(
            f'{said} If the column is in MW, set history.meter_unit = "MW"; '
            "and check that capacity_kw is not in W."
        )
