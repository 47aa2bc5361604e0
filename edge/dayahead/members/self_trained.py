"""The members that fit themselves on the controller. `learning.regression` does the fitting."""

from typing import Literal

import numpy as np

from dayahead.basics.names import fallback_name
from dayahead.facts import Regression
from dayahead.members.base import Graphs, QuantileMember
from dayahead.members.self_trained_inputs import (
    GUESS,
    PROVIDED_GUESS,
    UNAIDED_GUESS,
    inputs_of,
    is_feed_input,
)
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, clipped, columns, standardised
from dayahead.numerics.quantiles import LEVELS, median_of

SELF_TRAINED, SELF_TRAINED_PROVIDERS = "self-trained", "self-trained-providers"
# Each member, and the first guess that it corrects.
GUESSES = {
    SELF_TRAINED: GUESS,
    SELF_TRAINED_PROVIDERS: PROVIDED_GUESS,
    fallback_name(SELF_TRAINED): UNAIDED_GUESS,
}
# In standard deviations: weather that the plant has never seen must not run away with it.
INPUT_RANGE = 3.0
LEAST_STRETCH, MOST_STRETCH = 0.4, 2.5
# The kind's usual spread counts as much as this many days of the member's own errors.
BAND_PRIOR_DAYS = 8
# A slot is sat out if it has less than this share of the feed that the member was fitted to.
LEAST_OF_FEED = 0.3


def basis(
    scores: FloatArray, leeway: FloatArray, frequencies: FloatArray, phases: FloatArray
) -> FloatArray:
    """A constant, the inputs z, z times the leeway, and cos(z @ frequencies + phases).

    The cosines are random Fourier features (Rahimi and Recht 2007). A ridge regression on them
    comes near to one with a Gaussian kernel, at a cost that doesn't grow with the days.
    """
    count = scores.shape[1]
    terms = np.empty((len(scores), 1 + 2 * count + len(phases)))
    terms[:, 0], terms[:, 1 : count + 1] = 1, scores
    np.multiply(scores, leeway[:, None], out=terms[:, count + 1 : 2 * count + 1])
    terms[:, 2 * count + 1 :] = np.cos((scores @ frequencies + phases).astype(np.float32))
    return terms


def knot_shares(values: FloatArray, knots: FloatArray) -> FloatArray:
    """Each value's weight on each knot, for straight lines between them.

    >>> knot_shares(np.array([0.25, 9.0]), np.array([0.0, 1.0]))
    array([[0.75, 0.25],
           [0.  , 1.  ]])
    """
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


def stretch_of(scores: FloatArray, stretch: FloatArray) -> FloatArray:
    return clipped(1 + scores @ stretch, LEAST_STRETCH, MOST_STRETCH)


class SelfTrained(QuantileMember):
    """A first guess, corrected by a regression on the plant's own days.

        median    = guess + basis(z) @ coefficients
        quantiles = median + band(median) * stretch(z)

    z are the standardised inputs. All is in the terms of the kind's target.
    """

    type: Literal["self-trained"] = "self-trained"
    fit: Regression

    @property
    def needs_forecast(self) -> bool:
        return self.fit.guess == GUESS

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        fit, target, inputs = self.fit, situation.kind.target, inputs_of(situation)
        absent = np.full(len(situation.times), np.nan)
        rows, of_feed = columns(inputs, fit.names, len(absent)), [*map(is_feed_input, fit.names)]
        guess, feed = inputs.get(fit.guess, absent), rows[:, np.flatnonzero(of_feed)]
        fed = np.isfinite(feed).sum(axis=1) >= LEAST_OF_FEED * feed.shape[1]
        slots = np.flatnonzero(situation.wanted & (situation.clear > 0) & np.isfinite(guess) & fed)

        scores, guess = standardised(rows[slots], fit.centre, fit.spread, INPUT_RANGE), guess[slots]
        terms = basis(scores, target.leeway(guess), fit.frequencies, fit.phases)
        median = guess + terms @ fit.coefficients
        band = knot_shares(median, fit.knots) @ fit.band * stretch_of(scores, fit.stretch)[:, None]
        own = target.inverse_transform(situation.features, slots, median[:, None] + band)
        point = median_of(own)
        usual = point[:, None] + target.spread(point, situation.envelope[slots])
        curve = np.full((len(situation.times), len(LEVELS)), np.nan)
        curve[slots] = own + (usual - own) * BAND_PRIOR_DAYS / (fit.days + BAND_PRIOR_DAYS)
        return curve
