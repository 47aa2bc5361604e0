"""Give the controller's state back as history files, for retraining."""

import csv
import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from dayahead.basics.files import replacing
from dayahead.basics.timeline import iso_time
from dayahead.facts import AVAILABLE, BESIDE_METER, LIMIT, METER, ProviderRun, WeatherRun, column_of
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead.site import Site
from dayahead.store.database import Store
from dayahead.store.opening import open_store

Slot = tuple[int, str, float]


def export_history(site: Site, state: Path, out: Path) -> dict[str, int]:
    """Write the history files, and return the number of rows in each."""
    with open_store(state, site, write=False) as store:
        kind = kind_of(site)
        recent = sorted(_open_slots(store, kind))
        names = {*store.names("slots"), *(name for _, name, _ in recent)}
        meter = [METER, *(name for name in (LIMIT, AVAILABLE, *BESIDE_METER) if name in names)]
        observed = sorted(names - set(meter))
        forecast = sorted({name for run in store.records(WeatherRun) for name in run.values})
        tables = {
            "meter.csv": (
                ["time", kind.meter_column, *map(column_of, meter[1:])],
                _slot_rows(store, recent, meter),
            ),
            "forecast.csv": (
                ["issued", "time", *forecast],
                (row for run in store.records(WeatherRun) for row in run_rows(run, forecast)),
            ),
            "observed.csv": (["time", *observed], _slot_rows(store, recent, observed)),
        }
        if providers := sorted(store.providers()):
            tables["providers.csv"] = (
                ["issued", "time", *providers],
                _provider_rows(store, providers),
            )
        return {name: _write(out / name, *table) for name, table in tables.items()}


def _open_slots(store: Store, kind: Kind) -> Iterator[Slot]:
    """The slots of the days whose latest readings the engine has not closed yet."""
    progress, site = store.progress(), store.site
    timeline = site.timeline
    if progress.now is None:
        return
    memory = SiteMemory(site, kind, {})
    memory.restore(store.load(""))
    # A last reading stamped at a slot's very start is that slot's mean.
    newest = memory.streams.newest(memory.streams.metered(), progress.now)
    whole = newest == timeline.slot_of(progress.now)
    for day in progress.open_days:
        slots = timeline.slots(day)
        until = slots[-1] + timeline.step if kind.known_ahead else progress.now
        for name, means in memory.plant_day(day, until + timeline.step * whole).means.items():
            yield from (
                (int(slots[at]), name, means[at]) for at in np.flatnonzero(np.isfinite(means))
            )


def _slot_rows(store: Store, recent: list[Slot], names: list[str]) -> Iterator[list[str]]:
    for time, group in groupby(
        heapq.merge(store.slots(), recent, key=itemgetter(0)), itemgetter(0)
    ):
        values = {name: value for _, name, value in group if name in names}
        if values:
            # A blank would say that the last outage goes on.
            values.setdefault(AVAILABLE, 1.0)
            yield [iso_time(time), *(_cell(values.get(name, np.nan)) for name in names)]


def _provider_rows(store: Store, names: list[str]) -> Iterator[list[str]]:
    for name in names:
        for run in store.records(ProviderRun, name):
            series = WeatherRun(issued=run.issued, times=run.times, values={name: run.power_kw})
            yield from run_rows(series, names)


def run_rows(run: WeatherRun, names: list[str]) -> Iterator[list[str]]:
    for row, time in enumerate(run.times):
        cells = (_cell(run.values[name][row]) if name in run.values else "" for name in names)
        yield [iso_time(run.issued), iso_time(time), *cells]


def _cell(value: float) -> str:
    return f"{value:.10g}" if np.isfinite(value) else ""


def _write(path: Path, header: list[str], rows: Iterable[list[str]]) -> int:
    count = 0
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in rows:
            writer.writerow(row)
            count += 1
    return count
