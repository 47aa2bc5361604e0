"""The charge for a deviation, and the curve that costs least under it."""

from datetime import datetime

import numpy as np

from dayahead.basics.timeline import HOUR, Timeline
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.nomination import Rule

USUAL_TOLERANCE = 0.1
# A squared error is divided by the capacity in service, which may be none.
_LEAST_CAPACITY_KW = 1e-3


def charge_an_hour(
    rule: Rule, nominated_kw: FloatArray, short_kw: FloatArray, capacity_kw: FloatArray
) -> FloatArray:
    """What falling short by so much costs in an hour. A surplus is a negative shortfall.

    >>> rule = Rule(bands=[{"from": 0.1, "short": 1, "long": 0}, {"from": 0.2, "short": 3, "long": 2}])
    >>> charge_an_hour(rule, np.full(3, 50), np.array([5.0, 25, -25]), np.full(3, 100.0)).round(6)
    array([ 0., 25., 10.])
    """  # noqa: E501
    if rule.squared:
        return rule.squared * short_kw**2 / np.maximum(capacity_kw, _LEAST_CAPACITY_KW)
    starts, short, long = _steps(rule)
    free_kw = starts * _base_kw(rule, nominated_kw, capacity_kw)
    return short @ np.maximum(short_kw - free_kw, 0) + long @ np.maximum(-short_kw - free_kw, 0)


def tolerance_kw(rule: Rule, nominated_kw: FloatArray, capacity_kw: FloatArray) -> FloatArray:
    """The deviation that counts as inside the band of tolerance. NaN if that has no measure."""
    charged = (band.start for band in rule.bands if band.short or band.long)
    share = rule.tolerance or next(charged, 0) or USUAL_TOLERANCE
    return share * (np.abs(nominated_kw) if rule.against == "nomination" else capacity_kw)


def weights_of(rule: Rule, times: IntArray, timeline: Timeline) -> FloatArray:
    """Each slot's weight in the charge. Of periods that overlap, the last counts."""

    def weight_at(moment: int) -> float:
        local = datetime.fromtimestamp(moment, timeline.zone)
        return next((each.weight for each in reversed(rule.weights) if each.covers(local)), 1.0)

    if not rule.weights:
        return np.ones(len(times))
    return np.array([[*map(weight_at, row)] for row in timeline.moments_in(times)]).mean(axis=1)


def cheapest_kw(
    rule: Rule,
    percentiles_kw: FloatArray,
    expected_kw: FloatArray,
    capacity_kw: FloatArray,
    is_load: bool = False,
) -> FloatArray:
    """For each row, the nomination with the least mean charge over its percentiles.

    Of those that cost the same, it is the nearest to `expected_kw`. A weight by time of day
    multiplies all of a slot's costs alike, so plays no part here.

    >>> rule, even = Rule(bands=[{"short": 3, "long": 1}]), np.arange(1.0, 100)[None]
    >>> cheapest_kw(rule, even, np.array([50.0]), np.array([100.0]))
    array([25.])
    """
    if rule.squared:
        return percentiles_kw.mean(axis=1)
    chosen = expected_kw.copy()
    if not rule.bands:
        return chosen
    starts, short, long = _steps(rule)
    # A load falls short by using more.
    below, above = (long, short) if is_load else (short, long)
    for row in np.flatnonzero(np.ptp(percentiles_kw, axis=1) > 0):
        outcomes = percentiles_kw[row]
        # The mean charge is piecewise linear, and bends only where a band's edge meets an outcome.
        if rule.against == "nomination":
            bends = outcomes / (1 - starts), outcomes / (1 + starts)
        else:
            free_kw = starts * np.nan_to_num(capacity_kw[row])
            bends = outcomes + free_kw, outcomes - free_kw
        tried = np.append(bends, expected_kw[row]).clip(outcomes[0], outcomes[-1])
        free_kw = starts * _base_kw(rule, tried, capacity_kw[row])
        cost = below @ _mean_below(outcomes, tried - free_kw)
        cost += above @ _mean_below(-outcomes[::-1], -tried - free_kw)
        best = tried[cost <= cost.min() + 1e-9 * np.ptp(cost)]
        chosen[row] = best[np.abs(best - expected_kw[row]).argmin()]
    return chosen


def block_starts(times: IntArray, timeline: Timeline, block: int) -> IntArray:
    """For each slot, the start of its settlement block. Blocks count from the start of the day."""
    days = range(timeline.day_of(times[0]), timeline.day_of(times[-1]) + 1)
    midnights = np.array([*map(timeline.day_start, days)])
    return times - (times - midnights[np.searchsorted(midnights, times, "right") - 1]) % block


def block_means(values: FloatArray, blocks: IntArray) -> FloatArray:
    """Each row becomes the mean of its block's rows, and is NaN if one of those is.

    >>> block_means(np.array([1.0, 3, 5]), np.array([0, 0, 60]))
    array([2., 2., 5.])
    """
    firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
    counts = np.diff(firsts, append=len(blocks))
    return np.repeat((np.add.reduceat(values, firsts).T / counts).T, counts, axis=0)


def per_kw(unit: str, block: int) -> float:
    """What turns a block's mean power in kW into a file's unit."""
    return {"W": 1e3, "k": 1.0, "M": 1e-3}[unit[0]] * (block / HOUR if unit.endswith("h") else 1)


def _steps(rule: Rule) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A column of the bands' starts, and by how much each band raises the two rates."""
    table = np.array([(band.start, band.short, band.long) for band in rule.bands]).reshape(-1, 3)
    short, long = np.diff(table[:, 1:], axis=0, prepend=0).T
    return table[:, :1], short, long


def _base_kw(rule: Rule, nominated_kw: FloatArray, capacity_kw: FloatArray) -> FloatArray:
    # Only a rule whose one band starts at zero is allowed without a capacity.
    return np.abs(nominated_kw) if rule.against == "nomination" else np.nan_to_num(capacity_kw)


def _mean_below(ordered: FloatArray, limits: FloatArray) -> FloatArray:
    """The mean of max(limit - outcome, 0) over the outcomes, for each limit."""
    count = np.searchsorted(ordered, limits)
    return (count * limits - np.append(0, np.cumsum(ordered))[count]) / len(ordered)
