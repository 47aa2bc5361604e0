"""The season's usual: what a forecast fades to as its lead grows."""

from functools import partial
from typing import Literal

import numpy as np

from dayahead.members.base import Graphs, QuantileMember
from dayahead.members.baselines import climatology
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS, MEDIAN, SCORES
from dayahead.numerics.samples import sample_quantile

SEASONAL = "seasonal"
# The library days count that lie this near in the year.
WITHIN_DAYS = 70
# The kind's own idea of the usual counts as much as this many of them.
PRIOR_DAYS = 40
# Its spread is only a guess, so that gives way sooner.
SPREAD_PRIOR_DAYS = 7
# Loads and prices have no climatology, so their spread is that of the change from week to week.
# A mean of three like days errs this much less than the last one alone: sqrt((1 + 1/3) / 2).
SPREAD_DAYS, WEEKLY_SHARE = 56, 0.82


class Seasonal(QuantileMember):
    """The kind's `seasonal` feature, with what the library knows of the season.

    The feature follows the last weeks, and so the plant as it is now. It needs nothing, so this
    member is there for every day after tomorrow.
    """

    type: Literal["seasonal"] = "seasonal"

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        kind, table = situation.kind, situation.table
        median = situation.seasonal.copy()
        spread = kind.target.spread(median, situation.envelope)
        for target in situation.targets[2:] if len(table) else ():
            at = target.span
            if kind.patterns.keeps_level:
                days = int((table.season_distance(target.day) <= WITHIN_DAYS).sum())
                work = partial(climatology, table, target, max(days, 1))
                past = table.once((SEASONAL, target.day), work)
                median[at] += (past[:, MEDIAN] - median[at]) * days / (days + PRIOR_DAYS)
                seen = past - median[at, None]
            else:
                days, seen = table.once(SEASONAL, partial(_weekly_spread, table))
            spread[at] += (seen - spread[at]) * days / (days + SPREAD_PRIOR_DAYS)
        spread = np.where(SCORES < 0, np.minimum(spread, 0), np.maximum(spread, 0)) * (SCORES != 0)
        return np.where(situation.lead_days[:, None] > 1, median[:, None] + spread, np.nan)


def _weekly_spread(table: DayTable) -> tuple[int, FloatArray]:
    """How far the last days lay from the week before, as quantiles; and how many days that is."""
    earlier, later = (rows[-SPREAD_DAYS:] for rows in table.pairs(7))
    changes = np.array(
        [table.rows[b].hourly - table.rows[a].hourly for a, b in zip(earlier, later, strict=True)]
    )
    either_way = np.append(changes, -changes) if len(changes) else np.zeros(1)
    return len(changes), WEEKLY_SHARE * sample_quantile(either_way, LEVELS)
