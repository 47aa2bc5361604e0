"""The last hours, for forecasts within the day."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.facts import NEIGHBOUR
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import DayTable, PastDay
from dayahead.memory.nearby_plants import cloud_cover, warped
from dayahead.numerics.arrays import FloatArray, IntArray, distinct, filled, ratio
from dayahead.numerics.shapes import DAWN_SHARE
from dayahead.slots.weather import Weather, across_sources

_ANCHOR_MINUTES = (15, 30, 60, 90, 120, 180, 240, 360)
# Under this clear-sky output, a slot's clear-sky index is mostly noise.
DIM = 0.05
BASE_LOAD_DAYS = 14


def anchor_slots(step: int, horizon: float) -> IntArray:
    """The anchors that models are fitted for, in slots after the current one."""
    return distinct([0, *(m * MINUTE // step for m in _ANCHOR_MINUTES if m * MINUTE <= horizon)])


def between_anchors(values: FloatArray, anchors: IntArray, slots_ahead: IntArray) -> FloatArray:
    """Values along the first axis, from the anchors to the slots between."""
    shares = _shares_of(tuple(anchors.tolist()), tuple(slots_ahead.tolist()))
    return np.dot(shares, values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@lru_cache(16)
def _shares_of(anchors: tuple[int, ...], slots_ahead: tuple[int, ...]) -> FloatArray:
    return np.array([np.interp(slots_ahead, anchors, one) for one in np.eye(len(anchors))]).T


@dataclass(frozen=True)
class Recent:
    """Arrays run over yesterday, today and tomorrow; `table` has only the days before today.

    A forecast's origin is the place of its current slot. It may read only the places before that,
    so one `Recent` of a finished day gives every forecast that could have been made in it.
    """

    kind: Kind
    today: int
    table: DayTable
    power: FloatArray
    observed: Weather

    @classmethod
    def of(
        cls, kind: Kind, today: int, table: DayTable, power: FloatArray, observed: Weather
    ) -> Self:
        """From today's slots of the meter and of what else is observed."""
        before, after = (np.full(len(kind.physics.clear(today + day)), np.nan) for day in (-1, 1))
        earlier = next(
            (past.power for past in table.made_from[-2:] if past.day == today - 1), before
        )
        padded = {
            name: np.concatenate([before, values, after]) for name, values in observed.items()
        }
        return cls(kind, today, table, np.concatenate([earlier, power, after]), padded)

    @cached_property
    def times(self) -> IntArray:
        return self.kind.timeline.slots(self.today - 1, 3)

    @cached_property
    def clear(self) -> FloatArray:
        return np.concatenate([self.kind.physics.clear(self.today + day) for day in (-1, 0, 1)])

    @cached_property
    def start(self) -> int:
        """The place of today's first slot."""
        return len(self.kind.physics.clear(self.today - 1))

    @cached_property
    def origins(self) -> IntArray:
        return self.start + np.arange(len(self.kind.physics.clear(self.today)))

    @cached_property
    def past(self) -> list[PastDay]:
        return [past for past in self.table.rows if past.day < self.today]

    @cached_property
    def index(self) -> FloatArray:
        return np.where(self.clear > DIM, self.power / (self.clear + DAWN_SHARE), np.nan)

    @cached_property
    def sky(self) -> FloatArray:
        """The clear-sky index of the irradiance measured on site."""
        ghi = across_sources(self.observed, "ghi", len(self.times))
        work = partial(self.kind.physics.clear_sky, "ghi", self.times)
        clear = self.table.latest("clear ghi", self.today, work) if np.isfinite(ghi).any() else None
        if clear is None:
            return np.full(len(ghi), np.nan)
        return np.where(clear > 50, ghi / (clear + 10), np.nan)

    def base_load(self, origin: int) -> FloatArray:
        """From the origin on: the least of the last weeks at each time, or less if the load now is.

        It is NaN where the site has drawn nothing.
        """
        lowest = self.table.once(("base load", self.today), self._lowest)
        return (lowest * np.fmin(ratio(self.power[origin - 1], lowest[origin - 1]), 1))[origin:]

    def _lowest(self) -> FloatArray:
        kind, absent = self.kind, np.full(DAY // self.kind.timeline.step, np.nan)
        rows = (past.by_time_of_day(past.power) for past in self.past[-BASE_LOAD_DAYS:])
        lowest = np.fmin.reduce([absent, *rows])
        days = range(self.today - 1, self.today + 2)
        places = np.concatenate([kind.times_of_day(day, kind.timeline.slots(day)) for day in days])
        return np.where(lowest > 0, lowest, np.nan)[places]

    def lagged(self, origins: IntArray, count: int) -> FloatArray:
        """The index in the slots before each origin, oldest first, with gaps filled from before.

        A gap as long as a night gets the last week's usual index.
        """
        places = np.arange(len(self.index))
        latest = np.maximum.accumulate(np.where(np.isfinite(self.index), places, 0))
        fresh = (places - latest) * self.kind.timeline.step <= 2 * HOUR
        week = [
            np.nansum(p.power) / (p.clear + DAWN_SHARE)[p.clear * p.power >= 0].sum()
            for p in self.past[-7:]
        ]
        held = filled(np.where(fresh, self.index[latest], np.nan), float(np.mean(week or [0.5])))
        return held[np.maximum(origins[:, None] + np.arange(-count, 0), 0)]

    def upwind(
        self, origins: IntArray, slots_ahead: IntArray, count: int
    ) -> tuple[FloatArray, FloatArray]:
        """The most similar neighbours' lags, and the cloud that they foretell in each slot."""
        clear, today = self.clear[self.origins], self.origins
        clouds = np.full((len(names := self._neighbours), len(self.times)), np.nan)
        for row, name in enumerate(names):
            clouds[row, today] = cloud_cover(
                name, self.observed[name][today], clear, self.table, self.today
            )
        return warped(1 - self.index, clouds, origins, slots_ahead, count, self.kind.timeline.step)

    @property
    def _neighbours(self) -> list[str]:
        return sorted(name for name in self.observed if key_of(name).variable == NEIGHBOUR)
