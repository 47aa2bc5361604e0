"""Samples of a sum with signs: of a portfolio's plants, or of a load and its generation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.quantiles import SCORES
from dayahead.slots.readings import interval_means


class Term(NamedTuple):
    """One series of a sum. `quantiles` has a row a slot, and a column for each of `LEVELS`.

    One that is taken off can bring the sum of those before it no lower than minus `cap_kw`.
    """

    quantiles: FloatArray
    sign: int = 1
    cap_kw: float | None = None


def sampled(quantiles: FloatArray, scores: FloatArray) -> FloatArray:
    """Each slot's values at its row of normal scores. None lies beyond the outermost quantiles."""
    return np.array([np.interp(at, SCORES, row) for at, row in zip(scores, quantiles, strict=True)])


def total(terms: Sequence[Term], scores: FloatArray) -> FloatArray:
    """Slots by samples, from `scores`, which are slots by terms by samples."""
    summed = np.zeros(scores[:, 0].shape)
    for place, term in enumerate(terms):
        values = sampled(term.quantiles, scores[:, place])
        if term.cap_kw is not None:
            values = np.minimum(values, np.maximum(term.cap_kw + summed, 0))
        summed += term.sign * values
    return summed


def on_other_slots(
    values: FloatArray,
    start: int,
    own_step: int,
    slots: IntArray,
    step: int,
    covering: float = 1 - 1e-9,
) -> FloatArray:
    """Rows that follow each other from `start`, as means over `slots`.

    A slot is NaN unless they cover the share `covering` of it.

    >>> on_other_slots(np.array([[1.0], [3], [5]]), 0, 30, np.array([0, 60]), 60).ravel()
    array([ 2., nan])
    """
    starts = start + own_step * np.arange(len(values), dtype=float)
    edges = np.append(slots, slots[-1] + step).astype(float)
    return np.column_stack(
        [interval_means(starts, starts + own_step, each, edges, covering) for each in values.T]
    )
