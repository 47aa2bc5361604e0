"""Predict each member's error from the sort of day that is coming (Wang 2019, 5.2)."""

from collections.abc import Sequence

import numpy as np

from dayahead.facts import Outcome, Regime
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean, ratio
from dayahead.numerics.shapes import PARTS

# The k of `meta-knn`, which did best among 5 to 15 in the paper.
SIMILAR_DAYS = 10
META_GRAPH = "meta-nn.onnx"
REGIMES: tuple[Regime, ...] = ("weather", "any")


def day_context(situation: Situation) -> FloatArray:
    """The last complete day's shape, then tomorrow's expected clear-sky index.

    The index is scaled so that it weighs as much in a distance as the whole shape.
    """
    tomorrow, shapes = situation.targets[1], situation.table.last_shapes(1)
    usual = (
        situation.envelope[tomorrow.span] if np.isinf(situation.kind.limit) else tomorrow.clear
    ).sum()
    index = ratio(situation.physical[tomorrow.span].sum(), usual)
    return filled(
        np.append(shapes[-1] if len(shapes) else np.zeros(PARTS), index * PARTS**0.5), 0.0
    )


def past_errors(outcomes: Sequence[Outcome], regime: Regime, names: Sequence[str]) -> FloatArray:
    """Days by members, in kW; NaN where a member was not scored."""
    errors = [
        [outcome.errors_kw[regime].get(name, (np.nan,))[0] for name in names]
        for outcome in outcomes
    ]
    return np.array(errors).reshape(len(outcomes), len(names))


def errors_on_similar_days(
    outcomes: Sequence[Outcome], context: FloatArray, regime: Regime, names: Sequence[str]
) -> FloatArray:
    """`meta-knn`: each member's predicted error, in kW (Wang 2019, 5.2.1.2).

        predicted error = mean of the member's MAE over the k days nearest in context

    The distance is Euclidean, between vectors from `day_context`.
    """
    scored = [outcome for outcome in outcomes if len(outcome.context) and outcome.errors_kw[regime]]
    scored.sort(key=lambda outcome: float(np.square(outcome.context - context).sum()))
    return known_mean(past_errors(scored[:SIMILAR_DAYS], regime, names))
