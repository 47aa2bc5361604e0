"""Lay the charts and tables out as one page."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from dayahead.files import replacing
from dayahead.timeline import HOUR, iso_day
from dayahead_trainer.compare import Ranking
from dayahead_trainer.report import charts
from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.scores import score_rows

WORST_DAYS = 10
# Nothing on the page may reach the network, whatever a library might try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1150px; margin: 2em auto;
       padding: 0 1em }
h1 { margin-bottom: 0 } h2 { font-size: 1.15em; margin: 1.8em 0 0.1em }
p { color: #555; margin: 0.2em 0 0.7em }
.warning { background: #fff3cd; color: #222; padding: 0.6em 1em; border-left: 4px solid #e69f00 }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); column-gap: 2em }
section { overflow-x: auto } .wide { grid-column: 1 / -1 }
@media (max-width: 800px) { section { grid-column: 1 / -1 } }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.93em }
th, td { padding: 0.2em 0.6em; text-align: right; border-bottom: 1px solid #e3e3e3 }
td { white-space: nowrap } th:first-child, td:first-child, .prose th, .prose td { text-align: left }
.prose td { white-space: normal }
"""


def write_report(evidence: Evidence, path: Path, ranking: Ranking | None = None) -> None:
    site = escape(evidence.site.site.id)
    warning = ""
    if (noise := evidence.simulated_forecast_noise) is not None:
        warning = (
            f'<p class="warning">The weather forecast is SIMULATED: observations with {noise:.0%} '
            "noise. A real forecast would make the errors larger.</p>"
        )
    page = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f"<title>{site}: dayahead</title>"
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script></head><body><h1>{site}</h1>"
        f"<p>{escape(evidence.source)}. Times are {escape(evidence.site.site.timezone)}.</p>"
        f"{warning}<main>{''.join(_sections(evidence, ranking))}</main></body></html>"
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _sections(evidence: Evidence, ranking: Ranking | None) -> list[str]:
    table, step = charts.slot_table(evidence), evidence.site.timeline.step
    lit = table[table.live]
    shares = "Errors are shares of capacity, nights included. Skill is 1 - MAE / persistence's."
    if ranking:
        test = " A yes means that the gap is significant, paired by day; p is in brackets."
        reasons = "".join(
            f"<p>{escape(n)}: {escape(why)}.</p>" for n, why in ranking.unsuitable.items()
        )
        first = _section("Methods", shares + test, _table(ranking.rows()) + reasons, wide=True)
    else:
        first = _section(
            "Scores", shares, _table(score_rows(evidence.comparison.scores())), wide=True
        )
    return [
        first,
        _chart(
            "Forecast against actual",
            "Drag on the chart or the slider to zoom; double-click to see it all.",
            charts.forecast_against_actual(table, step),
            wide=True,
        ),
        _chart("Error by hour", "Daylight slots.", charts.error_by(lit, lit.local.dt.hour, "hour")),
        _chart("Error by month", "All slots.", charts.error_by(table, table.date.str[:7], "month")),
        _chart(
            "Error by day pattern",
            "All slots, by how the day turned out.",
            charts.error_by(table, table.pattern.fillna("unlabelled"), "pattern"),
        ),
        _chart(
            "Reliability",
            "Quantiles can be trusted where they lie on the diagonal.",
            charts.reliability(evidence),
        ),
        _chart(
            "Pattern shapes",
            "Clusters of days, with the number of days in each.",
            charts.pattern_shapes(evidence),
        ),
        _chart(
            "Pattern transitions",
            "Days counted; darker is a larger share of the row.",
            charts.pattern_transitions(evidence),
        ),
        _chart(
            "Weights over time",
            "Each member's mean weight in tomorrow's forecast.",
            charts.weights_over_time(evidence),
            wide=True,
        ),
        _chart(
            "Which inputs matter",
            "Measured on validation days, with the bundle's first slot-level member.",
            charts.importance(evidence),
        ),
        _section("Worst days", "By mean absolute error.", _table(_worst_days(table, step))),
        _section(
            "Data set aside",
            "Not learned from, in training or since.",
            _table(_set_aside(evidence), prose=True),
        ),
        _section("Members", "What training kept, and why.", _table(_choices(evidence), prose=True)),
    ]


def _section(title: str, caption: str, content: str, wide: bool = False) -> str:
    heading = f"<h2>{title}</h2><p>{escape(caption)}</p>"
    return f'<section class="{"wide" if wide else "half"}">{heading}{content}</section>'


def _chart(title: str, caption: str, figure: go.Figure | None, wide: bool = False) -> str:
    if figure is None:
        return _section(title, caption, "<p>There is nothing to draw this from.</p>", wide)
    drawn = figure.to_html(
        full_html=False,
        include_plotlyjs=False,
        div_id=title.lower().replace(" ", "-"),
        config={
            "displaylogo": False,
            "responsive": True,
            "doubleClick": "autosize",
            "showSendToCloud": False,
        },
        default_height=f"{figure.layout.height}px",
    )
    return _section(title, caption, drawn, wide)


def _table(rows: Sequence[Sequence[str]], prose: bool = False) -> str:
    if len(rows) < 2:
        return "<p>None.</p>"
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * (len(rows) - 1)], rows, strict=True)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="{"prose" if prose else "numbers"}">{body}</table>'


def _worst_days(table: pd.DataFrame, step: int) -> list[list[str]]:
    slots = table.drop_duplicates("time")
    days = slots.assign(miss=slots.error.abs()).groupby("date")
    rows = [["date", "pattern", "MAE, %", "forecast, kWh", "actual, kWh"]]
    for date, miss in days.miss.mean().nlargest(WORST_DAYS).items():
        day = days.get_group(date)
        energy = (f"{day[column].sum() * step / HOUR:,.1f}" for column in ("forecast", "actual"))
        rows.append([date, day.pattern.fillna("-").iloc[0], f"{miss:.1f}", *energy])
    return rows


def _set_aside(evidence: Evidence) -> list[list[str]]:
    rows = [["reason", "amount", "mostly on"]]
    if evidence.impossible_readings:
        rows.append(["impossible value", f"{evidence.impossible_readings} readings", ""])
    for reason, count in sum(evidence.set_aside.values(), Counter[str]()).most_common():
        days = Counter({day: reasons[reason] for day, reasons in evidence.set_aside.items()})
        most = ", ".join(iso_day(day) for day, _ in (+days).most_common(3))
        rows.append([reason, f"{count} slots", most])
    return rows


def _choices(evidence: Evidence) -> list[list[str]]:
    choices = evidence.manifest.choices if evidence.manifest else {}
    rows = ([name, "yes" if choice.kept else "no", choice.why] for name, choice in choices.items())
    return [["member", "kept", "why"], *rows]
