"""The season's usual: what a forecast fades to as its lead grows."""

from functools import partial

import numpy as np

from dayahead.members.base import Graphs, QuantileMember
from dayahead.members.baselines import climatology
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import MEDIAN

SEASONAL = "seasonal"
# The library days count that lie this near in the year.
WITHIN_DAYS = 70
# The kind's own idea of the usual counts as much as this many of them.
PRIOR_DAYS = 40
# Its spread is only a guess, so that gives way sooner.
SPREAD_PRIOR_DAYS = 7


class Seasonal(QuantileMember):
    """The kind's `seasonal` feature, averaged with the days that lie nearest in the year.

    The feature follows the last weeks, and so the plant as it is now. The days of earlier years
    know what the weather of the season is like. It needs nothing, and sits out until tomorrow ends.
    """

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        kind, table, point = situation.kind, situation.table, situation.seasonal
        median, spread = point.copy(), kind.target.spread(point, situation.envelope)
        for target in situation.targets[2:] if len(table) and kind.patterns.keeps_level else ():
            days = int((table.season_distance(target.day) <= WITHIN_DAYS).sum())
            if days:
                past = table.once((SEASONAL, target.day), partial(climatology, table, target, days))
                at, middle = target.span, past[:, MEDIAN]
                median[at] += (middle - median[at]) * days / (days + PRIOR_DAYS)
                spread[at] += (
                    (past - median[at, None] - spread[at]) * days / (days + SPREAD_PRIOR_DAYS)
                )
        spread[:, :MEDIAN] = np.minimum(spread[:, :MEDIAN], 0)
        spread[:, MEDIAN], spread[:, MEDIAN + 1 :] = 0, np.maximum(spread[:, MEDIAN + 1 :], 0)
        return np.where(situation.lead_days[:, None] > 1, median[:, None] + spread, np.nan)
