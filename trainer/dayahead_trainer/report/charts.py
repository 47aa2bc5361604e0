"""The report's charts."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from dayahead.basics.timeline import HOUR, iso_day
from dayahead.learning import patterns
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.scores import Comparison

# Okabe and Ito's palette, which holds up under colour blindness, and a few more.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#999999"]
COLOURS += ["#332288", "#882255", "#44aa99", "#999933", "#aa4499", "#663300", "#bbccee", "#000000"]
BLUE, ORANGE, INK = COLOURS[0], COLOURS[1], "#222222"
_SHAPE_AXES = {
    "pv": ("through the day, % of clear-sky energy", "share of clear-sky output"),
    "wind": ("through the day, %", "share of capacity"),
}
FIRST_VIEW = pd.Timedelta(days=10)


def slot_table(evidence: Evidence, rows: Comparison) -> pd.DataFrame:
    """One row for each scored slot, in local time and kW."""
    capacity = evidence.site.site.capacity_kw or 1.0
    times = pd.to_datetime(rows.times, unit="s", utc=True).tz_convert(evidence.site.site.timezone)
    table = pd.DataFrame({"local": times.tz_localize(None), "live": rows.live, "time": rows.times})
    table["actual"], table["forecast"] = rows.actual * capacity, rows.value * capacity
    for level, column in zip(LEVELS, rows.quantiles.T, strict=True):
        table[f"q{round(100 * level):02d}"] = column * capacity
    factor, table.attrs["error unit"] = evidence.error_scale
    table.attrs["unit"] = escape(rows.kind.unit)
    table["error"] = factor * (rows.value - rows.actual)
    table["persistence"] = factor * (median_of(rows.members["persistence"]) - rows.actual)
    table["date"] = table.local.dt.strftime("%Y-%m-%d")
    table["pattern"] = table.date.map(
        {iso_day(d): label.name for d, label in evidence.labels.items()}
    )
    return table


def styled(traces: list[Any], x: str, y: str, height: int = 330, **layout: Any) -> go.Figure:
    figure = go.Figure(traces)
    figure.update_layout(
        template="plotly_white",
        colorway=COLOURS,
        height=height,
        margin={"l": 60, "r": 20, "t": 10, "b": 45},
        legend={"orientation": "h", "y": 1.0, "yanchor": "bottom"},
        xaxis_title=x,
        yaxis_title=y,
        **layout,
    )
    return figure


def forecast_against_actual(table: pd.DataFrame, step: int) -> go.Figure:
    # Of several forecasts for one slot, the earliest is drawn.
    table = table.drop_duplicates("time").sort_values("time")
    gaps = table[table.time.diff(-1) < -step].assign(time=lambda rows: rows.time + 1)
    lines = pd.concat([table, gaps[["time", "local"]]]).sort_values("time")
    traces = []
    for low, high, name, alpha in (
        ("q05", "q95", "90% band", 0.12),
        ("q10", "q90", "80% band", 0.2),
    ):
        edge = {"x": lines.local, "line": {"width": 0}, "legendgroup": name, "hoverinfo": "skip"}
        fill = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{alpha})", "name": name}
        traces.append(go.Scatter(y=lines[low].fillna(0).astype("f4"), showlegend=False, **edge))
        traces.append(go.Scatter(y=lines[high].fillna(0).astype("f4"), **edge, **fill))
    for name, colour in (("forecast", BLUE), ("actual", INK)):
        line = {"color": colour, "width": 1.4}
        traces.append(go.Scatter(x=lines.local, y=lines[name].astype("f4"), name=name, line=line))
    figure = styled(traces, "", table.attrs["unit"], 460, hovermode="x unified").update_traces(
        mode="lines"
    )
    end = table.local.max()
    view = [max(end - FIRST_VIEW, table.local.min()), end]
    return figure.update_xaxes(rangeslider={"visible": True, "thickness": 0.12}, range=view)


def error_by(table: pd.DataFrame, groups: pd.Series, title: str) -> go.Figure:
    absolute = table[["error", "persistence"]].abs().groupby(groups).mean()
    bias = table.error.groupby(groups).mean()
    names = [escape(str(name)) for name in absolute.index]
    traces = [
        go.Bar(x=names, y=absolute.error, name="forecast MAE"),
        go.Bar(x=names, y=absolute.persistence, name="persistence MAE", marker_color="#cccccc"),
        go.Scatter(
            x=names, y=bias, name="bias", mode="markers", marker={"color": ORANGE, "size": 8}
        ),
    ]
    return styled(traces, title, escape(table.attrs["error unit"])).update_xaxes(type="category")


def reliability(evidence: Evidence) -> go.Figure:
    rows = evidence.comparison
    lit = rows.counted(rows.quantiles[:, -3])
    below = (rows.actual[lit, None] < rows.quantiles[lit]).sum(axis=0) / max(lit.sum(), 1)
    ideal = {"color": "#999999", "dash": "dash"}
    traces = [
        go.Scatter(x=[0, 100], y=[0, 100], name="perfect", mode="lines", line=ideal),
        go.Scatter(
            x=100 * LEVELS, y=100 * below, name="forecast", mode="lines+markers", line_color=BLUE
        ),
    ]
    return styled(traces, "quantile, %", "readings below it, %")


def pattern_shapes(evidence: Evidence) -> go.Figure | None:
    if (centroids := evidence.centroids) is None:
        return None
    along = 100 * np.arange(0.5, centroids.shapes.shape[1]) / centroids.shapes.shape[1]
    traces = [
        go.Scatter(
            x=along,
            y=shape,
            mode="lines",
            name=f"{patterns.describe(centroids, n, evidence.comparison.kind)} ({count})",
        )
        for n, (shape, count) in enumerate(zip(centroids.shapes, centroids.counts, strict=True))
    ]
    figure = styled(
        traces,
        *_SHAPE_AXES.get(evidence.site.site.kind, ("through the day, %", "over the day's mean")),
    )
    return figure.update_yaxes(rangemode="tozero")


def pattern_transitions(evidence: Evidence) -> go.Figure | None:
    names = {day: escape(label.name) for day, label in evidence.labels.items()}
    pairs = pd.DataFrame(
        [(name, names[day + 1]) for day, name in names.items() if day + 1 in names]
    )
    if pairs.empty:
        return None
    order = sorted(set(names.values()))
    counts = pd.crosstab(pairs[0], pairs[1]).reindex(index=order, columns=order, fill_value=0)
    heatmap = go.Heatmap(
        x=order,
        y=order,
        z=counts.div(counts.sum(axis=1), axis=0).fillna(0),
        text=counts,
        texttemplate="%{text}",
        hovertemplate="%{y}, then %{x}: %{z:.0%}<extra></extra>",
        colorscale="Blues",
        zmin=0,
        zmax=1,
        showscale=False,
    )
    return styled([heatmap], "the next day", "one day")


def weights_over_time(evidence: Evidence) -> go.Figure:
    weights = pd.DataFrame({iso_day(day): each for day, each in evidence.weights.items()}).T.fillna(
        0
    )
    traces = [
        go.Scatter(
            x=weights.index,
            y=weights[name],
            name=escape(name),
            stackgroup="all",
            line_width=0,
            fillcolor=colour,
        )
        for name, colour in zip(
            weights.mean().sort_values(ascending=False).index, COLOURS * 3, strict=False
        )
        if weights[name].max() > 0.005
    ]
    figure = styled(traces, "day of issue", "weight", hovermode="x unified", showlegend=True)
    return figure.update_traces(mode="lines").update_yaxes(range=[0, 1])


def importance(evidence: Evidence) -> go.Figure | None:
    validation = evidence.manifest.validation if evidence.manifest else None
    if not validation or not validation.importance:
        return None
    rises = pd.Series(validation.importance).iloc[:15][::-1]
    bars = go.Bar(x=100 * rises, y=[escape(name) for name in rises.index], orientation="h")
    return styled([bars], "rise in error, %", "", 90 + 26 * len(rises))


def days_and_hours(days: list[str], values: FloatArray, unit: str = "") -> go.Figure:
    hours = 24 * np.arange(0.5, values.shape[1]) / values.shape[1]
    top = np.nanquantile(values, 0.999)
    heatmap = go.Heatmap(
        x=days,
        y=hours,
        z=values.T.astype("f4"),
        colorscale="Inferno",
        zmin=min(np.nanmin(values), 0),
        zmax=top,
        colorbar={"title": unit, "thickness": 12},
    )
    figure = styled([heatmap], "", "hour", 520, plot_bgcolor="#bbbbbb")
    return figure.update_yaxes(range=[24, 0], dtick=3, showgrid=False).update_xaxes(showgrid=False)


def error_by_hours_ahead(evidence: Evidence) -> go.Figure:
    step, rows = evidence.site.timeline.step, evidence.comparison
    span = step if (rows.times - rows.issued).max() < 5 * HOUR else HOUR
    traces = [
        go.Scatter(
            x=(np.arange(len(errors)) + 1) * span / HOUR,
            y=evidence.error_scale[0] * errors,
            name=name,
            mode="lines+markers",
        )
        for name, errors in rows.by_hours_ahead(step, span).items()
    ]
    return styled(
        traces, "hours from the issue to the slot's end", escape(evidence.error_scale[1])
    ).update_yaxes(rangemode="tozero")
