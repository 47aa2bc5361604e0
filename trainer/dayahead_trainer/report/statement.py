"""The report's statement: what was published, against what was metered."""

from html import escape

from dayahead.statement.tables import day_rows, gate_rows, remarks
from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.report.layout import section, table


def statement_sections(evidence: Evidence) -> list[str]:
    """The figures of `dayahead score`. Each day's are folded away."""
    if (statement := evidence.statement) is None:
        return []
    gate = statement.last_gate
    caption, *more = remarks(statement, gate, evidence.comparison.kind.unit)
    caption = f"As dayahead score gives it, with skill against the meter's last day. {caption}"
    days = f"<summary>The {gate} issues, by day</summary>{table(day_rows(statement, gate))}"
    content = table(gate_rows(statement)) + "".join(f"<p>{escape(said)}</p>" for said in more)
    return [section("Statement", caption, f"{content}<details>{days}</details>", wide=True)]
