"""Score the probabilities of tomorrow's pattern against the labels that the days went on to get."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.facts import Issue, Label


@dataclass(frozen=True)
class PatternScores:
    """The Brier score is the mean over days of sum((probability - happened)²), from 0 to 2.

    `frequencies_brier` is that of always giving each label's share of these very days, which is
    the best that any constant forecast could have done.
    """

    days: int
    brier: float
    frequencies_brier: float

    @classmethod
    def of(cls, issues: Iterable[Issue], labels: Iterable[Label]) -> Self | None:
        came = {label.day: label.name for label in labels}
        scored = [issue for issue in issues if issue.patterns and issue.day + 1 in came]
        if not scored:
            return None
        names = sorted({n for issue in scored for n in (*issue.patterns, came[issue.day + 1])})
        odds = np.array([[issue.patterns.get(name, 0) for name in names] for issue in scored])
        happened = np.array([[came[issue.day + 1] == name for name in names] for issue in scored])
        ours, constant = (
            float(np.square(forecast - happened).sum(axis=1).mean())
            for forecast in (odds, happened.mean(axis=0))
        )
        return cls(len(scored), ours, constant)

    def __str__(self) -> str:
        return (
            f"Tomorrow's pattern has a Brier score of {self.brier:.3f} over {self.days} days, "
            f"against {self.frequencies_brier:.3f} for the labels' plain frequencies."
        )
