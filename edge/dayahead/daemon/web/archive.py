"""Past days, months and weights. They are read from the state, as `dayahead score` reads them."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dayahead.basics.errors import DayaheadError, HistoryError, StateError
from dayahead.basics.timeline import iso_day, iso_time
from dayahead.daemon.snapshot import Snapshot
from dayahead.daemon.web.answers import Answer, Document, Rows, not_found, numbers
from dayahead.facts import Issue, Label
from dayahead.kinds import kind_of
from dayahead.nomination.files import file_name, file_text
from dayahead.statement import tables
from dayahead.statement.prices import PriceFile
from dayahead.statement.scoring import Scorer, Statement
from dayahead.store.connections import FILE_NAME, connect
from dayahead.store.database import Store
from dayahead.store.export import issue_rows
from dayahead.store.ledger import ledger_of
from dayahead.store.misses import explanation_of

SHOWN_DAYS = 60


class Archive:
    """A store, with the snapshot's readings for the days that it has not closed."""

    def __init__(self, store: Store, snapshot: Snapshot) -> None:
        self._store, self._snapshot, self._site = store, snapshot, snapshot.site
        self._kind, stored = kind_of(self._site), ledger_of(store)
        self._ledger = replace(stored, means=lambda d: snapshot.metered.get(d) or stored.means(d))
        self._remarks: list[str] = []

    def day(self, day: int) -> Document:
        site, ledger, times = self._site, self._ledger, self._site.timeline.slots(day)
        metered, issues = ledger.metered(day), ledger.issues(day)
        day_ahead, absent = ledger.day_ahead(day), np.full(len(times), np.nan)
        cap_kw = day_ahead.export_limit_kw if day_ahead else site.site.export_limit_kw
        nominated_kw = absent.copy()
        for issue in (each for each in issues if not each.void):
            nominated_kw[ledger.places(issue)] = issue.nomination_kw
        slots = {
            "meter": metered.export_kw(cap_kw),
            "day_ahead": day_ahead.export_kw if day_ahead else absent,
            "low": day_ahead.low_kw if day_ahead else absent,
            "high": day_ahead.high_kw if day_ahead else absent,
            "possible": day_ahead.value_kw if day_ahead else absent,
            "nomination": nominated_kw if self._kind.unit == "kW" else absent,
            "available": metered.available,
            "limit": np.minimum(metered.limit_kw, np.inf if cap_kw is None else cap_kw),
        }
        statement = self.statement(range(day, day + 1))
        return self._about() | {
            "date": iso_day(day),
            "step_minutes": site.forecast.step_minutes,
            "slots": {"time": [*map(iso_time, times)]} | {n: numbers(v) for n, v in slots.items()},
            "score": statement.by_day[statement.last_gate].get(day),
            **self._explained(day),
            "issues": [
                {"issued": iso_time(each.issued), "start": iso_time(each.start)}
                | {"late": each.late, "void": each.void}
                | each.model_dump(include={"number", "gate", "mode"})
                for each in issues
            ],
        }

    def month(self, days: range) -> Document:
        statement = self.statement(days)
        gate = statement.last_gate
        _of_units, *remarks = *tables.remarks(statement, gate, self._kind.unit), *self._remarks
        return statement.as_json() | self._about() | {"settled_gate": gate, "remarks": remarks}

    def statement(self, days: range) -> Statement:
        """Days that are yet to come lack no readings, so are left out."""
        end = self._today + int(np.isfinite(self._ledger.metered(self._today).made_kw).any())
        try:
            prices = PriceFile.of(self._site)
        except HistoryError as error:
            prices, self._remarks = None, [f"There is no imbalance cost: {error}"]
        scored = range(days.start, max(min(days.stop, end), days.start))
        return Scorer(self._ledger, self._kind, prices).statement(scored)

    def issue_rows(self, days: range) -> Rows:
        return issue_rows(each for day in days for each in self._store.nominations(day, day + 1))

    def issue_file(self, day: int, number: int) -> Answer:
        for issue in self._ledger.issues(day):
            if issue.number == number and self._kind.unit == "kW":
                text = issue.text or file_text(self._site, issue)
                return Answer.download(text.encode(), issue.file or file_name(self._site, issue))
        raise not_found(f"{iso_day(day)} has no nomination {number}.")

    def learning(self) -> Document:
        """Each day's pattern, and the weights and the likeliest pattern of its day-ahead."""
        status, first = self._snapshot.status, self._today - SHOWN_DAYS
        labels = self._store.records(Label, status.get("model", ""), since=first)
        patterns = {iso_day(label.day): label.name for label in labels}
        patterns |= {label["date"]: label["pattern"] for label in status.get("labels", ())}
        issued = {
            iso_day(issue.day + 1): {
                "model": issue.model,
                "weights": {name: round(weight, 4) for name, weight in issue.weights.items()},
                "expected_pattern": max(
                    issue.patterns, key=issue.patterns.__getitem__, default=None
                ),
            }
            for issue in self._store.records(Issue, since=first, before=self._today + 1)
        }
        unissued: Document = {"model": None, "weights": {}, "expected_pattern": None}
        days = [
            {"date": date, "pattern": patterns.get(date), **issued.get(date, unissued)}
            for date in sorted({*patterns, *issued})
            if date >= iso_day(first)
        ]
        return {"site": self._site.site.id, "days": days}

    @cached_property
    def _today(self) -> int:
        """By the daemon's clock."""
        forecast = self._snapshot.forecast
        if (now := forecast.issued if forecast else self._store.progress().now) is None:
            raise not_found("The daemon has not issued anything yet.")
        return self._site.timeline.day_of(now)

    def _about(self) -> Document:
        days = self._store.issued_days()
        kept = {"first": iso_day(days[0]), "last": iso_day(days[-1])} if days else None
        return {"site": self._site.site.id, "unit": self._kind.unit, "kept": kept}

    def _explained(self, day: int) -> Document:
        try:
            found = explanation_of(self._store, day)
        except DayaheadError as error:
            return {"explanation": None, "text": str(error)}
        return {"explanation": found.figures(), "text": str(found)}


@contextmanager
def opened(state: Path, snapshot: Snapshot) -> Iterator[Archive]:
    """By a connection of its own, which can't write.

    `open_store` would look into the file, and closing that would drop this process's locks on it.
    """
    try:
        store = connect(state / FILE_NAME, snapshot.site, "ro")
        with closing(store.db):
            yield Archive(store, snapshot)
    except sqlite3.Error as error:
        raise StateError(f"The state can't be read just now: {error}.") from None
