"""Pattern sequence forecasting and its two extensions (Wang 2019, 3.2)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, WholeDayMember
from dayahead.members.spaces import Grouping
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray


def label_trails(table: DayTable, labels: IntArray, window: int) -> IntArray:
    """Each day's label, then those of the days before it; -1 where a day is missing."""
    rows = table.rows_of(table.days[:, None] - np.arange(window))
    return np.where(rows >= 0, labels[rows], -1)


def longest_matches(trail: IntArray, trails: IntArray) -> BoolArray:
    """The trails that agree with `trail` for longest: the window shrinks until some do.

    >>> longest_matches(np.array([0, 1, 1]), np.array([[0, 1, 0], [0, 0, 1], [1, 1, 1]]))
    array([ True, False, False])
    """
    agreement = np.cumprod((trails == trail) & (trail >= 0), axis=1).sum(axis=1)
    return agreement == agreement.max(initial=0)


class Sequences(WholeDayMember):
    """Averages what followed earlier runs of days labelled like the latest run.

        shape = mean of shape[i + gap_days] over the days i whose last w labels match the last day's

    `history` gives each day its cluster label, and `window_by_gap` holds w, in days. That is
    `psf` (Wang 2019, 3.2.1.1). `psf1` and `psf2` (3.2.1.2) add an `outlook`: day i + gap_days then
    counts only if its weather forecast fell in the same cluster as the target day's.
    """

    type: Literal["sequences"] = "sequences"
    history: Grouping
    outlook: Grouping | None = None
    window_by_gap: tuple[int, int] = Field(alias="window_by_lead")

    @property
    def needs_forecast(self) -> bool:
        return self.outlook is not None

    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray | None:
        table = situation.table
        earlier, later = table.pairs(gap_days)
        if self.outlook:
            expected = self.outlook.of_outlook(situation, target)
            if expected is None:
                return None
            alike = self.outlook.of_days(table)[later] == expected
            earlier, later = earlier[alike], later[alike]
        if not len(later):
            return None
        trails = label_trails(table, self.history.of_days(table), self.window_by_gap[gap_days - 1])
        return table.shapes[later[longest_matches(trails[-1], trails[earlier])]].mean(axis=0)
