"""The checks of one input against physics, its own past and the meter.

Each takes a day's profile and its sheet, and gives a strain: 0 is usual, 1 is more than a sound
input shows on any day, and NaN says nothing. Its sign tells too high from too low.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dayahead.numerics.arrays import FloatArray, filled, known_mean, ratio
from dayahead.numerics.remembering import remembered
from dayahead.vetting.habit import FEWEST_DAYS
from dayahead.vetting.past import (
    FEWEST_HOURS,
    STEADY_SHARE,
    WHOLE_HOURS,
    InputPast,
    common_means,
    is_repeat,
    is_still,
    peak_of,
    usual_peak_of,
)
from dayahead.vetting.sheet import HOURS, Sheet

Check = Callable[[FloatArray, Sheet], float]

# A sound input stays within so many spreads of its habit.
MOST_SPREADS = 9.0
# After a step of this many times its past's largest, it stays within so many.
MOST_LEAP, LEAP_SPREADS = 2.4, 3.5
# The most that a check gives if one day of it may be chance. Two such days are not.
SUSPICIOUS = 0.9
# No hour's irradiance passes the clear sky's by this factor and so many W/m².
SKY_MARGIN, TWILIGHT_W_M2, FULL_SUN_W_M2 = 1.3, 15.0, 1000.0
# A pyranometer may be this far off in the dark.
SENSOR_OFFSET_W_M2 = 50.0
# That factor suits an input whose good days have up to this index.
USUAL_PEAK = 1.15
# The share of a day's sum that may lie where there is no sun for it: its least spread, and its
# limit whatever the habit.
MISPLACED_SPREAD, MOST_MISPLACED = 0.003, 0.15
# The darkest sky passes more than this share of the light.
DARKEST_INDEX, DARKEST_PROVIDED = 0.004, 0.015
# A provider's day is never this many times above or below a steady meter's usual one.
FARTHEST_RATIO = 20.0
# The least spread of the middle between dawn and dusk, in hours. Those are where the light passes
# this share of the day's best.
TIMING_SPREAD, DAWN_SHARE = 0.22, 0.05
# A day whose light lasts less than this share of the sun's says nothing of its clock.
WHOLE_DAYLIGHT = 0.85
# A percentage is between 0 and 1 for less than this share of a day.
MOST_FRACTIONS = 0.5
# A value is a bound if so many days reached it exactly, and none went further.
RESTING_DAYS = 5
# A strain of 1 is this factor between a forecast and the meter, and between a day and a good one.
MOST_GAP, MOST_DEPARTURE = 3.4, 3.3
# The same without the sun, where a day's departure is counted in spreads.
MOST_SUNLESS_GAP, DRIVER_SPREADS = 2.6, 3.2
# The least spread of the logarithm of the first factor.
GAP_SPREAD = 0.3
# Added to an index before a ratio is taken, since a dull day's is mostly noise.
DULL_INDEX = 0.03
# A daily cycle is one that the days match with this correlation.
CYCLE_CORRELATION = 0.7
KEPT_STRAINS = 8
_LAGS = (np.arange(HOURS) - np.arange(HOURS)[:, None]) % HOURS
_HANDS = np.exp(2j * np.pi * np.arange(HOURS) / HOURS)


class Checks(InputPast):
    """An input's past, and the checks that suit it."""

    @cached_property
    def own(self) -> dict[str, Check]:
        """By the names that `causes.py` explains. The first that fails is the one that is told."""
        suited: dict[str, tuple[bool, Check]] = {
            "still": (self.is_known or self.follows_sun, self._still),
            "dark": (self.follows_sun and self.tells_of_output, self._dark),
            "sun": (self.follows_sun, self._beyond_the_sun),
            "timing": (self.follows_sun and self.tells_of_output, self._off_noon),
            "size": (self.input.role == "provider" and not self.physics.driver, self._out_of_scale),
            "fraction": (self.nature.whole == 100, self._fraction),
            "bounds": (self.tells_of_cloud and self.is_known, self._out_of_bounds),
            "level": (self.has_level, self._off_level),
        }
        # These read no other input. A forecast is judged each hour, and seldom changes.
        keep = remembered(KEPT_STRAINS, lambda hours, sheet: (hours, sheet.day, sheet.is_finished))
        return {name: keep(check) for name, (suits, check) in suited.items() if suits}

    @cached_property
    def has_cycle(self) -> bool:
        """Whether most of its days have their highs and lows at the same hours."""
        if not (self.nature.cyclic and self.is_known):
            return False
        return bool((self.matches(self.rows)[:, 0] > CYCLE_CORRELATION).sum() > self.days / 2)

    def is_on_time(self, sheet: Sheet) -> bool:
        """Whether the input, which has passed its checks, shows that its feed's clock is right."""
        profile = sheet.profiles[self.input]
        if self.follows_sun:
            return bool(filled(profile, 0).sum() > 0)
        return self.has_cycle and bool(self.matches(profile)[0] > CYCLE_CORRELATION)

    def repeats(self, profile: FloatArray, sheet: Sheet) -> bool:
        """Whether each hour is as on one of the two days before, as when an old run is resent."""
        if not (self.is_known and (eve := sheet.eve)):
            return False
        # Coarse variables would match so by chance.
        second = eve.eve if eve.eve and self.tells_of_output else eve
        before, earlier = eve.profile(self.input), second.profile(self.input)
        nearer = np.where(np.abs(profile - earlier) < np.abs(profile - before), earlier, before)
        return bool(is_repeat(profile, nearer)) and not self._was_ever_repeated

    def leap(self, profile: FloatArray, sheet: Sheet) -> float:
        """A level that weather could reach, but not from one hour to the next."""
        if not abs(self.level_score(profile, sheet)) > 1:
            return 0.0
        eve = sheet.eve.profile(self.input) if sheet.eve else profile * np.nan
        steps = np.nan_to_num(np.diff(np.append(eve, profile)))
        hour = int(np.abs(steps).argmax())
        score = self.level_score(np.where(np.arange(HOURS) > hour - HOURS, profile, np.nan), sheet)
        if not score * steps[hour] > 0:
            return 0.0
        strain = min(abs(steps[hour]) / self._largest_step / MOST_LEAP, abs(score) / LEAP_SPREADS)
        return math.copysign(strain, score)

    @cached_property
    def _largest_step(self) -> float:
        steps = np.abs(np.diff(self.rows.ravel()))
        return float(np.fmax.reduce(steps, initial=self.nature.least_spread))

    def departure(self, profile: FloatArray, sheet: Sheet) -> float:
        """How far the day is from a usual one. That alone is weather, and no fault."""
        if not (self.follows_sun and self.nature.follows_sun):
            spreads = DRIVER_SPREADS if self.tells_of_output else MOST_SPREADS / 2
            return self.level_score(profile, sheet) / spreads
        peak = max(float(peak_of(self.index(profile, sheet))), 0)
        share = (peak + DULL_INDEX) / (self.usual_peak + DULL_INDEX)
        if share > 1:
            # A day is never far over a good one, unless the month had none.
            share = max(peak / max(self.usual_peak, 1), 1) ** 3
        return math.log(share) / math.log(MOST_DEPARTURE)

    def gap(self, profile: FloatArray, sheet: Sheet) -> float:
        """How much further than usual the input is from what the plant made."""
        if not ((self.tells_of_output or self.tells_of_cloud) and self.is_known):
            return math.nan
        if (habit := self.habit("gap", self._over_meter, GAP_SPREAD)).days < FEWEST_DAYS:
            return math.nan
        # A spell of outages moves the usual gap, but not the one between the best days.
        low, high = sorted((habit.level, self._gap_of_peaks))
        found = float(self._over_meter(profile, sheet))
        most = MOST_GAP if self.physics.has_nights else MOST_SUNLESS_GAP
        return (found - min(max(found, low), high)) / math.log(most)

    def outdone(self, profile: FloatArray, sheet: Sheet) -> float:
        """How far the plant made more than it was told, in multiples of the past's worst day."""
        usual, worst = self._usual_and_worst_gap
        return (usual - float(self._over_meter(profile, sheet))) / max(usual - worst, GAP_SPREAD)

    @cached_property
    def _usual_and_worst_gap(self) -> tuple[float, float]:
        gaps = np.sort(self._over_meter(self.rows, self.past))
        if (days := int(np.isfinite(gaps).sum())) < 2 * FEWEST_DAYS:
            return math.nan, math.nan
        return gaps[days // 2], gaps[0]

    @cached_property
    def _gap_of_peaks(self) -> float:
        made = usual_peak_of(
            np.where(self.past.high, ratio(self.past.made, self.past.clear), np.nan)
        )
        return math.log(self.usual_peak / made)

    def _still(self, profile: FloatArray, sheet: Sheet) -> float:
        """One value all day, where that is neither none nor all, nor has been seen before."""
        if not is_still(profile):
            return 0.0
        value = float(np.fmax.reduce(profile))
        if self.follows_sun:
            return float(value != 0 and sheet.dark.any())
        rests = value in (0, self.nature.whole) and not self.has_level
        common = (np.abs(self.rows - value) < 1e-6 * abs(value)).sum() >= HOURS
        if rests or common or (self.was_ever_still and not self.nature.whole):
            return 0.0
        # A calm day or a fog can look so in a coarse feed.
        return SUSPICIOUS if self.has_level or self.was_ever_still else 1.0

    @cached_property
    def _was_ever_repeated(self) -> bool:
        return bool(is_repeat(self.rows[1:], self.rows[:-1]).any())

    def _dark(self, profile: FloatArray, sheet: Sheet) -> float:
        """Darker than any sky."""
        if self.input.role == "observed" and not sheet.is_finished:
            return math.nan  # frost may cover a sensor for a morning
        darkest = DARKEST_PROVIDED if self.input.role == "provider" else DARKEST_INDEX
        return -float(peak_of(np.abs(self.index(profile, sheet))) < darkest)

    def _out_of_scale(self, profile: FloatArray, _: Sheet) -> float:
        """Against the meter's usual size, where no day is far under that."""
        sizes = known_mean(np.abs(self.past.made), 1)
        if not len(sizes := sizes[sizes == sizes]) or sizes.min() <= STEADY_SHARE * sizes.mean():
            return math.nan
        share = float(known_mean(np.abs(profile))) / sizes.mean()
        return math.log(max(share, 1e-9)) / math.log(FARTHEST_RATIO)

    def _beyond_the_sun(self, profile: FloatArray, sheet: Sheet) -> float:
        if not (found := float(self._misplaced(profile, sheet))) > 0:
            return found
        # Only irradiance has a sharp ceiling.
        least = MISPLACED_SPREAD * (1 if self.nature.follows_sun else 5)
        habit = self.habit("sun", self._misplaced, least)
        if habit.days < FEWEST_DAYS:
            # A provider's long rows may reach well into the dark.
            return found / MOST_MISPLACED / (2 if self.input.role == "provider" else 1)
        return max(habit.score(found) / MOST_SPREADS, (found - habit.level) / MOST_MISPLACED, 0)

    def _misplaced(self, profile: FloatArray, sheet: Sheet) -> FloatArray:
        """The share of the day's sum that is more than the sun can give, or less than none."""
        most, size = self._ceiling(sheet)
        misplaced = np.fmax(np.maximum(profile - most, -profile - 0.05 * size), 0).sum(-1)
        total = np.fmax(np.abs(profile), 0).sum(-1)
        if self.variable == "ghi" and misplaced.any():
            # A clock that moves light into one twilight takes it out of the other.
            due = sheet.sun * (total / (sheet.sun.sum(-1) + 1))[..., None]
            misplaced = misplaced + np.minimum((due * (profile < 0.01 * due)).sum(-1), misplaced)
        return np.where((profile == profile).any(-1), misplaced / (total + size), np.nan)

    def _ceiling(self, sheet: Sheet) -> tuple[FloatArray, float]:
        """The most that each hour can have, and the size of a good hour."""
        if not self.nature.follows_sun:
            best = max(float(self.highest.max()), self.nature.whole)
            return np.where(sheet.dark, 0.1, 10) * best, best
        ideal, size = sheet.sun, FULL_SUN_W_M2
        if self.input.role == "provider":
            ideal, size = np.maximum(sheet.clear, sheet.sun / size), 1.0
        # High places, and noisy feeds, pass the model of the clear sky on any good day.
        ideal = ideal * max(self.usual_peak / USUAL_PEAK, 1)
        if self.variable == "dni":
            ideal = np.where(sheet.dark, 0.0, size)
        if self.input.role != "forecast":
            # Panels and sensors may face another way than is thought.
            ideal = np.maximum(ideal, self.highest * ~sheet.dark)
        slack = SENSOR_OFFSET_W_M2 if self.input.role == "observed" else TWILIGHT_W_M2
        return SKY_MARGIN * ideal + size * slack / FULL_SUN_W_M2, size

    def _off_noon(self, profile: FloatArray, sheet: Sheet) -> float:
        """A dull day never passes the clear sky, but its dawn and dusk still show the clock."""
        habit = self.habit("timing", _hours_after_noon, TIMING_SPREAD)
        if habit.days < FEWEST_DAYS:
            return math.nan
        score = habit.score(float(_hours_after_noon(profile, sheet))) / MOST_SPREADS
        return float(np.clip(score, -SUSPICIOUS, SUSPICIOUS))

    def _fraction(self, profile: FloatArray, _: Sheet) -> float:
        """A percentage that stays between 0 and 1, as a fraction of one does."""
        known = profile[profile == profile]
        if len(known) < FEWEST_HOURS or known.max() > 1.01 or 0 < self.highest.max() <= 1.01:
            return 0.0
        return -float((known > 0).sum()) / HOURS / MOST_FRACTIONS

    def _out_of_bounds(self, profile: FloatArray, _: Sheet) -> float:
        """A feed of a few classes of sky rests at its lowest and highest, and never passes them."""
        lowest, highest = np.fmin.reduce(self.rows, None), self.highest.max()
        rests = [(self.rows == end).any(axis=1).sum() >= RESTING_DAYS for end in (lowest, highest)]
        beyond = (profile < lowest - 1) & rests[0] | (profile > highest + 1) & rests[1]
        if beyond.any():
            # A month may lack a class that an earlier one had.
            beyond &= (profile < self._extremes[0] - 1) | (profile > self._extremes[1] + 1)
        return float(beyond.sum()) / FEWEST_HOURS

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        older = np.concatenate([[np.nan], *self.past.older(self.input)])
        return np.fmin.reduce(older, initial=np.inf), np.fmax.reduce(older, initial=-np.inf)

    def _off_level(self, profile: FloatArray, sheet: Sheet) -> float:
        return self.level_score(profile, sheet) / MOST_SPREADS

    def matches(self, profile: FloatArray) -> FloatArray:
        """The correlation with the usual profile, had that come 0 to 23 hours later."""
        known = profile == profile
        swing = np.where(known, profile - known_mean(profile, -1)[..., None], 0)
        size = np.sqrt((swing * swing).sum(-1)) * (known.sum(-1) >= WHOLE_HOURS)
        return ratio(swing @ self._usual_swings.T, size[..., None])

    @cached_property
    def _usual_swings(self) -> FloatArray:
        swing = np.nan_to_num(self.usual - self.usual_mean)
        return ratio(swing, math.sqrt(swing @ swing))[_LAGS]

    def _over_meter(self, profile: FloatArray, sheet: Sheet) -> FloatArray:
        means = common_means(self.index(profile, sheet), ratio(sheet.made, sheet.clear), 1)
        told, made = (np.maximum(each, 0) + DULL_INDEX for each in means)
        return np.log(told / made)


def _hours_after_noon(profile: FloatArray, sheet: Sheet) -> FloatArray:
    """How long after the sun's the middle of the light comes; NaN unless the day is whole."""
    light = np.array([profile, sheet.sun])
    best = np.fmax.reduce(light, -1, keepdims=True)
    ours, suns = np.fmin(np.fmax(ratio(light, DAWN_SHARE * best), 0), 1)
    whole = (np.isfinite(profile) | (sheet.sun <= 0)).all(-1) & sheet.dark.any(-1)
    # A storm shortens the day at one end, where a clock moves both.
    whole &= ours.sum(-1) > WHOLE_DAYLIGHT * suns.sum(-1)
    turn = (ours @ _HANDS) * np.conj(suns @ _HANDS)
    return np.where(whole & (np.abs(turn) > 1), np.angle(turn) * HOURS / (2 * np.pi), np.nan)
