"""Give the controller's state back as history files, for retraining."""

import csv
import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from dayahead.facts import METER, WeatherRun
from dayahead.files import replacing
from dayahead.site import Site
from dayahead.slots.readings import Stream
from dayahead.store.database import Store, open_store
from dayahead.timeline import Timeline, iso_time

Slot = tuple[int, str, float]


def export_history(site: Site, state: Path, out: Path) -> dict[str, int]:
    """Write the three history files, and return the number of rows in each."""
    with open_store(state, site, write=False) as store:
        recent = sorted(_open_slots(store, site.timeline))
        observed = sorted({*store.slot_names(), *(name for _, name, _ in recent)} - {METER})
        forecast = sorted({n for run in store.records("run", WeatherRun) for n in run.values})
        tables = {
            "meter.csv": (["time", METER], _slot_rows(store, recent, [METER])),
            "forecast.csv": (["issued", "time", *forecast], _run_rows(store, forecast)),
            "observed.csv": (["time", *observed], _slot_rows(store, recent, observed)),
        }
        return {name: _write(out / name, *table) for name, table in tables.items()}


def _open_slots(store: Store, timeline: Timeline) -> Iterator[Slot]:
    """The slots of the day that has not closed yet."""
    now = store.progress().now
    if now is None:
        return
    slots = timeline.slots(timeline.day_of(now))
    for readings in store.readings():
        stream = Stream(readings.name, timeline.step)
        for time, value in zip(readings.times, readings.values, strict=True):
            stream.add(time, value)
        # A last reading stamped at a slot's very start is that slot's mean.
        whole = readings.times[-1] == timeline.slot_of(now)
        means = stream.means(slots, now + timeline.step * whole)
        for slot in np.flatnonzero(np.isfinite(means)):
            yield int(slots[slot]), readings.name, float(means[slot])


def _slot_rows(store: Store, recent: list[Slot], names: list[str]) -> Iterator[list[str]]:
    for time, group in groupby(heapq.merge(store.slots(), recent), lambda slot: slot[0]):
        values = {name: value for _, name, value in group if name in names}
        if values:
            yield [iso_time(time), *(_cell(values.get(name, np.nan)) for name in names)]


def _run_rows(store: Store, names: list[str]) -> Iterator[list[str]]:
    for run in store.records("run", WeatherRun):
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
