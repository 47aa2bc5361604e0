"""A statement as rows of text: for the terminal and the report, and for a spreadsheet."""

from collections.abc import Iterator

from dayahead.basics.text import and_more
from dayahead.basics.timeline import iso_day
from dayahead.statement.scoring import Figures, Statement

MOST_NAMED = 6
# Each figure's heading and form. A column that has no figure in any row is left out.
_COLUMNS = {
    "slots": ("slots", "d"),
    "export_mae_kw": ("MAE", ",.{}f"),
    "export_rmse_kw": ("RMSE", ",.{}f"),
    "export_bias_kw": ("bias", "+,.{}f"),
    "coverage_80": ("band", ".0%"),
    "skill": ("skill", "+.2f"),
    "within_tolerance": ("tolerated", ".0%"),
    "accuracy": ("accuracy", ".1%"),
    "charge": ("charge", ",.2f"),
    "imbalance_cost": ("imbalance", ",.2f"),
    "curtailed_slots": ("curtailed", "d"),
}


def day_rows(statement: Statement, gate: str) -> list[list[str]]:
    days = {iso_day(day): figures for day, figures in statement.by_day[gate].items()}
    return _rows("date", days | {"all": statement.by_gate[gate].figures()})


def gate_rows(statement: Statement) -> list[list[str]]:
    return _rows("gate", {gate: tally.figures() for gate, tally in statement.by_gate.items()})


def csv_rows(statement: Statement) -> Iterator[list[str]]:
    """Every figure. Each gate has a row a day, and then one whose date is `all`."""
    for place, (gate, tally) in enumerate(statement.by_gate.items()):
        days = {iso_day(day): figures for day, figures in statement.by_day[gate].items()}
        if not place:
            yield ["gate", "date", *tally.figures()]
        for date, figures in (days | {"all": tally.figures()}).items():
            yield [gate, date, *("" if v is None else str(v) for v in figures.values())]


def remarks(statement: Statement, gate: str, unit: str) -> list[str]:
    """What the tables' figures are of, and all that they leave out."""
    found = statement.by_gate[gate].figures()
    said = [f"Errors are in {unit}: what was published, less what was metered."]
    if found["mae_kw"] != found["export_mae_kw"]:
        said[0] = (
            f"Errors are in {unit}: the expected export, less what was metered. The whole plant's "
            f"value, against the meter in all slots, has an MAE of {found['mae_kw']:,.5g}."
        )
    if count := found["curtailed_slots"]:
        costs = {"a charge": "curtailed_charge", "an imbalance cost": "curtailed_imbalance_cost"}
        named = (
            f", {what} of {found[n]:,.2f}" for what, n in costs.items() if found[n] is not None
        )
        said.append(
            f"Not in the figures above, {_count(count, 'slot')} curtailed without notice: "
            f"{found['curtailed_shortfall_kwh'] or 0:,.1f} kWh short{''.join(named)}."
        )
    if count := found["unmetered_slots"]:
        said.append(f"Not scored, for want of a reading: {_count(count, 'slot')}.")
    if count := found["unpriced_slots"]:
        said.append(f"Not in the imbalance cost, for want of a price: {_count(count, 'slot')}.")
    if days := statement.unissued:
        named = (iso_day(day) for day in days[:MOST_NAMED])
        said.append(f"Nothing was issued for {', '.join(named)}{and_more(len(days) - MOST_NAMED)}.")
    if count := found["late_issues"]:
        said.append(f"Made after the gate's time: {count} of {_count(found['issues'], 'issue')}.")
    return said


def _rows(heading: str, rows: dict[str, Figures]) -> list[list[str]]:
    def has(name: str) -> bool:
        values = [figures[name] for figures in rows.values()]
        return any(values) if name == "curtailed_slots" else any(v is not None for v in values)

    largest = max(figures["export_mae_kw"] or 0 for figures in rows.values())
    digits = 3 if largest < 10 else 1 if largest < 1000 else 0
    columns = {name: each for name, each in _COLUMNS.items() if has(name)}
    table = [[heading, *(title for title, _ in columns.values())]]
    for label, figures in rows.items():
        cells = ((figures[name], form.format(digits)) for name, (_, form) in columns.items())
        table.append([label, *("-" if v is None else format(v, form) for v, form in cells)])
    return table


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
