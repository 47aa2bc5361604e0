"""Notice that the plant itself has changed: strings lost or repaired, or panels added.

Cloud hides a plant's strength, and haze and shade take more of some hours than of others. So it
is judged on clear days: those that the weather said would be bright, and whose curve has the usual
shape at whatever height. A change is a step in that height, from one clear day to the next.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dayahead.facts import Change
from dayahead.numerics.arrays import FloatArray, IntArray, known_quantile, ratio
from dayahead.numerics.samples import sample_median, sample_quantile
from dayahead.numerics.shapes import parts_of_day

JUDGED_DAYS, KEPT_CHANGES = 60, 24
PARTS, FEWEST_PARTS = 5, 3
# A slot says too little under this share of the day's best, and a day under this share of capacity.
DIM_SHARE, LEAST_CLEAR = 0.2, 0.1
# A day is bright if the weather promised this share of what it does on the brightest.
BRIGHT_SHARE = 0.8
# How far a clear day's parts may differ, and clear days' heights on one side of a step.
PARTS_AGREE, DAYS_AGREE = 0.15, 0.12
# After a large step, they may differ by this share of it.
STEP_SHARE = 0.35
# The height before a step is that of so many clear days. Across a longer gap, it could be a slope.
REFERENCE_DAYS, FEWEST_REFERENCE_DAYS, LONGEST_GAP_DAYS = 6, 2, 21
# The least factor of a step, up or down, and the clear days and bright days that must show it.
STEPS = ((1.5, 2, 3), (1.5, 1, 5), (1.18, 4, 7))
# A step shows within so many days, and parts the clear days by this factor. A drift does neither.
LATEST_DAYS, LEAST_GAP = 25, 1.1
# No day exceeds a clear one by this factor. After a loss, one that does shows a repair.
CEILING = 1.25
# A smaller factor will do, if two days in a row exceed their weather's promise by this one.
LEAST_RISE, SURPRISE = 1.1, 1.65
# Beyond this factor, the physical model did not fit the plant even before the step.
MISFIT = 1.25
# The best hours of at least so many days are those above this quantile.
PEAK_DAYS, PEAK_LEVEL = 6, 0.85
# With no clear day, a loss shows when no hour of so many bright days reaches this share of those.
SUNK_BRIGHT_DAYS, SUNK_SHARE = 4, 0.65


class Strength(NamedTuple):
    """A day's clear-sky index in a few parts, and the index that its weather promised."""

    day: int
    parts: FloatArray
    promised: float

    @classmethod
    def of(cls, day: int, power: FloatArray, clear: FloatArray, modelled: FloatArray) -> Self:
        power = np.where(
            (clear > DIM_SHARE * clear.max()) & (clear.max() > LEAST_CLEAR), power, np.nan
        )
        return cls(day, parts_of_day(power, clear, PARTS), promised_index(modelled, clear))


def promised_index(modelled: FloatArray, clear: FloatArray) -> float:
    return float(ratio(modelled[clear > 0].sum(), clear.sum()))


def strengths(changes: Sequence[Change]) -> FloatArray:
    """The plant's at first, which is 1, and after each change."""
    return np.array([1.0, *(change.factor for change in changes)]).cumprod()


def shortfall(changes: Sequence[Change]) -> float:
    """The plant's strength now, as a share of the most that it has had.

    >>> shortfall([Change(since=1, seen=3, factor=f, gain=f) for f in (2.0, 0.5, 1.5)])
    0.75
    """
    each = strengths(changes)
    return float(each[-1] / each.max())


def next_change(days: Sequence[Strength], known: Sequence[Change]) -> Change | None:
    """A step that shows with the last of these days. They are scaled by the `known` ones."""
    usable = [day for day in days if np.isfinite(day.parts).sum() >= FEWEST_PARTS]
    if len(usable) <= FEWEST_REFERENCE_DAYS or usable[-1] is not days[-1]:
        return None
    heights = _Heights(usable, known[-1].since if known else 0)
    short = shortfall(known)
    return heights.repair(short) or heights.step(short) or heights.sunk()


def with_next_change(days: Sequence[Strength], known: tuple[Change, ...]) -> tuple[Change, ...]:
    """The known changes, and any that shows with the last of these days.

    A loss is first sized from a clear day or two. At its repair, all its days can size it. Else
    they would be scaled back too far or too little, and mislead for weeks.
    """
    if (change := next_change(days, known)) is None:
        return known
    if known and (loss := known[-1]).factor < 1 and np.isclose(loss.factor * change.factor, 1):
        weak = _peak(days, loss.since, change.since)
        before = _peak(days, loss.since - LONGEST_GAP_DAYS, loss.since)
        if abs(np.log(error := weak / before)) < np.log(CEILING):
            known = (*known[:-1], loss.replacing(factor=loss.factor * error))
            change = change.replacing(factor=change.factor / error)
    return (*known, change)[-KEPT_CHANGES:]


def _peak(days: Sequence[Strength], first: int, end: int) -> float:
    """The index of these days' best hours; NaN if the days are too few."""
    parts = np.concatenate([[], *(day.parts for day in days if first <= day.day < end)])
    parts = parts[parts > 0]
    return float(sample_quantile(parts, PEAK_LEVEL)) if len(parts) >= PEAK_DAYS * PARTS else np.nan


class _Heights:
    """Each day's height over the physical model's, and which of the days were clear."""

    def __init__(self, days: Sequence[Strength], not_before: int) -> None:
        self._strengths, self._not_before = days, not_before
        self._days = np.array([day.day for day in days])
        promised = np.array([day.promised for day in days])
        brightest = known_quantile(promised[:, None], 0.9)
        self._promised = np.nan_to_num(ratio(promised, brightest), nan=1.0)
        parts = np.array([day.parts for day in days])
        rough = known_quantile(parts.T, 0.5)
        bright = (self._promised >= BRIGHT_SHARE) & (rough > 0)
        if not np.isfinite(promised).any():
            bright &= rough > 0.3 * rough.max()
        shapes = ratio(parts, rough[:, None])[bright][-JUDGED_DAYS // 3 :]
        parts = ratio(parts, known_quantile(shapes, 0.5) if len(shapes) else 1.0)
        self._height = np.nan_to_num(known_quantile(parts.T, 0.5))
        even = np.fmin.reduce(parts, 1) > (1 - PARTS_AGREE) * np.fmax.reduce(parts, 1)
        # With no forecast, only a clear day is known to have been bright.
        self._bright = bright & (even | np.isfinite(promised))
        self._clear: IntArray = np.flatnonzero(bright & even)

    def repair(self, short: float) -> Change | None:
        """Cloud can't fake it, so one day will do. Unless that is clear, it counts as whole."""
        today, before = len(self._days) - 1, self._clear[self._clear < len(self._days) - 1]
        if short * CEILING > 1 or not len(before):
            return None
        usual = float(sample_median(self._height[before[-REFERENCE_DAYS:]]))
        surprising = (self._height > SURPRISE * usual * self._promised)[-2:].all()
        if (rise := self._height[today] / usual) < (LEAST_RISE if surprising else CEILING):
            return None
        factor = _snapped(rise, short) if today in self._clear else 1 / short
        return self._change(before[-1], today, usual, factor, factor)

    def step(self, short: float) -> Change | None:
        clear, height, days = self._clear, self._height, self._days
        for count in range(FEWEST_REFERENCE_DAYS, len(clear)):
            before, after = clear[max(count - REFERENCE_DAYS, 0) : count], clear[count:]
            last, first = before[-1], after[0]
            recent = days[first] >= max(self._not_before, days[-1] - LATEST_DAYS)
            if not recent or days[first] - days[last] > LONGEST_GAP_DAYS:
                continue
            usual, now = (float(sample_median(height[each])) for each in (before, after))
            size = max(now / usual, usual / now)
            needed = [bright for least, n, bright in STEPS if size > least and len(after) >= n]
            if not needed:
                continue
            # The step is here, and the lower side never came near the higher.
            lower, upper = (after, before[-3:]) if now < usual else (before, after)
            weaker = height[first:] if now < usual else height[: last + 1]
            if (
                np.abs(np.log(height[after] / now)).max()
                < max(DAYS_AGREE, STEP_SHARE * np.log(size))
                and height[upper].min() > LEAST_GAP * height[lower].max()
                and weaker.max() < min(np.sqrt(now * usual) * 1.03, CEILING * min(now, usual))
            ):
                factor = _snapped(now / usual, short)
                # A fit that was made after the step has taken in some of it already.
                taken_in = not 1 / MISFIT < usual < MISFIT and (usual - 1) * (factor - 1) < 0
                change = self._change(last, first, usual, factor, now if taken_in else factor)
                # Bright days between the last clear one and the step are no evidence of it.
                if self._bright[days >= change.since].sum() >= min(needed):
                    return change
        return None

    def sunk(self) -> Change | None:
        """A large loss in a spell that has no clear day. Broken cloud lets the sun through too."""
        days, today = self._strengths, int(self._days[-1])
        best = np.array([np.nanmax(day.parts) for day in days])
        for at in range(max(len(days) - LATEST_DAYS, PEAK_DAYS), len(days) - PEAK_DAYS + 1):
            first = days[at].day
            if (
                first <= self._not_before
                or best[at:].max() >= best[at - 1]
                or self._bright[at:].sum() < SUNK_BRIGHT_DAYS
            ):
                continue
            before = _peak(days, first - LONGEST_GAP_DAYS, first)
            if best[at:].max() < SUNK_SHARE * before <= best[at - 1] and before < MISFIT:
                parts = np.array([day.parts for day in days[at:]])[self._bright[at:]]
                factor = float(sample_quantile(parts[~np.isnan(parts)], PEAK_LEVEL)) / before
                if factor > 0:
                    return Change(since=first, seen=today, factor=factor, gain=factor)
        return None

    def _change(self, last: int, first: int, usual: float, factor: float, gain: float) -> Change:
        """The step lies after the day `last`, and by `first`. Dull days' weather says where."""
        height = self._height / usual
        logs = np.log(np.maximum(height, 0.01) / np.maximum(self._promised, 0.05))
        # A day may fall short of its weather for many reasons, but hardly exceeds its ceiling.
        old, new = (np.abs(logs - np.log(h)) + 10 * (height > CEILING * h) for h in (1, factor))
        start = min(range(last + 1, first + 1), key=lambda at: old[:at].sum() + new[at:].sum())
        since = max(self._days[start], self._not_before)
        return Change(since=since, seen=self._days[-1], factor=factor, gain=gain)


def _snapped(factor: float, short: float) -> float:
    """A gain that is near to making up for a loss has made up for it."""
    return (
        1 / short if factor > 1 > short and abs(np.log(factor * short)) < 2 * DAYS_AGREE else factor
    )
