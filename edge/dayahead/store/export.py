"""Give the controller's state back as history files, for retraining, and with them its issues."""

import csv
import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from dayahead.basics.files import replacing
from dayahead.basics.series import beside_meter_among
from dayahead.basics.timeline import iso_day, iso_time
from dayahead.facts import AVAILABLE, LIMIT, METER, ProviderRun, WeatherRun, column_of
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import WITHHELD
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.store.database import Store
from dayahead.store.ledger import Slot, open_slots
from dayahead.store.opening import open_store

ISSUES_FILE = "nominations.csv"
_ISSUE_CURVES = {
    "nomination": "nomination_kw",
    "value": "value_kw",
    "expected_export": "export_kw",
    "expected_export_q10": "low_kw",
    "expected_export_q90": "high_kw",
    "available": "available",
    "limit_kw": "limit_kw",
}


def export_history(site: Site, state: Path, out: Path) -> dict[str, int]:
    """Write the history files, and return the number of rows in each."""
    with open_store(state, site, write=False) as store:
        kind = kind_of(site)
        recent = sorted(open_slots(store))
        names = {*store.names("slots"), *(name for _, name, _ in recent)}
        meter = [METER, *(n for n in (LIMIT, AVAILABLE) if n in names), *beside_meter_among(names)]
        observed = sorted(names - {*meter, WITHHELD})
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
        written = {name: _write(out / name, *table) for name, table in tables.items()}
        if store.issued_days():
            written[ISSUES_FILE] = write_issues(store.nominations(), out / ISSUES_FILE)
        return written


def _slot_rows(store: Store, recent: list[Slot], names: list[str]) -> Iterator[list[str]]:
    for time, group in groupby(
        heapq.merge(store.slots(), recent, key=itemgetter(0)), itemgetter(0)
    ):
        values = {name: value for _, name, value in group if name in names}
        if values:
            # A blank would say that the last outage goes on.
            values.setdefault(AVAILABLE, 1.0)
            yield [iso_time(time), *(_cell(values.get(name, np.nan)) for name in names)]


def write_issues(issues: Iterable[Nomination], path: Path) -> int:
    rows = issue_rows(issues)
    return _write(path, next(rows), rows)


def issue_rows(issues: Iterable[Nomination]) -> Iterator[list[str]]:
    """The header, and a row for each slot of each issue that is not void."""
    yield ["date", "number", "gate", "issued", "late", "time", *_ISSUE_CURVES]
    for issue in issues:
        yield from () if issue.void else _issue_rows(issue)


def _issue_rows(issue: Nomination) -> Iterator[list[str]]:
    about = iso_day(issue.day), str(issue.number), issue.gate, iso_time(issue.issued)
    curves = np.transpose([getattr(issue, field) for field in _ISSUE_CURVES.values()])
    for time, row in zip(issue.times.tolist(), curves.tolist(), strict=True):
        yield [*about, str(int(issue.late)), iso_time(time), *(_cell(each, 7) for each in row)]


def _provider_rows(store: Store, names: list[str]) -> Iterator[list[str]]:
    for name in names:
        for run in store.records(ProviderRun, name):
            series = WeatherRun(issued=run.issued, times=run.times, values={name: run.power_kw})
            yield from run_rows(series, names)


def run_rows(run: WeatherRun, names: list[str]) -> Iterator[list[str]]:
    for row, time in enumerate(run.times):
        cells = (_cell(run.values[name][row]) if name in run.values else "" for name in names)
        yield [iso_time(run.issued), iso_time(time), *cells]


def _cell(value: float, digits: int = 10) -> str:
    return f"{value:.{digits}g}" if np.isfinite(value) else ""


def _write(path: Path, header: list[str], rows: Iterable[list[str]]) -> int:
    count = 0
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in rows:
            writer.writerow(row)
            count += 1
    return count
