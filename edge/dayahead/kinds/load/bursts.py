"""Tell a rare large load, such as a car's charging, from the load that can be forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, Timeline
from dayahead.facts import Day
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.kinds.load.cleaning import clean_day
from dayahead.numerics.arrays import BoolArray, FloatArray, filled, known_quantile, moving_max

FEWEST_DAYS = 3
# A load is a habit if it was there, within this long of its time, on a quarter of the days...
HABIT_LEVEL, HABIT_REACH = 0.75, HOUR
# ...or at one time on both days of one of these pairs, in days ago.
REPEATS = ((1, 2), (6, 7), (7, 8), (7, 14), (7, 21), (14, 21))
# Where such loads fill this share of the slots at other times, a repeat is only chance.
MOST_SCATTERED = 0.015
# What takes more of a day is a change of level, and what has more of the energy is the site's work.
LONGEST, MOST_OF_ENERGY = 14 * HOUR, 0.8
USUAL_DAYS = 14


def clean_day_of_bursts(
    timeline: Timeline, capacity: float, day: int, measured: Measured
) -> Cleaned:
    cleaned = clean_day(timeline.step, capacity, day, measured)
    if (kw := bursts_in(timeline, day, cleaned.share * capacity, measured.months)) is None:
        return cleaned
    return replace(cleaned, share=cleaned.share - kw / capacity, bursts=kw / capacity)


def bursts_in(
    timeline: Timeline, day: int, kw: FloatArray, earlier: Sequence[Day]
) -> FloatArray | None:
    """What each slot has above the site's own load, in kW. None if no slot has anything.

    A burst passes the habit at its time of day by more than the habit's own daily peak.
    """
    step = timeline.step
    whole = [past for past in earlier if len(past.power_kw) * step == DAY]
    if len(whole) < FEWEST_DAYS:
        return None
    read, places = np.array([past.read_kw for past in whole]), timeline.clock(day) // step
    habit = moving_max(known_quantile(read, HABIT_LEVEL), HABIT_REACH // step)
    peak = np.fmax.reduce(np.abs(habit))
    if not (kw > habit[places] + peak).any():
        return None
    if read[large := read > habit + peak].sum() > MOST_OF_ENERGY * np.nansum(np.abs(read)):
        return None
    by_age = {day - past.day: row for past, row in zip(whole, read, strict=True)}
    for pair in (pair for pair in REPEATS if by_age.keys() >= {*pair}):
        repeated = moving_max(np.minimum(*(by_age[age] for age in pair)), HABIT_REACH // step)
        if large[:, ~(repeated > habit + peak)].sum() < MOST_SCATTERED * large.size:
            habit = np.fmax(habit, repeated)
    if (by_age.get(1, habit) > habit + peak).sum() * step > LONGEST:
        habit = np.fmax(habit, by_age[1])
    found = kw > habit[places] + peak
    if not 0 < found.sum() * step <= LONGEST:
        return None
    # It seldom starts and ends with a slot.
    found = (moving_max(1.0 * found, 1) > 0) & (kw > habit[places] + peak / 4)
    usual = known_quantile(np.array([past.power_kw for past in whole[-USUAL_DAYS:]]), 0.5)
    usual = filled(usual, habit)[places]
    return np.where(found, np.maximum(kw - usual - _last_known(kw - usual, found), 0), 0)


def _last_known(values: FloatArray, hidden: BoolArray) -> FloatArray:
    """From earlier places only, so that a finished day is as it was seen while it lasted."""
    known = np.append(True, np.isfinite(values) & ~hidden)
    return np.append(0, values)[np.maximum.accumulate(np.arange(len(known)) * known)][1:]
