"""The part of a kind that says what slot-level models predict, and how errors are spread."""

import numpy as np

from dayahead.interfaces.features import Features
from dayahead.numerics.arrays import FloatArray, IntArray, clipped, ratio
from dayahead.numerics.quantiles import default_spread

HIGHEST_TARGET = 3.0


class Target:
    """This base predicts output as a share of the envelope."""

    # The least standard deviation of a forecast, as a share of the envelope.
    least_spread = 0.0
    # The features that `transform` needs.
    reads: tuple[str, ...] = ("scale",)
    highest = HIGHEST_TARGET

    def transform(self, features: Features, actual: FloatArray) -> FloatArray:
        return np.minimum(ratio(actual, features["scale"]), self.highest)

    def inverse_transform(
        self, features: Features, slots: IntArray, target: FloatArray
    ) -> FloatArray:
        """From a row of quantiles for each of these slots back to shares of capacity."""
        return target * features["scale"][slots, None]

    def leeway(self, guess: FloatArray) -> FloatArray:
        """How much more or less than usual other inputs can move this first guess of the target.

        A sky that is sure to be clear or overcast leaves them little to say.

        >>> Target().leeway(np.array([0.0, 0.5, 1.15])).round(1)
        array([-0.6,  0.7, -0.6])
        """
        share = clipped(guess, 0, 1.2)
        return 4 * share * (1.15 - share) - 0.6

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        """Each quantile's distance from a point forecast, until calibration knows better."""
        return default_spread(point, scale)
