"""Running errors over the last days."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from river import stats

from dayahead.facts import Outcome, Regime


class RollingMean(stats.Mean):
    """Of the last so many values. river's `Rolling` would take twenty times the memory."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count, self._values = count, array("d")

    def add(self, value: float) -> None:
        if len(self._values) == self._count:
            self.revert(self._values.pop(0))
        self.update(value)
        self._values.append(value)


class Scoreboard:
    """Takes outcomes in order of day. Only finite numbers get in: river never forgets a NaN."""

    def __init__(self, days: int, outcomes: Iterable[Outcome] = ()) -> None:
        self.days = days
        self._means: dict[tuple[str, ...], RollingMean] = defaultdict(lambda: RollingMean(days))
        for outcome in outcomes:
            self.add(outcome)

    def add(self, outcome: Outcome) -> None:
        for regime, errors in outcome.errors_kw.items():
            for name, (own, ensemble) in errors.items():
                self._update((regime, name, "own"), own)
                self._update((regime, name, "ensemble"), ensemble)
        self._update(("mae",), outcome.day_ahead_mae_kw)
        self._update(("bias",), outcome.day_ahead_bias_kw)

    def relative_error(self, regime: Regime, name: str) -> float:
        """The member's error over the ensemble's on the same slots; NaN if it has none yet.

        As a ratio, it stays comparable with that of a member that sat out other days.
        """
        for tried in (regime, "any"):
            own, ensemble = self._get((tried, name, "own")), self._get((tried, name, "ensemble"))
            if own is not None and ensemble is not None:
                return (max(own, 0) + 1e-9) / (max(ensemble, 0) + 1e-9)
        return np.nan

    def errors_kw(self, name: str) -> tuple[float | None, float | None]:
        """The member's mean absolute error in slots with output, and the ensemble's on the same."""
        return self._get(("any", name, "own")), self._get(("any", name, "ensemble"))

    def has_errors(self, regime: Regime) -> bool:
        return any(key[0] == regime for key in self._means)

    def scored_days(self, regime: Regime, name: str) -> int:
        """In this regime alone: a record without weather says little of a member that has some."""
        return round(self._means[key].n) if (key := (regime, name, "own")) in self._means else 0

    @property
    def day_ahead_mae_kw(self) -> float | None:
        return self._get(("mae",))

    @property
    def day_ahead_bias_kw(self) -> float | None:
        return self._get(("bias",))

    def _update(self, key: tuple[str, ...], value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self._means[key].add(value)

    def _get(self, key: tuple[str, ...]) -> float | None:
        return float(self._means[key].get()) if key in self._means else None
