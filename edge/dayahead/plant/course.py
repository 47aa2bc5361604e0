"""The plant's state through some slots, and what it leaves of the whole plant's output."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dayahead.facts import Period
from dayahead.numerics.arrays import FloatArray, IntArray, distinct


class Losses(NamedTuple):
    """The shares of the plant that are out, by who says so. Several may tell of one loss."""

    # By metered part: what calendars declare, and what its readings show.
    located: Mapping[str, FloatArray]
    stopped: Mapping[str, FloatArray]
    # What calendars declare, of no metered part; and what the `availability` topic says.
    unlocated: FloatArray
    live: FloatArray

    @property
    def in_parts(self) -> FloatArray:
        """What is known to be out in the metered parts, each counted once."""
        names = sorted({*self.located, *self.stopped})
        each = (np.maximum(self.located.get(n, 0), self.stopped.get(n, 0)) for n in names)
        return sum(each, 0 * self.live)

    @property
    def told(self) -> FloatArray:
        """What calendars and the topic account for. The topic speaks of the whole plant."""
        return np.maximum(sum(self.located.values(), self.unlocated), self.live)

    @property
    def available(self) -> FloatArray:
        """A stopped part is taken to be the one that is meant, where a loss names none."""
        return np.clip(1 - np.maximum(self.told, self.in_parts), 0, 1)


class Pieces:
    """Consecutive slots, cut wherever something changes. Values have a row for each piece."""

    def __init__(self, slots: IntArray, step: int, cuts: FloatArray) -> None:
        edges = np.append(slots, slots[-1] + step).astype(float)
        self.edges = distinct(np.append(edges, np.clip(cuts, edges[0], edges[-1])))
        self.starts = self.edges[:-1]
        self.slots = np.searchsorted(slots, self.starts, "right") - 1
        self._firsts, self._shares = np.searchsorted(self.starts, slots), np.diff(self.edges) / step

    def mean(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat((values.T * self._shares).T, self._firsts)

    def least(self, values: FloatArray) -> FloatArray:
        return np.minimum.reduceat(values, self._firsts)

    def most(self, values: FloatArray) -> FloatArray:
        return np.maximum.reduceat(values, self._firsts)


class Course:
    """What periods add up to in each slot. Losses of different parts add, and limits don't.

    >>> out = Period(start=0, end=90, available=0.75)
    >>> course = Course([out, out], np.array([0, 60]), 60, export_limit_kw=7)
    >>> course.output(np.array([[8.0], [8.0]])).ravel(), course.export(np.full((2, 1), 8)).ravel()
    (array([4., 6.]), array([4. , 5.5]))
    """

    def __init__(
        self,
        periods: Iterable[Period],
        slots: IntArray,
        step: int,
        export_limit_kw: float | None = None,
    ) -> None:
        first, last = int(slots[0]), int(slots[-1]) + step
        periods = [each for each in periods if each.start < last and each.end > first]
        times = np.array([(each.start, each.end) for each in periods]).reshape(-1, 2)
        self.pieces = pieces = Pieces(slots, step, times.ravel())
        count = len(pieces.starts)
        lost: dict[tuple[str, str], FloatArray] = defaultdict(lambda: np.zeros(count))
        limits: dict[tuple[str, float], FloatArray] = defaultdict(lambda: np.full(count, np.inf))
        for each, span in zip(periods, np.searchsorted(pieces.starts, times).tolist(), strict=True):
            if each.available < 1:
                inside = lost[each.basis, each.part][slice(*span)]
                # With no name, two periods can only be of different parts.
                join = np.maximum if each.part else np.add
                join(inside, each.share * (1 - each.available), out=inside)
            if each.limit_kw is not None:
                inside = limits[each.part, each.share][slice(*span)]
                np.minimum(inside, each.limit_kw, out=inside)

        def of(basis: str) -> dict[str, FloatArray]:
            return {part: values for (each, part), values in lost.items() if each == basis}

        unlocated, live = (sum(of(b).values(), np.zeros(count)) for b in ("calendar", "live"))
        self.losses = Losses(of("located"), of("stopped"), unlocated, live)
        self.available = self.losses.available
        self.limit_kw = limits.pop(("", 1.0), np.full(count, np.inf))
        if export_limit_kw is not None:
            self.limit_kw = np.minimum(self.limit_kw, export_limit_kw)
        # For each part with a limit of its own: its share that is in service, and that limit.
        self._part_limits = []
        for (part, share), limit_kw in limits.items():
            out = [values for (_, name), values in lost.items() if name == part]
            self._part_limits.append((share - np.max([np.zeros(count), *out], axis=0), limit_kw))

    @property
    def binding_kw(self) -> FloatArray:
        """In each piece, the output from which some limit holds the plant or a part of it down."""
        own = (kw * self.available / np.maximum(s, 1e-9) for s, kw in self._part_limits)
        with np.errstate(invalid="ignore"):
            return np.fmin.reduce([self.limit_kw, *own])

    def output(self, whole_kw: FloatArray) -> FloatArray:
        """From what the whole plant could make. Both have a row a slot, and a column a curve."""
        return whole_kw * self.pieces.mean(self.available)[:, None]

    def export(self, whole_kw: FloatArray) -> FloatArray:
        whole_kw = whole_kw[self.pieces.slots]
        kw = whole_kw * self.available[:, None]
        for share, limit_kw in self._part_limits:
            over = np.maximum(whole_kw * share[:, None] - limit_kw[:, None], 0)
            kw = kw - np.minimum(over, np.maximum(kw, 0))
        return self.pieces.mean(np.minimum(kw, self.limit_kw[:, None]))
