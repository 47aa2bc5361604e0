"""`dayahead nomination`, `score` and `explain`. They only read, so the daemon may be running."""

import csv
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dayahead.basics.errors import DayaheadError, StateError
from dayahead.basics.text import aligned, as_cell
from dayahead.basics.timeline import iso_day
from dayahead.cli.arguments import days_of, site_of, state_of
from dayahead.cli.folders import EachSite
from dayahead.facts.nominations import Nomination
from dayahead.kinds import kind_of
from dayahead.nomination.files import file_text, local_time
from dayahead.site import Site
from dayahead.statement import tables
from dayahead.statement.prices import PriceFile
from dayahead.statement.scoring import Scorer, Statement
from dayahead.store.database import Store
from dayahead.store.ledger import ledger_of
from dayahead.store.misses import explanation_of
from dayahead.store.opening import open_store


def on_the_state(command: Callable[[Store, Namespace], None], arguments: Namespace) -> None:
    site = site_of(arguments)
    with open_store(state_of(site, arguments), site, write=False) as store:
        command(store, arguments)


def print_nomination(store: Store, arguments: Namespace) -> None:
    if store.site.site.kind == "price":
        raise DayaheadError("A price is not nominated.")
    day = arguments.date.toordinal() if arguments.date else _today(store) + 1
    if not (issues := ledger_of(store).issues(day)):
        raise StateError(f"Nothing was issued for {iso_day(day)}. {_what_is_kept(store)}")
    if arguments.list:
        print(aligned([_HEADINGS, *(_described(store, each) for each in issues)]))
        return
    chosen = [
        each
        for each in issues
        if arguments.gate in (None, each.gate)
        if each.number == arguments.number or not (arguments.number or each.void)
    ]
    if not chosen:
        named = ", ".join(f"{each.number} ({each.gate})" for each in issues)
        raise StateError(f"{iso_day(day)} has no such issue. It has {named}.")
    sys.stdout.write(chosen[-1].text or file_text(store.site, chosen[-1]))
    if len(chosen) > 1:
        said = f"That is issue {chosen[-1].number}, the last. --list shows the others."
        print(said, file=sys.stderr)


class Score(NamedTuple):
    statement: Statement
    gate: str
    unit: str


def print_scores(arguments: Namespace) -> int:
    def scored(site: Site, state: Path) -> Score:
        with open_store(state, site, write=False) as store:
            return _score(store, arguments)

    each = EachSite(arguments, scored)
    if arguments.json:
        print(each.as_json(lambda score: score.statement.as_json() | {"unit": score.unit}))
    elif arguments.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        for place, (name, score) in enumerate(each.results.items()):
            header, *rows = tables.csv_rows(score.statement)
            writer.writerows([["site"] * each.is_folder + header] * (not place))
            writer.writerows([as_cell(name)] * each.is_folder + row for row in rows)
    elif each.results:
        print(*map(_as_text, each.results.values()), sep="\n\n")
    return int(each.failed)


def _score(store: Store, arguments: Namespace) -> Score:
    site, kind = store.site, kind_of(store.site)
    prices = PriceFile.of(site, arguments.prices, arguments.price_unit)
    ledger, today = ledger_of(store, open_days=True), _today(store)
    days = days_of(arguments, usual=range(store.issued_days().start or today, today))
    # Days that are yet to come lack no readings.
    if days.stop > today:
        days = range(days.start, today + np.isfinite(ledger.metered(today).made_kw).any())
    statement = Scorer(ledger, kind, prices, arguments.current_rule).statement(days)
    if not any(tally.counts["error"] for tally in statement.by_gate.values()):
        raise StateError(f"No issue for those days has been metered. {_what_is_kept(store)}")
    if (gate := arguments.gate or statement.last_gate) not in statement.by_gate:
        raise StateError(f"Those days have no gate {gate}, only {', '.join(statement.by_gate)}.")
    return Score(statement, gate, kind.unit)


def _as_text(score: Score) -> str:
    statement, gate, unit = score
    first, last = iso_day(statement.days[0]), iso_day(statement.days[-1])
    parts = [f"{statement.site}, {first} to {last}: the {gate} issues"]
    parts.append(aligned(tables.day_rows(statement, gate)))
    parts.append("\n".join(tables.remarks(statement, gate, unit)))
    if len(statement.by_gate) > 1:
        parts.append(aligned(tables.gate_rows(statement)))
    return "\n\n".join(parts)


def print_explanation(store: Store, arguments: Namespace) -> None:
    day = arguments.date.toordinal() if arguments.date else _today(store) - 1
    found = explanation_of(store, day)
    about = {"site": store.site.site.id, "date": iso_day(day), "number": found.issue.number}
    more = {"unmetered_slots": found.unmetered_slots, "text": str(found)}
    print(json.dumps(about | found.figures() | more, indent=1) if arguments.json else found)


_HEADINGS = ["number", "gate", "issued", "from", "slots", "mode", "note"]


def _described(store: Store, issue: Nomination) -> list[str]:
    issued, start = (local_time(store.site, moment) for moment in (issue.issued, issue.start))
    note = "void" if issue.void else "late" if issue.late else "-"
    slots = -(-len(issue.nomination_kw) * issue.step // issue.block)
    return [str(issue.number), issue.gate, issued, start[11:16], str(slots), issue.mode, note]


def _today(store: Store) -> int:
    """By the daemon's clock."""
    if (now := store.progress().now) is None:
        raise StateError("The daemon has not issued anything yet.")
    return store.site.timeline.day_of(now)


def _what_is_kept(store: Store) -> str:
    if not (days := store.issued_days()):
        return "The state has no issue yet."
    return f"The state has issues for {iso_day(days[0])} to {iso_day(days[-1])}."
