"""One input's sound past, and the figures of a day that are held against it.

A figure takes a profile and its sheet, of one day or of several.
"""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from dayahead.facts import THROTTLED
from dayahead.facts.inputs import Input
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray, known_mean, known_quantile, ratio
from dayahead.quality.weather import possible_range
from dayahead.vetting.habit import FEWEST_DAYS, Habit
from dayahead.vetting.natures import nature_of
from dayahead.vetting.sheet import Sheet

Figure = Callable[[FloatArray, Sheet], FloatArray]

# A day's mean says too little on fewer hours, and its shape on fewer than the second.
FEWEST_HOURS, WHOLE_HOURS = 6, 20
# The usual peak is this quantile of the days' best hours.
PEAK_LEVEL = 0.85
# A variable is steady if no day's mean is under this share of the median.
STEADY_SHARE = 0.3
# Added to a ratio before its logarithm is taken, so that a calm day is not endlessly far off.
SMALL_RATIO = 0.15
# What follows the sun has less than this share of its sum in the dark.
DARK_SHARE = 0.01
# Full cloud cover takes about this share of the light.
OVERCAST_LOSS = 0.7


class InputPast:
    """What the input did on the `past` days."""

    def __init__(self, of: Input, past: Sheet, kind: Kind) -> None:
        self.past, self.physics, self.variable = past, kind.physics, of.key.variable
        self.input, self.nature = of, nature_of(of, kind.physics.has_nights)
        self.possible = kind.possible if of.role == "provider" else possible_range(self.variable)
        if whole := self.nature.whole:
            self.possible = -0.05 * whole, 1.2 * whole
        self.rows = past.profile(of)
        self.days = int(np.isfinite(self.rows).any(axis=1).sum())
        self.is_known = self.days >= FEWEST_DAYS
        self.tells_of_output = of.role == "provider" or of.key.quantity == kind.physics.driver
        self.tells_of_cloud = self.variable == "cloud_cover" and kind.physics.has_nights
        self._habits: dict[Hashable, Habit] = {}

    def habit(self, name: Hashable, figure: Figure, least_spread: float) -> Habit:
        if name not in self._habits:
            self._habits[name] = Habit(figure(self.rows, self.past).tolist(), least_spread)
        return self._habits[name]

    @cached_property
    def usual(self) -> FloatArray:
        """The mean profile."""
        return known_mean(self.rows)

    @cached_property
    def usual_mean(self) -> float:
        return float(known_mean(self.usual))

    @cached_property
    def highest(self) -> FloatArray:
        """The most that each hour has had."""
        return np.fmax.reduce(self.rows, initial=0)

    @cached_property
    def follows_sun(self) -> bool:
        if (
            self.nature.follows_sun
            or self.nature.additive
            or not (self.physics.has_nights and self.is_known)
        ):
            return self.nature.follows_sun and self.physics.has_nights
        sizes, dark = np.abs(np.nan_to_num(self.rows)), self.past.dark
        # A few showers may all have come by day.
        daily = sizes.any(axis=1).sum() >= max(FEWEST_DAYS, self.days / 2)
        daily |= self.variable == THROTTLED
        nightly = np.isfinite(self.rows[dark]).any()
        return bool(daily and nightly and sizes[dark].sum() <= DARK_SHARE * sizes.sum())

    @cached_property
    def was_ever_still(self) -> bool:
        return bool(is_still(self.rows).any())

    @cached_property
    def has_level(self) -> bool:
        """Whether its daily mean stays near a level, as rain's or a battery's doesn't."""
        if not (self.nature.least_spread and self.is_known):
            return False
        if self.nature.additive or self.follows_sun:
            return self.nature.additive
        means = np.sort(known_mean(self.rows, 1))[: self.days]
        return bool(means[0] > STEADY_SHARE * means[self.days // 2] > 0) and not self.was_ever_still

    def level(self, profile: FloatArray, _: Sheet) -> FloatArray:
        """The day's mean against the usual one of the same hours: a difference, or a log ratio."""
        mean, usual = common_means(profile, self.usual, FEWEST_HOURS)
        if self.nature.additive:
            return mean - usual
        share = ratio(mean, usual)
        return np.log(np.where(share < 0, 0.01, share + SMALL_RATIO) / (1 + SMALL_RATIO))

    def level_score(self, profile: FloatArray, sheet: Sheet) -> float:
        if not self.has_level:
            return np.nan
        habit = self.habit("level", self.level, self.nature.least_spread)
        return habit.score(float(self.level(profile, sheet)))

    def index(self, profile: FloatArray, sheet: Sheet) -> FloatArray:
        """The share of the ideal that the input stands for, in the hours that can tell."""
        if self.input.role == "provider":
            return profile / np.where(sheet.high, sheet.clear, np.nan)
        if self.tells_of_cloud:
            return np.where(sheet.high, 1 - OVERCAST_LOSS * profile / 100, np.nan)
        if self.physics.has_nights:
            return profile / np.where(sheet.high, sheet.sun, np.nan)
        return self.physics.modelled_by(self.variable, profile.ravel()).reshape(profile.shape)

    def unevenness(self, profile: FloatArray, sheet: Sheet) -> float:
        """How much the index varies through the day, against its usual shape. Cloud is uneven."""
        index = self.index(profile, sheet) / self._usual_shape
        if len(index := index[index == index]) < 2:
            return np.nan
        return float(index.std() / max(abs(index.mean()), 1e-9))

    @cached_property
    def _usual_shape(self) -> FloatArray | float:
        usual = known_mean(self.index(self.rows, self.past))
        return np.where(usual > 0, usual, np.nan) if self.is_known else 1.0

    @cached_property
    def usual_peak(self) -> float:
        return usual_peak_of(self.index(self.rows, self.past))


def usual_peak_of(indices: FloatArray) -> float:
    """The index of a good day's best hours. Until that is known, it is the physical one."""
    peaks = peak_of(indices)
    if (peaks > 0).sum() < FEWEST_DAYS:
        return 1.0
    return float(known_quantile(peaks[peaks > 0, None], PEAK_LEVEL)[0])


def common_means(one: FloatArray, other: FloatArray, fewest: int) -> tuple[FloatArray, FloatArray]:
    """The means of two profiles over the hours that both have; NaN if those are too few."""
    both = np.isfinite(one + other)
    count = both.sum(-1)
    count = np.where(count >= fewest, count, np.nan)
    return np.where(both, one, 0).sum(-1) / count, np.where(both, other, 0).sum(-1) / count


def peak_of(index: FloatArray) -> FloatArray:
    """The mean of the two best hours; NaN with fewer."""
    return np.sort(-index)[..., :2].sum(-1) / -2


def is_still(profile: FloatArray, fewest_hours: int = WHOLE_HOURS) -> BoolArray:
    highest, lowest = np.fmax.reduce(profile, -1), np.fmin.reduce(profile, -1)
    whole = (profile == profile).sum(-1) >= fewest_hours
    return np.logical_and(whole, highest - lowest <= 1e-6 * np.abs(highest))


def is_repeat(profile: FloatArray, eve: FloatArray) -> BoolArray:
    """Whether a day that varies is the day before again, but for what resampling does."""
    both = profile + 0 * eve
    swing = np.fmax.reduce(both, -1) - np.fmin.reduce(both, -1)
    alike = np.fmax.reduce(np.abs(profile - eve), -1) < 1e-3 * swing
    return (
        alike & ((np.diff(np.sort(both)) > 0).sum(-1) >= FEWEST_HOURS - 2) if alike.any() else alike
    )
