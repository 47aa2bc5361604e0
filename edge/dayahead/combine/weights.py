"""Members' weights from their recent errors (Wang 2019, 5.1.2)."""

import numpy as np

from dayahead.basics.names import CombineName
from dayahead.numerics.arrays import BoolArray, FloatArray

# Under softmax, a member that errs a tenth more than the best gets 1/e of its weight.
SHARPNESS = 10.0
# A week of errors is mostly luck. The default rule, `steady`, is softmax over a season, in which
# the slot-level models start this much ahead where there is weather: on validation days they
# then led at every plant.
STEADY_DAYS = 90
STEADY_HEAD_START = 0.1
# Until the record is long, the others are taken to err this much more, with this many days' weight.
STEADY_PRIOR_ERROR, STEADY_PRIOR_DAYS = 1.4, 5


def linear_weights(errors: FloatArray) -> FloatArray:
    """Weights that fall in a straight line from the best member to nothing for the worst.

        weight ∝ 1 - (error - lowest) / (highest - lowest)      (Wang 2019, 5.1.2)

    The errors may be in any unit. If all are equal, so are the weights.

    >>> linear_weights(np.array([1.0, 2.0, 3.0])).round(2)
    array([0.67, 0.33, 0.  ])
    """
    merit = errors.max() - errors if np.ptp(errors) > 0 else np.ones(len(errors))
    return merit / merit.sum()


def softmax_weights(errors: FloatArray) -> FloatArray:
    """Weights that fall exponentially with the error.

        weight ∝ exp(-SHARPNESS * (error - lowest) / lowest)

    Wang 2019, 5.1.2, has exp(-error) with errors in kW, so its weights depend on the plant's
    size. Here errors are relative to the best member's, and may be in any unit.

    >>> softmax_weights(np.array([1.0, 1.1])).round(2)
    array([0.73, 0.27])
    """
    merit = np.exp(-SHARPNESS * (errors - errors.min()) / max(errors.min(), 1e-9))
    return merit / merit.sum()


def steady_weights(
    errors: FloatArray, days: FloatArray, favoured: BoolArray, head_start: float = 0.0
) -> FloatArray:
    """Softmax on errors relative to the ensemble's, which rest on `days` scored days each.

        shrunk error = (days * error + prior days * prior error) / (days + prior days)

    The prior error is 1 for the `favoured` members, whose shrunk error is also divided by
    1 + `head_start`. This rule is not from a paper.

    >>> steady_weights(np.array([np.nan, 0.5]), np.array([0, 1]), np.array([True, False])).round(2)
    array([0.92, 0.08])
    """
    prior = STEADY_PRIOR_DAYS * np.where(favoured, 1, STEADY_PRIOR_ERROR)
    shrunk = (days * np.nan_to_num(errors) + prior) / (days + STEADY_PRIOR_DAYS)
    return softmax_weights(shrunk / (1 + head_start * favoured))


def weigh(errors: FloatArray, combine: CombineName, best: int) -> FloatArray:
    """Weights that sum to one. A member with no error yet (NaN) waits until it has one.

    The `best-` rules weigh only the `best` members with the lowest errors.

    >>> weigh(np.array([3.0, 1.0, np.nan, 2.0, 4.0]), "best-linear", best=3).round(2)
    array([0.  , 0.67, 0.  , 0.33, 0.  ])
    """
    if combine == "mean":
        return np.full(len(errors), 1 / len(errors))
    ranked = np.argsort(errors, kind="stable")[: np.isfinite(errors).sum()]
    weights = np.zeros(len(errors))
    if not len(ranked):
        weights[0] = 1
        return weights
    chosen = ranked[:best] if combine.startswith("best-") else ranked
    rule = linear_weights if combine.endswith("linear") else softmax_weights
    weights[chosen] = rule(errors[chosen])
    return weights
