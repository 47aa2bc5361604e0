"""Find meter values that aren't the plant's available output. Power is a share of capacity."""

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled, steps, windows

LOWEST_SHARE = -0.05
HIGHEST_SHARE = 1.5
FLAT_FOR, TRICKLE_FOR = 2 * HOUR, 4 * HOUR
# Below this, a steady value is an idle inverter rather than a stuck meter.
IDLE_SHARE = 0.02
DEAD_SHARE = 0.002
# Under a clear-sky output of this share, even a black sky gives something.
BRIGHT_SHARE = 0.2
# With less of the plant than this available, the rest says too little about the whole.
LEAST_AVAILABLE = 0.5


def declared(
    read: FloatArray, limit: FloatArray, available: FloatArray, live: BoolArray, plant_limit: float
) -> tuple[FloatArray, dict[str, BoolArray]]:
    """Output as if the whole plant had been available, and the faults that its state shows."""
    available = filled(available, 1.0)
    whole = read / np.maximum(available, LEAST_AVAILABLE)
    # A loss may have been overstated.
    return np.minimum(whole, np.maximum(read, plant_limit)), {
        "missing": live & np.isnan(read),
        # A reading is possible, so these are sums with a battery or a load.
        "impossible": live & ((read < 2 * LOWEST_SHARE) | (read > HIGHEST_SHARE)),
        # So low a limit says nothing of what was available.
        "curtailed": live & at_limit(read, limit, plant_limit) & (limit < IDLE_SHARE),
        "outage": live & (available < LEAST_AVAILABLE),
    }


def at_limit(read: FloatArray, limit: FloatArray, plant_limit: float) -> BoolArray:
    """Where output has reached a limit that is in force."""
    return (read >= 0.97 * limit - DEAD_SHARE) & (limit < 0.99 * plant_limit)


def without(faults: dict[str, BoolArray], share: FloatArray) -> FloatArray:
    return np.where(np.any([*faults.values()], axis=0), np.nan, share)


def lasting(condition: BoolArray, slots: int) -> BoolArray:
    """Where the condition holds for this many slots in a row."""
    run = _runs(condition & np.append(False, condition[:-1]))
    return condition & (np.bincount(run)[run] >= slots)


def longest_run(condition: BoolArray) -> int:
    """
    >>> longest_run(np.array([True, False, True, True]))
    2
    """
    return int(np.bincount(_runs(condition), condition).max())


def frozen(share: FloatArray, could_be: BoolArray, step: int) -> BoolArray:
    """Slots in which the meter repeats itself for hours.

    A flat top at the day's peak is a limit at work, and a flat trickle an idle inverter, unless
    either runs on from slots in which it `could_be` real into slots in which it could not.

    >>> frozen(np.array([0.1, 0.3, 0.3, 0.3, 0.8, 0.8, 0.8]), np.full(7, True), HOUR).astype(int)
    array([0, 1, 1, 1, 0, 0, 0])
    """
    repeats = np.abs(steps(share)) < 1e-9
    if not (share[repeats] >= DEAD_SHARE).any():
        return np.zeros(len(share), bool)
    run = _runs(repeats)
    length = np.bincount(run)[run]
    unreal = np.bincount(run, ~could_be)[run]
    # A sensor's offset is flat all night, and perhaps through a dim dawn.
    trickle = (share >= DEAD_SHARE) & (unreal > 0) & ((length - unreal) * step >= TRICKLE_FOR)
    flat = (share > IDLE_SHARE) & (~_at_peak(share) | (unreal > 0))
    return (length >= max(3, FLAT_FOR // step)) & (flat | trickle)


def frozen_in_a_sum(read: FloatArray, absurd: BoolArray, goes_on: bool, step: int) -> BoolArray:
    """Slots in which the meter repeats itself, while the battery or load added to it moves on.

    A battery may well hold the reading still, so the sum must also have been `absurd` for an hour.
    A fault that `goes_on` from the day before needs no new proof.
    """
    run = _runs(np.abs(steps(read)) < 1e-9)
    proved = (np.bincount(run, absurd)[run] * step >= HOUR) | (goes_on & (run == run[0]))
    return proved & (np.bincount(run)[run] >= max(3, FLAT_FOR // step))


def held_down(share: FloatArray, clear: FloatArray, usual_peak: float, step: int) -> BoolArray:
    """A flat top that the sun doesn't explain, well under the plant's usual peak: curtailment.

    At the usual peak it is the inverter's own limit, and real output.

    >>> clear = np.array([0.2, 0.5, 0.7, 0.8, 0.7, 0.2])
    >>> [held_down(np.minimum(clear, 0.4), clear, peak, HOUR).sum().item() for peak in (0.8, 0.4)]
    [4, 0]
    """
    width = max(3, FLAT_FOR // step)
    none, high = np.zeros(len(share), bool), _at_peak(share) & (share > 0)
    if high.sum() < width:
        return none
    runs, sun = windows(share, width), windows(clear, width)
    level = runs.mean(axis=1)
    flat = (np.ptp(runs, axis=1) < 0.006 * level) & (np.ptp(sun, axis=1) > 0.1 * sun.max(axis=1))
    flat &= windows(high, width).all(axis=1)
    flat &= (level > IDLE_SHARE) & (level < 0.85 * np.minimum(usual_peak, sun.max(axis=1)))
    return share >= 0.99 * level[flat].min() if flat.any() else none


def dead(share: FloatArray, clear: FloatArray, step: int) -> BoolArray:
    """Runs of no output that hold at least an hour of high sun."""
    if not (nothing := (share < DEAD_SHARE) & (clear > 0)).any():
        return nothing
    run = _runs(nothing & np.roll(nothing, 1))
    return nothing & (np.bincount(run, clear > BRIGHT_SHARE)[run] * step >= HOUR)


def _at_peak(share: FloatArray) -> BoolArray:
    return share >= 0.98 * filled(share, 0).max()


def _runs(continues: BoolArray) -> IntArray:
    return np.cumsum(~continues)
