"""The cloud that is coming, from the output of neighbouring plants (Hsu 2018, 3.3)."""

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.memory.library import WEATHER_PARTS, DayTable
from dayahead.numerics.arrays import (
    FloatArray,
    IntArray,
    bridged,
    even_overlaps,
    filled,
    known_mean,
    known_quantile,
    ratio,
)

# A neighbour's envelope is this quantile of its output over our clear-sky curve, on recent days.
ENVELOPE_DAYS, FEWEST_DAYS, ENVELOPE_LEVEL = 21, 3, 0.9
# Output is cut off at this multiple of the envelope.
HIGHEST_OVER_ENVELOPE = 1.3
# The past that is matched: this long, but within these numbers of slots.
MATCHED_SECONDS, FEWEST_MATCHED_SLOTS, MOST_MATCHED_SLOTS = 3 * HOUR, 5, 12
# Below this share of capacity, clear-sky output is too small to divide by.
_DIM = 0.05
# Added to a window's spread before dividing by it, so that a steady sky's noise is not a pattern.
_STEADY = 0.05


def cloud_cover(
    name: str, power: FloatArray, clear: FloatArray, table: DayTable, today: int
) -> FloatArray:
    """A neighbour's cloud cover, 1 - power / envelope: 0 under a clear sky and 1 with no output.

    The envelope is the neighbour's own, so its size, tilt and unit of power don't matter.
    """

    def gains() -> FloatArray:
        days = [p for p in table.made_from if p.day < today and name in p.record.observed][
            -ENVELOPE_DAYS:
        ]
        if len(days) < FEWEST_DAYS:
            return np.full(WEATHER_PARTS, np.nan)
        ours = np.array(
            [past.clear @ even_overlaps(len(past.clear), WEATHER_PARTS) for past in days]
        )
        theirs = np.array([past.record.observed[name] for past in days])
        return bridged(known_quantile(ratio(theirs, ours * (ours > _DIM)), ENVELOPE_LEVEL))

    slots, parts = (np.arange(0.5, count) / count for count in (len(clear), WEATHER_PARTS))
    envelope = np.interp(slots, parts, table.once((name, today), gains)) * clear * (clear > _DIM)
    return 1 - np.clip(ratio(power, envelope), 0, HIGHEST_OVER_ENVELOPE)


def warping_costs(own: FloatArray, other: FloatArray) -> FloatArray:
    """The least cost of matching all of `own` with `other` up to each of its places.

        D[i, j] = |own[i] - other[j]| + min(D[i-1, j], D[i-1, j-1], D[i, j-1])

    This is dynamic time warping (Hsu 2018, 3.3.1), and the result is the last row of D.

    >>> warping_costs(np.array([0.0, 0, 1, 0]), np.array([0.0, 1, 0, 5]))
    array([1., 1., 0., 5.])
    """
    gaps = np.abs(own[..., :, None] - other[..., None, :])
    costs = gaps[..., 0, :].cumsum(axis=-1)
    for row in range(1, gaps.shape[-2]):
        summed = gaps[..., row, :].cumsum(axis=-1)
        above = np.minimum(costs, np.concatenate([costs[..., :1], costs[..., :-1]], axis=-1))
        # A step along the row is a running minimum, once the row's own sum is taken out.
        costs = summed + np.minimum.accumulate(above + gaps[..., row, :] - summed, axis=-1)
    return costs


def warped(
    own: FloatArray,
    clouds: FloatArray,
    origins: IntArray,
    slots_ahead: IntArray,
    count: int,
    step: int,
) -> tuple[FloatArray, FloatArray]:
    """The lag and the coming cloud of the `count` most similar neighbours (Hsu 2018, 3.3.2).

    Lags are in slots, origins by neighbours, most similar first. Clouds are origins by neighbours
    by slots ahead. `step` is in seconds. Only slots before the origin are matched. Where too few
    neighbours have a reading in the last of those slots, the rest is NaN.
    """
    lags, coming = (
        np.full((len(origins), count), np.nan),
        np.full((len(origins), count, len(slots_ahead)), np.nan),
    )
    if not len(clouds) or not count:
        return lags, coming
    width = int(np.clip(MATCHED_SECONDS // step, FEWEST_MATCHED_SLOTS, MOST_MATCHED_SLOTS))
    places = origins[:, None] + np.arange(-width, 0)
    theirs = clouds[:, places].swapaxes(0, 1)
    costs = warping_costs(_z_scores(own[places])[:, None], _z_scores(theirs))
    # The end is left open: if the neighbour is ahead of us, its last slots are still to come here.
    costs = (costs / (width + np.arange(1, width + 1)))[..., ::-1][..., : width // 2 + 1]
    distance = np.where(np.isfinite(theirs[..., -1]), costs.min(axis=2), np.inf)
    order, rows = (
        np.argsort(distance, axis=1, kind="stable")[:, :count],
        np.arange(len(origins))[:, None],
    )
    lag, reporting = costs.argmin(axis=2)[rows, order], np.isfinite(distance[rows, order])
    chosen = theirs[rows, order]
    mapped = np.take_along_axis(
        chosen, np.minimum(width - lag[..., None] + slots_ahead, width - 1), 2
    )
    lags[:, : order.shape[1]] = np.where(reporting, lag, np.nan)
    coming[:, : order.shape[1]] = np.where(
        reporting[..., None], filled(mapped, chosen[..., -1:]), np.nan
    )
    return lags, coming


def _z_scores(windows: FloatArray) -> FloatArray:
    centred = filled(windows - known_mean(windows, -1)[..., None], 0.0)
    return centred / (centred.std(axis=-1, keepdims=True) + _STEADY)
