"""Find the parts that make nothing while their siblings produce.

Arrays have a row for each part, and a column for each slot of a day.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.facts.plant import Stop
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray

# The siblings tell enough once they make this share of their capacity: of panels, of turbines.
GOOD_LIGHT, GOOD_WIND = 0.1, 0.25
# A part runs if it makes over this share of its capacity, and of what its siblings make.
IDLE_SHARE, IDLE_RATIO = 0.002, 0.02
# A stop is told of once it has been seen for this long.
CONFIRMED_AFTER = 30 * MINUTE
# An hour is a dim one for a part that makes less than this of what its siblings do.
DIM_RATIO = 0.3
# No part that works is in the dark when the clear sky gives this share of the day's most.
HIGH_SUN = 0.8

# By part, a letter for each hour of the UTC day: how it did when the light was last good then.
Habits = dict[str, str]
_BRIGHT, _DIM, _UNKNOWN = "+-?"


class Siblings:
    """Each part beside those that run. `yields` are shares of the part's own capacity.

    `clear` is the clear sky's output, for panels. They may face different ways, so a part is only
    judged in the hours in which it has kept up before.
    """

    def __init__(
        self,
        sizes: Mapping[str, float],
        yields: FloatArray,
        slots: IntArray,
        clear: FloatArray | None,
        habits: Habits,
    ) -> None:
        self._parts, self._slots, self._hours = [*sizes], slots, slots % DAY // HOUR
        weights = np.array([*sizes.values()])
        working = yields > np.maximum(IDLE_RATIO * np.fmax.reduce(yields), IDLE_SHARE)
        level = weights @ np.where(working, yields, 0) / np.maximum(weights @ working, 1e-9)
        self.ratio = yields / np.maximum(level, 1e-9)
        self.runs = (yields > IDLE_SHARE) & (self.ratio > IDLE_RATIO) & (level > IDLE_RATIO)
        self._habits = np.array([[*habits.get(part, _UNKNOWN * 24)] for part in sizes])
        self.telling = np.isfinite(yields) & (level >= (GOOD_WIND if clear is None else GOOD_LIGHT))
        self.idle = self.telling & ~self.runs
        # Also in poor light, but not in the hours that are dim for it.
        self.suspect = (yields <= IDLE_RATIO * level) & (level > 0)
        if clear is not None:
            habit, high = self._habits[:, self._hours], clear >= HIGH_SUN * clear.max()
            self.suspect &= habit != _DIM
            self.idle &= (clear > 0) & ((habit == _BRIGHT) | ((habit == _UNKNOWN) & high))

    def lost(self, earlier: Sequence[Stop]) -> FloatArray:
        """The share of each part that was out: from when it last ran to when it ran again."""
        spells, out = np.cumsum(self.runs, axis=1), np.zeros(self.runs.shape, bool)
        stopped = {stop.part for stop in earlier}
        for row, part in enumerate(self._parts):
            found = [*spells[row, self.idle[row]], *[0] * (part in stopped)]
            out[row] = ~self.runs[row] & np.isin(spells[row], found) if found else False
        # It stopped and started somewhere within the slots on either side.
        edge = self.telling & (np.roll(out & self.idle, 1, 1) | np.roll(out & self.idle, -1, 1))
        return np.where(out, 1, np.where(edge, np.clip(1 - self.ratio, 0, 1), 0))

    def stops(
        self, earlier: Sequence[Stop], planned: BoolArray, live: BoolArray, held: BoolArray
    ) -> tuple[Stop, ...]:
        """Those that go on. A slot in which the plant was `held` down proves none.

        One ends where it was `planned`, and when the `live` state no longer accounts for it. Both
        of those have only the slots that have ended.
        """
        before, found = {stop.part: stop for stop in earlier}, []
        step, ended = int(self._slots[1] - self._slots[0]), len(live)
        for row, part in enumerate(self._parts):
            old = before.get(part)
            told = np.append(bool(old and old.told), live)
            breaks = np.flatnonzero(self.runs[row, :ended] | planned[row] | (told[:-1] & ~live))
            first = int(breaks[-1]) + 1 if len(breaks) else 0
            seen = self._slots[first:][(self.idle[row] & ~held)[first:]]
            if old and not len(breaks):
                found.append(Stop(part, old.since, old.seconds + len(seen) * step, bool(told[-1])))
            elif len(seen):
                found.append(Stop(part, float(seen[0]), len(seen) * step, bool(told[-1])))
        return tuple(found)

    def habits(self, sound: BoolArray) -> Habits:
        """Brought up to date from the slots in which a part was `sound`."""
        habits = self._habits.copy()
        for letter, seen in ((_BRIGHT, sound), (_DIM, sound & (self.ratio < DIM_RATIO))):
            rows, slots = np.nonzero(seen & self.telling)
            habits[rows, self._hours[slots]] = letter
        return {part: "".join(row) for part, row in zip(self._parts, habits.tolist(), strict=True)}
