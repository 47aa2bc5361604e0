"""The six stages of a forecast, in order. `docs/reference/architecture.md` describes each."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from dayahead.calibrate.limits import held_back, within_limits
from dayahead.engine.combining import combine
from dayahead.engine.nowcasting import signals_now
from dayahead.engine.resting import needed_curves
from dayahead.engine.table import Context, ForecastTable, Stage
from dayahead.nowcast.regression import HORIZON
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import PERCENTS


def members(table: ForecastTable, context: Context) -> ForecastTable:
    """Each member gives a curve. One that lacks its inputs sits out, slot by slot."""
    situation, wanted = context.situation, context.situation.wanted

    def run(names: Container[str]) -> dict[str, FloatArray]:
        chosen = {name: member for name, member in context.members.items() if name in names}
        return {
            name: within_limits(curve[wanted], table.live, situation)
            for name, curve in context.model.curves(situation, chosen).items()
        }

    curves, resting = needed_curves(run, table, context)
    absent = table.sat_out
    in_order = {name: curves.get(name, absent) for name in context.model.voters(context.members)}
    return replace(table, curves=in_order, resting=resting)


def weights(table: ForecastTable, context: Context) -> ForecastTable:
    """Blend the members by their errors at each lead. Later days fade to the season's usual."""
    parts = [combine(table, rows, lead, context) for lead, rows in table.by_lead().items()]
    quantiles, shares, trust, unfaded = map(np.concatenate, zip(*parts, strict=True))
    return replace(table, quantiles=quantiles, weights=shares, trust=trust, unfaded=unfaded)


def level(table: ForecastTable, context: Context) -> ForecastTable:
    """Scale by how the plant has lately done at each lead, up to what snow or a storm allows."""
    if not context.model.corrected:
        return replace(table, level=np.ones(len(table.times)), blended=table.quantiles)
    situation = context.situation
    factor = np.array([each.level for each in context.learner.by_lead.values()])[table.lead - 1]
    ceiling, usual = situation.ceiling[situation.wanted], situation.seasonal[situation.wanted]
    # A storm on day 6 is no surer than the rest of that day's weather.
    faded = ceiling + (1 - table.trust) * np.where(np.isfinite(ceiling), usual - ceiling, 0)
    blended = held_back(table.quantiles, faded / factor)
    return replace(
        table,
        level=factor,
        blended=blended,
        quantiles=factor[:, None] * blended,
        unfaded=np.minimum(table.unfaded, ceiling / factor),
    )


def calibration(table: ForecastTable, context: Context) -> ForecastTable:
    """Read the quantiles at the levels where outcomes at each lead have really been falling."""
    percentiles = np.empty((len(table.times), len(PERCENTS)))
    for lead, rows in table.by_lead().items():
        learned = context.learner.by_lead[lead].calibration
        percentiles[rows] = learned.percentiles(table.quantiles[rows], table.has_weather[rows])
    return replace(table, quantiles=percentiles)


def next_hours(table: ForecastTable, context: Context) -> ForecastTable:
    """Correct the first hours by the latest readings. A value that is out already is taken."""
    situation, percentiles = context.situation, table.quantiles.copy()
    step = situation.kind.timeline.step
    if context.model.nowcasts and table.live[table.ahead][: HORIZON // step].any():
        signals = signals_now(table, context)
        near = np.flatnonzero(table.ahead)[: HORIZON // step]
        percentiles[near] = context.learner.nowcast.corrected(signals, percentiles[near])
    measured = situation.measured[-len(table.times) :]
    known = np.isfinite(measured)
    percentiles[known] = measured[known, None]
    return replace(table, quantiles=percentiles)


def limits(table: ForecastTable, context: Context) -> ForecastTable:
    """Order the quantiles, and hold them within what the plant can do."""
    return replace(table, quantiles=within_limits(table.quantiles, table.live, context.situation))


# The first make the curve, and the others fit it to the latest readings.
CURVE_STAGES: tuple[Stage, ...] = (members, weights, level, calibration)
READING_STAGES: tuple[Stage, ...] = (next_hours, limits)
STAGES = CURVE_STAGES + READING_STAGES


def run_stages(
    stages: Sequence[Stage], context: Context, table: ForecastTable | None = None
) -> list[ForecastTable]:
    """The table after each stage."""
    table, tables = table or ForecastTable.of(context.situation), []
    for stage in stages:
        tables.append(table := stage(table, context))
    return tables
