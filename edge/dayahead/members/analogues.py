"""Forecast each slot from the past hours most like it: Lotfi's `kde` and Bracale's `qknn`."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, QuantileMember
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS, MEDIAN
from dayahead.numerics.samples import sample_quantile
from dayahead.numerics.shapes import DAWN_SHARE

# Distances are worked out for this many slots at a time, to bound the memory.
_BLOCK = 16


def most_similar(
    queries: FloatArray, cases: FloatArray, outcomes: FloatArray, k: int
) -> FloatArray:
    """The outcomes of each query's k nearest cases, in no order.

    Lotfi's similarity index (2020, equation 9), over n variables with bandwidths b, is

        s = product(exp(-((case - query) / b)² / 2))^(1/n)

    It falls with the Euclidean distance measured in bandwidths, which is the unit of `queries`
    and `cases`. So the most similar cases are the nearest, as in Bracale 2020, equation 1.
    """
    k, centre = min(k, len(cases)), cases.mean(axis=0)
    queries, cases = queries - centre, cases - centre
    sizes = (cases**2).sum(axis=1)
    blocks = (
        sizes - 2 * queries[at : at + _BLOCK] @ cases.T for at in range(0, len(queries), _BLOCK)
    )
    return np.concatenate([outcomes[np.argpartition(b, k - 1, axis=1)[:, :k]] for b in blocks])


class Analogues(QuantileMember):
    """The sample quantiles of the clear-sky index in the k most similar past hours.

    `qknn` (Bracale 2020, 3.1) keeps their median as the `centre`. `kde` (Lotfi 2020, equations
    11 to 14) puts their mean there. Each bandwidth is in the unit of its variable in `names`.
    """

    type: Literal["analogues"] = "analogues"
    names: tuple[str, ...]
    bandwidths: tuple[float, ...]
    k: int = Field(ge=1)
    centre: Literal["median", "mean"]

    @property
    def needs_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        curve = np.full((len(situation.times), len(LEVELS)), np.nan)
        known = [
            situation.kind.patterns.conditions(
                target.day, situation.weather_of(target), len(target.clear)
            )
            for target in situation.targets
        ]
        if not situation.past or not known[0].keys() >= set(self.names):
            return curve
        queries = np.column_stack([np.concatenate([day[n] for day in known]) for n in self.names])
        cases = np.concatenate([past.cases(self.names) for past in situation.past])
        slots = situation.wanted & (situation.clear > 0) & np.isfinite(queries).all(axis=1)
        if slots.any() and len(cases):
            scaled = queries[slots] / self.bandwidths, cases[:, :-1] / self.bandwidths
            chosen = most_similar(*scaled, cases[:, -1], self.k)
            quantiles = sample_quantile(chosen, LEVELS, axis=1).T
            if self.centre == "mean":
                mean = chosen.mean(axis=1, keepdims=True)
                quantiles[:, : MEDIAN + 1] = np.minimum(quantiles[:, : MEDIAN + 1], mean)
                quantiles[:, MEDIAN:] = np.maximum(quantiles[:, MEDIAN:], mean)
            curve[slots] = quantiles * (situation.clear[slots, None] + DAWN_SHARE)
        return curve
