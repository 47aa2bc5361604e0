"""Choose the report's charts and tables."""

from collections import Counter
from html import escape
from pathlib import Path

import pandas as pd

from dayahead.basics.timeline import HOUR, iso_day
from dayahead_trainer.compare import Ranking
from dayahead_trainer.report import charts
from dayahead_trainer.report.days_ahead import days_ahead_sections
from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.report.layout import chart, section, table, write_page
from dayahead_trainer.report.statement import statement_sections
from dayahead_trainer.report.summary import summary
from dayahead_trainer.score_tables import error_units, provider_rows, score_rows
from dayahead_trainer.scores import ENSEMBLE

WORST_DAYS = 10


def write_report(evidence: Evidence, path: Path, ranking: Ranking | None = None) -> None:
    warning = ""
    if (noise := evidence.simulated_forecast_noise) is not None:
        warning = (
            f'<p class="warning">The weather forecast is SIMULATED: observations with {noise:.0%} '
            "noise. A real forecast would make the errors larger.</p>"
        )
    for said in evidence.manifest.warnings if evidence.manifest else ():
        warning += f'<p class="warning">{escape(said)}</p>'
    intro = f"<p>{escape(evidence.source)}. Times are {escape(evidence.site.site.timezone)}.</p>"
    if ENSEMBLE in evidence.comparison.scores():
        intro = f'<p class="summary">{escape(" ".join(summary(evidence)))}</p>{intro}'
    write_page(path, evidence.site.site.id, intro + warning, _sections(evidence, ranking))


def _sections(evidence: Evidence, ranking: Ranking | None) -> list[str]:
    rows, step = charts.slot_table(evidence, evidence.comparison), evidence.site.timeline.step
    lit = rows[rows.live]
    shares = error_units(evidence.site)
    if ranking:
        test = " A yes means that the gap is significant, paired by day; p is in brackets."
        reasons = "".join(
            f"<p>{escape(n)}: {escape(why)}.</p>" for n, why in ranking.unsuitable.items()
        )
        first = section("Methods", shares + test, table(ranking.rows()) + reasons, wide=True)
    else:
        first = section(
            "Scores", shares, table(score_rows(evidence.comparison.scores())), wide=True
        )
    return [
        first,
        *statement_sections(evidence),
        *_providers(evidence),
        chart(
            "Forecast against actual",
            "Drag on the chart or the slider to zoom; double-click to see it all.",
            charts.forecast_against_actual(rows, step),
            wide=True,
        ),
        *days_ahead_sections(evidence),
        chart(
            "Error by hour",
            "Slots in which there can be output.",
            charts.error_by(lit, lit.local.dt.hour, "hour"),
        ),
        chart("Error by month", "All slots.", charts.error_by(rows, rows.date.str[:7], "month")),
        chart(
            "Error by day pattern",
            f"All slots, by how the day turned out. {evidence.pattern_scores or ''}",
            charts.error_by(rows, rows.pattern.fillna("unlabelled"), "pattern"),
        ),
        *_by_hours_ahead(evidence),
        chart(
            "Reliability",
            "Quantiles can be trusted where they lie on the diagonal.",
            charts.reliability(evidence),
        ),
        chart(
            "Pattern shapes",
            "Clusters of days, with the number of days in each.",
            charts.pattern_shapes(evidence),
        ),
        chart(
            "Pattern transitions",
            "Days counted; darker is a larger share of the row.",
            charts.pattern_transitions(evidence),
        ),
        chart(
            "Weights over time",
            "Each member's mean weight in tomorrow's forecast.",
            charts.weights_over_time(evidence),
            wide=True,
        ),
        section("Worst days", "By mean absolute error.", table(_worst_days(rows, step))),
        section(
            "Data set aside",
            "Not learned from, in training or since.",
            table(_set_aside(evidence), prose=True),
        ),
        *(_of_the_bundle(evidence) if evidence.manifest else ()),
    ]


def _of_the_bundle(evidence: Evidence) -> list[str]:
    return [
        chart(
            "Which inputs matter",
            "How much the error rises when an input is shuffled, so that the model can't use it. "
            "This is measured on validation days, with the bundle's first slot-level member.",
            charts.importance(evidence),
        ),
        section("Members", "What training kept, and why.", table(_choices(evidence), prose=True)),
    ]


def _by_hours_ahead(evidence: Evidence) -> list[str]:
    """With one issue a day, the hours ahead are only a time of day, which has its own chart."""
    issues = set(evidence.comparison.issued.tolist())
    if len({*map(evidence.site.timeline.day_of, issues)}) == len(issues):
        return []
    caption = "RMSE. The day-ahead curve is the forecast without the latest readings' correction."
    return [chart("Error by lead time", caption, charts.error_by_hours_ahead(evidence))]


def _providers(evidence: Evidence) -> list[str]:
    rows = provider_rows(evidence.comparison)
    caption = "Each one's forecast as it came, beside ours of the same slots. Ours draws on theirs."
    return [section("Providers", caption, table(rows), wide=True)] if len(rows) > 1 else []


def _worst_days(rows: pd.DataFrame, step: int) -> list[list[str]]:
    slots = rows.drop_duplicates("time")
    days = slots.assign(miss=slots.error.abs()).groupby("date")
    total, hours = ("kWh", step / HOUR) if rows.attrs["unit"] == "kW" else ("mean", None)
    lines = [
        [
            "date",
            "pattern",
            f"MAE, {rows.attrs['error unit']}",
            f"forecast, {total}",
            f"actual, {total}",
        ]
    ]
    for date, miss in days.miss.mean().nlargest(WORST_DAYS).items():
        day = days.get_group(date)
        energy = (
            f"{day[column].sum() * (hours or 1 / len(day)):,.1f}"
            for column in ("forecast", "actual")
        )
        lines.append([date, day.pattern.fillna("-").iloc[0], f"{miss:.1f}", *energy])
    return lines


def _set_aside(evidence: Evidence) -> list[list[str]]:
    rows = [["reason", "amount", "mostly on"]]
    if evidence.impossible_readings:
        rows.append(["impossible value", f"{evidence.impossible_readings} readings", ""])
    for reason, count in sum(evidence.set_aside.values(), Counter[str]()).most_common():
        days = Counter({day: reasons[reason] for day, reasons in evidence.set_aside.items()})
        most = ", ".join(iso_day(day) for day, _ in (+days).most_common(3))
        rows.append([reason, f"{count} slot{'s' * (count != 1)}", most])
    return rows


def _choices(evidence: Evidence) -> list[list[str]]:
    choices = evidence.manifest.choices if evidence.manifest else {}
    rows = ([name, "yes" if choice.kept else "no", choice.why] for name, choice in choices.items())
    return [["member", "kept", "why"], *rows]
