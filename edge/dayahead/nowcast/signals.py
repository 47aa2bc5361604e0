"""What the latest readings say about the curve's error in the next hours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.memory.recent import Recent
from dayahead.memory.situation import LOOK_BACK
from dayahead.numerics.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    clipped,
    filled,
    known_mean,
    steps,
)
from dayahead.numerics.quantiles import MEDIAN

NEIGHBOURS = 4

# A member for the next hours. It gives a row for each origin, and a column for each slot ahead.
ShortTerm = Callable[[Recent, IntArray, IntArray], FloatArray]


@dataclass(frozen=True)
class Signals:
    """Origins by slots ahead, as shares of capacity. The names in `values` are stored."""

    values: dict[str, FloatArray]
    base: FloatArray
    spread: FloatArray
    # For each origin, whether there was anything to go by.
    usable: BoolArray
    # For each slot ahead, the lowest that a correction may go; NaN for no bound.
    least: FloatArray | float = np.nan


def signals(
    recent: Recent, base: FloatArray, scale: FloatArray, origins: IntArray, slots_ahead: IntArray,
    members: Mapping[str, ShortTerm],
) -> Signals:  # fmt: skip
    """`base` is the quantiles to correct and `scale` the envelope, on the slots of `recent`."""
    step, median = recent.kind.timeline.step, base[:, MEDIAN]
    hour, targets = HOUR // step, origins[:, None] + slots_ahead
    size, top = scale[targets], np.nanmax(scale, initial=1e-12)
    seen = np.isfinite(recent.power + median) & (scale > 0.04 * top)

    def before(values: FloatArray, slots: int) -> FloatArray:
        """Over the last slots, as a share of the envelope. It leans to 0 in little light."""
        places = origins[:, None] + np.arange(-slots, 0)
        known = seen[places] & np.isfinite(values[places])
        total, light = (np.where(known, each[places], 0).sum(axis=1) for each in (values, scale))
        return (total / (light + 0.04 * top * slots))[:, None]

    miss, width = recent.power - median, base[:, MEDIAN + 4] - base[:, MEDIAN - 4]
    last, lately = before(miss, 1), before(miss, max(hour, 2))
    uncertainty = clipped(width[targets] / np.maximum(size, 1e-12), 0, 1)
    own = np.where(seen, recent.index, np.nan)[origins - 1]
    sky = recent.sky[origins - 1]
    expected = (median / np.maximum(scale, 1e-12))[origins - 1]
    clouds = known_mean(recent.upwind(origins, slots_ahead, NEIGHBOURS)[1], axis=1)
    held = before(recent.power, 1) - median[targets] / np.maximum(size, 1e-12)
    held = np.where(seen[origins - 1, None], held, 0)
    shares = {
        "last": last,
        "hour": lately,
        "hours": before(miss, LOOK_BACK // step),
        "shortfall": np.minimum(lately, 0),
        "hour in doubt": lately * uncertainty,
        "held": held,
        "held in doubt": held * uncertainty,
        "skew": (base[targets, 2:-2].mean(axis=2) - median[targets]) / np.maximum(size, 1e-12),
        "hour in good light": lately * (scale[origins - 1] / top)[:, None],
        "bias": np.ones(size.shape),
        "bias when bright": median[targets] / np.maximum(size, 1e-12),
        "sky": (sky - own)[:, None],
        "sky trend": (
            sky - known_mean(recent.sky[origins[:, None] + np.arange(-max(hour, 2), 0)], 1)
        )[:, None],
        "sky alone": np.where(np.isnan(own), sky - expected, 0)[:, None],
        "neighbours": 1 - clouds - filled(own, expected)[:, None],
    }
    values = {name: share * size for name, share in shares.items()}
    values |= {
        name: ahead(recent, origins, slots_ahead) - median[targets]
        for name, ahead in members.items()
    }
    unrest = before(np.abs(steps(miss)), 2 * hour)
    fresh = seen[origins[:, None] + np.arange(-2 * hour, 0)].any(axis=1)
    near = np.exp(-slots_ahead * step / (1.5 * HOUR)) * fresh[:, None]
    spread = (
        (0.4 - 0.27 * near) * width[targets] + (0.25 + 0.6 * near) * unrest * size + 0.01 * size
    )
    lately_seen = seen[np.maximum(origins[:, None] + np.arange(-20 * hour, 0), 0)].any(axis=1)
    usable = lately_seen | np.isfinite(sky) | np.isfinite(clouds[:, 0])
    return Signals(
        {name: filled(v, 0.0) for name, v in values.items()}, median[targets], spread, usable
    )
