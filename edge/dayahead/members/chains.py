"""Predict tomorrow's sort of day by counting what followed earlier ones (Silva 2016)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, WholeDayMember
from dayahead.members.sequences import label_trails
from dayahead.members.spaces import Grouping
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.schema import WindowRule


def entropy(counts: IntArray) -> float:
    """Shannon's entropy in bits: H = -sum(p * log2(p)), where p is each count's share.

    >>> entropy(np.array([2, 2, 0]))
    1.0
    """
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def markov_state(seen: IntArray, trails: IntArray, followed: IntArray, rule: WindowRule) -> int:
    """The state that most often followed a run of days like `seen`, which is days by variables.

        state = argmax over s of P(s | the last w days)     (Silva 2016, equation 2.3)

    `trails` are the past runs, and `followed` the state after each. The rule sets the window w:

        fixed       the whole run
        entropy     argmin H(w), the entropy of what followed the matches   (equation 5.2)
        support     argmin H(w) / N(w), with N the number of matches        (equation 5.3)

    With no match, the answer is the commonest state.
    """
    agrees = np.cumprod(((trails == seen) & (seen >= 0)).all(axis=2), axis=1).astype(bool)
    windows = agrees.T[-1:] if rule == "fixed" else agrees.T
    counts = [np.bincount(followed[matches]) for matches in windows if matches.any()]
    chosen = min(
        counts,
        key=lambda count: entropy(count) / (count.sum() if rule == "support" else 1),
        default=np.bincount(followed),
    )
    return int(chosen.argmax())


def naive_bayes_state(seen: IntArray, trails: IntArray, followed: IntArray, states: int) -> int:
    """The likeliest state if earlier days were independent given it (Silva 2016, equation 2.4).

        state = argmax over s of P(s) * product over lags and variables of P(seen | s)

    Counts start from one (Laplace smoothing), so that no state is ruled out by one unseen label.
    """
    candidates, sizes = np.unique(followed, return_counts=True)
    scores = np.log(sizes)
    for place, state in enumerate(candidates):
        cases = trails[followed == state]
        shares = ((cases == seen).sum(axis=0) + 1) / ((cases >= 0).sum(axis=0) + states)
        scores[place] += np.log(shares[seen >= 0]).sum()
    return int(candidates[scores.argmax()])


class Chain(WholeDayMember):
    """`markov` and `naive-bayes`: the mean shape of the past days in the predicted state.

    The counts come from the day library, so they take in every new day.
    `others` are further predictors, such as humidity or another station's irradiance.
    """

    type: Literal["chain"] = "chain"
    states: Grouping
    others: tuple[Grouping, ...] = ()
    days: int = Field(ge=1)
    rule: WindowRule | Literal["naive-bayes"]

    def trails(self, table: DayTable) -> IntArray:
        """For each day, the labels of it and the days before: days by lags by variables."""
        labels = (grouping.of_days(table) for grouping in (self.states, *self.others))
        return np.stack([label_trails(table, each, self.days) for each in labels], axis=2)

    def next_state(self, seen: IntArray, trails: IntArray, followed: IntArray) -> int:
        if self.rule == "naive-bayes":
            return naive_bayes_state(seen, trails, followed, len(self.states.centres))
        return markov_state(seen, trails, followed, self.rule)

    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray | None:
        table = situation.table
        earlier, later = table.pairs(gap_days)
        if not len(later):
            return None
        trails = self.trails(table)
        states = trails[:, 0, 0]
        state = self.next_state(trails[-1], trails[earlier], states[later])
        return table.shapes[states == state].mean(axis=0)
