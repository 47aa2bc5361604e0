"""Turn readings of any rate into time-weighted slot means."""

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import HOUR
from dayahead.numerics.arrays import FloatArray, IntArray, distinct, ratio, windows

# The number of earlier gaps from which a reading's cadence is judged.
CADENCE_GAPS = 6
MIN_COVERAGE = 0.5
# A meter that publishes on change may rest through a winter night, but no longer.
LONGEST_UNCHANGED = 18 * HOUR


def hold_until(times: FloatArray, end: float, step: int) -> FloatArray:
    """When each reading stops counting.

    A reading holds until the next, unless that takes longer than both a slot and 1.5 times the
    meter's cadence. Then the meter was silent, and the reading holds for one cadence.
    """
    gaps = _gaps(times, end)
    if (gaps <= step).all():
        return times + gaps
    earlier = np.concatenate([np.full(CADENCE_GAPS, np.inf), gaps[:-1]])
    cadence = windows(earlier, CADENCE_GAPS).min(axis=1)
    cadence = np.where(cadence <= 1.1 * HOUR, cadence, step)
    return times + np.where(gaps <= np.maximum(step, 1.5 * cadence), gaps, cadence)


def _gaps(times: FloatArray, end: float) -> FloatArray:
    return np.concatenate((times[1:], [end])) - times


def interval_means(
    starts: FloatArray,
    ends: FloatArray,
    values: FloatArray,
    edges: FloatArray,
    min_coverage: float = MIN_COVERAGE,
) -> FloatArray:
    """Mean of a step function between each pair of edges; NaN where too little is covered.

    >>> starts, ends = np.array([0.0, 10.0]), np.array([10.0, 20.0])
    >>> interval_means(starts, ends, np.array([3.0, 6.0]), np.array([0.0, 15.0, 30.0]))
    array([ 4., nan])
    """
    if not len(starts):
        return np.full(len(edges) - 1, np.nan)
    # Summed piece by piece rather than from a running total, so that no mean depends, even in
    # its last bit, on the values outside its own interval.
    cuts = distinct(np.concatenate([starts, ends, edges]))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    source = np.searchsorted(starts, cuts[:-1], "right") - 1
    covered = (source >= 0) & (cuts[:-1] < ends[source]) & np.isfinite(values[source])
    target = np.searchsorted(edges, cuts[:-1], "right")[covered] - 1
    share = np.diff(cuts)[covered] / np.diff(edges)[target]
    coverage = np.bincount(target, share, len(edges) - 1)
    total = np.bincount(target, share * values[source[covered]], len(edges) - 1)
    return np.where(coverage >= min_coverage, ratio(total, coverage), np.nan)


def on_slots(
    starts: FloatArray, values: FloatArray, slots: IntArray, step: int
) -> FloatArray | None:
    """Values that last a slot each, in their places. None unless they start with their slots."""
    if (starts % step).any():
        return None
    placed, places = np.full(len(slots), np.nan), ((starts - slots[0]) // step).astype(int)
    inside = (places >= 0) & (places < len(slots))
    placed[places[inside]] = values[inside]
    return placed


def slot_means(
    key: SeriesKey,
    times: FloatArray,
    values: FloatArray,
    slots: IntArray,
    step: int,
    end: float,
    hold: FloatArray | float | None = None,
) -> FloatArray:
    """The means of consecutive slots, from ordered readings before `end`.

    `hold` is for a series that is sent only when it changes: a reading may last that long.
    """
    if not len(times):
        return np.full(len(slots), np.nan)
    if hold is None and not key.is_angle and (_gaps(times, end) == step).all():
        placed = on_slots(times, values, slots, step)
        if placed is not None:
            return placed
    ends = (
        hold_until(times, end, step)
        if hold is None
        else times + np.minimum(_gaps(times, end), hold)
    )
    edges = np.append(slots, slots[-1] + step).astype(float)
    if not key.is_angle:
        return interval_means(times, ends, values, edges)
    east, north = (
        interval_means(times, ends, part(np.radians(values)), edges) for part in (np.sin, np.cos)
    )
    return np.degrees(np.arctan2(east, north)) % 360
