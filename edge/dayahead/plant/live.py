"""The `limit` and `availability` topics: what each has said, and for how long that held."""

from collections.abc import Iterable
from math import nextafter

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.facts import AVAILABLE, LIMIT
from dayahead.facts.plant import Disproof
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.plant.course import Pieces
from dayahead.slots.streams import Streams

# A value that is sent again within this long is the same statement, and no new one.
RESTATED_WITHIN = 1.5 * HOUR
# Two values in a row are much the same if they differ by less than this share.
ALIKE = 0.1
# A change of under this share of capacity may wait for the next slot.
NOTABLE = 0.01


def until_key(variable: str) -> SeriesKey:
    """The series that has the `until` of each of a setting's messages, under the same stamp."""
    return SeriesKey(variable, part="until")


def latest_message(streams: Streams, variable: str, now: float) -> tuple[float, float]:
    """A setting's value and its `until`, as last sent by `now`. Either is NaN if there is none."""
    stamp, value = streams.latest(SeriesKey(variable), now)
    given_at, until = streams.latest(until_key(variable), now)
    return value, until if given_at == stamp else np.nan


def gist_of_live_state(streams: Streams, now: float, capacity_kw: float) -> tuple[object, ...]:
    """It changes when the forecast should follow at once, and not with each tick of a setpoint."""
    gist: list[object] = []
    for variable, whole in ((LIMIT, capacity_kw), (AVAILABLE, 1)):
        if SeriesKey(variable) in streams:
            value, until = latest_message(streams, variable, now)
            if value == value and not until <= now:
                gist += [
                    variable,
                    round(value / whole / NOTABLE),
                    until == until and until // MINUTE,
                ]
    return tuple(gist)


class Setting:
    """One topic's messages that bear on some slots, up to `now`. NaN lifts it."""

    def __init__(
        self, streams: Streams, variable: str, slots: IntArray, step: int, now: float
    ) -> None:
        self.variable, self._slots, self._step = variable, slots, step
        self._streams = streams
        self.lifted = np.inf if variable == LIMIT else 1.0
        (self._times, values), (stamps, given) = (
            streams[key].between(slots[0], nextafter(now, np.inf))
            if key in streams
            else (np.empty(0), np.empty(0))
            for key in (SeriesKey(variable), until_key(variable))
        )
        times, self._values = self._times, filled(values, self.lifted)
        self._untils = np.full(len(times), np.inf)
        self._untils[np.isin(times, stamps)] = filled(given[np.isin(stamps, times)], np.inf)
        new = np.diff(times, prepend=-np.inf) > RESTATED_WITHIN
        new[1:] |= (self._values[1:] != self._values[:-1]) | (self._untils[1:] != self._untils[:-1])
        # Each statement's first message, and when the readings ended it.
        self._firsts = np.flatnonzero(new)
        moved = np.abs(np.diff(np.minimum(self._values, 1e30), prepend=0)) > ALIKE * self._values
        self._is_alike = ((np.diff(times, prepend=-np.inf) <= RESTATED_WITHIN) & ~moved)[new]
        self._ended = np.full(len(self._firsts), np.inf)

    def recall(self, disproofs: Iterable[Disproof]) -> None:
        """End what the readings of earlier days have ended."""
        for each in (each for each in disproofs if each.variable == self.variable):
            for message in np.flatnonzero(
                (self._times == each.heard) & (self._values == each.value)
            ):
                self._ended[np.searchsorted(self._firsts, message, "right") - 1] = each.at

    def contradict(self, slots: BoolArray, now: float) -> None:
        """End each statement at the first of these slots in which it was in force."""
        starts, against = self._times[self._firsts], np.append(self._slots[slots], np.inf)
        first = against[np.searchsorted(against + self._step, starts, "right")]
        hit = (first < self._ends) & (self._values[self._firsts] != self.lifted)
        self._ended = np.where(hit, np.maximum(first, starts), self._ended)
        # A setpoint that wavers, or renews its `until`, must not come back with each message.
        newer = np.searchsorted(starts, slot := now // self._step * self._step)
        if (
            0 < newer < len(starts)
            and slot - self._step in against
            and self._is_alike[newer:].all()
        ):
            self._ended[newer:] = (
                self._ended[newer - 1] if self._values[-1] != self.lifted else np.inf
            )

    def course(self) -> tuple[Pieces, FloatArray]:
        """The slots in pieces, and the value in each."""
        starts, ends = self._times[self._firsts], self._ends
        pieces = Pieces(self._slots, self._step, np.append(starts, ends))
        # The place before the first is the last, which is made to say nothing.
        latest = np.searchsorted(starts, pieces.starts, "right") - 1
        holds = pieces.starts < np.append(ends, -np.inf)[latest]
        return pieces, np.where(
            holds, np.append(self._values[self._firsts], 0)[latest], self.lifted
        )

    def in_force(self, now: float) -> tuple[float, float] | None:
        """The value that holds now, and its `until`, which is infinite if it gave none."""
        if not len(self._times) or self._values[-1] == self.lifted or self._ends[-1] <= now:
            return None
        return float(self._values[-1]), float(self._untils[-1])

    def zeros(self, now: float) -> list[float]:
        """When it has lately fallen to zero."""
        stream = self._streams[SeriesKey(self.variable)]
        times, values = stream.between(now - 2 * DAY, nextafter(now, np.inf))
        return [*times[(values == 0) & (np.append(np.nan, values[:-1]) != 0)].tolist()]

    def disproof(self, now: float) -> Disproof | None:
        """For as long as the topic has said nothing else, and the value would have held."""
        if not len(self._times) or self._ended[-1] == np.inf or self._untils[-1] <= now:
            return None
        value, at, heard = self._values[-1], self._ended[-1], self._times[-1]
        return Disproof(self.variable, float(value), float(at), float(heard))

    @property
    def _ends(self) -> FloatArray:
        replaced = np.append(self._times[self._firsts][1:], np.inf)[: len(self._firsts)]
        return np.minimum(np.minimum(replaced, self._untils[self._firsts]), self._ended)
