"""What is usual for one figure of an input, from its running statistics."""

import math
from collections.abc import Iterable

from river import stats

# The weight of the newest day. The level follows the season, and the spread is slower.
LEVEL_FADING, SPREAD_FADING = 0.12, 0.06
# A day counts as no further out than this many spreads, so that one wild day hides no second.
MOST_COUNTED = 3.0
FEWEST_DAYS = 7


class Habit:
    """An exponentially weighted level and spread. The spread is never under `least_spread`.

    >>> habit = Habit([10.0, 11, 9, float("nan"), 10, 11, 9, 10], least_spread=2)
    >>> round(habit.score(20))
    5
    """

    def __init__(self, values: Iterable[float], least_spread: float) -> None:
        self._level, self._squares = stats.EWMean(LEVEL_FADING), stats.EWMean(SPREAD_FADING)
        self._least_spread = least_spread
        # One NaN would poison river's means for good.
        known = [value for value in values if math.isfinite(value)]
        self.days = len(known)
        first = sorted(known[:FEWEST_DAYS]) or [0.0]
        self._level.update(first[len(first) // 2])
        self._squares.update(least_spread**2)
        for value in known:
            reach = MOST_COUNTED * self.spread
            step = min(max(value - self.level, -reach), reach)
            self._squares.update(step * step)
            self._level.update(self.level + step)

    @property
    def level(self) -> float:
        return float(self._level.get())

    @property
    def spread(self) -> float:
        return max(math.sqrt(self._squares.get()), self._least_spread)

    def score(self, value: float) -> float:
        """How many spreads the value lies above the usual level."""
        return (value - self.level) / self.spread
