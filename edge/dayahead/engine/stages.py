"""The six stages of a forecast, in order. `docs/architecture.md` describes each."""

from dataclasses import replace

import numpy as np

from dayahead.calibrate.limits import held_back, within_limits
from dayahead.engine.combining import combine
from dayahead.engine.nowcasting import signals_now
from dayahead.engine.table import Context, ForecastTable, Stage
from dayahead.numerics.arrays import filled
from dayahead.numerics.quantiles import PERCENTS


def members(table: ForecastTable, context: Context) -> ForecastTable:
    """Each member gives a curve. One that lacks its inputs sits out, slot by slot."""
    situation = context.situation
    curves = {
        name: within_limits(curve[situation.wanted], table.live, situation)
        for name, curve in context.model.curves(situation, context.members).items()
    }
    return replace(table, curves=curves)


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
        percentiles[rows] = learned.percentiles(table.quantiles[rows], table.informed[rows])
    return replace(table, quantiles=percentiles)


def next_hours(table: ForecastTable, context: Context) -> ForecastTable:
    """Correct the first hours by the latest readings. A value that is out already is taken."""
    situation, percentiles = context.situation, table.quantiles.copy()
    if context.model.nowcasts:
        signals = signals_now(table, context)
        percentiles[table.ahead] = context.learner.nowcast.corrected(
            signals, percentiles[table.ahead]
        )
    return replace(table, quantiles=filled(situation.measured[situation.wanted, None], percentiles))


def limits(table: ForecastTable, context: Context) -> ForecastTable:
    """Order the quantiles, and hold them within what the plant can do."""
    return replace(table, quantiles=within_limits(table.quantiles, table.live, context.situation))


STAGES: tuple[Stage, ...] = (members, weights, level, calibration, next_hours, limits)
