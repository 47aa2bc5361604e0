"""The day library: finished days, for the members that search the past."""

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from dayahead.basics.timeline import DAY, YEAR_DAYS
from dayahead.facts import Day
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import FloatArray, IntArray, bridged, even_overlaps, regrouped
from dayahead.numerics.shapes import DAWN_SHARE, PARTS
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import Weather, base_name, resample

Source = Literal["observed", "forecast"]

T = TypeVar("T")

MOST_DAYS = 740
WEATHER_PARTS = 24
# Features look back no further than this, slot by slot.
WARM_DAYS = 90


def in_parts(weather: Weather) -> Weather:
    """A day's weather in 24 equal parts, which keeps the library small at any step."""
    parts = {}
    for name, values in weather.items():
        shares = even_overlaps(len(values), WEATHER_PARTS)
        if is_angle(name):
            east, north = regrouped(
                np.array([np.sin(np.radians(values)), np.cos(np.radians(values))]), shares
            )
            parts[name] = np.degrees(np.arctan2(east, north)) % 360
        else:
            parts[name] = regrouped(values, shares)
    return {name: values for name, values in parts.items() if np.isfinite(values).any()}


class PastDay:
    """A library day, with what members derive from it worked out once."""

    def __init__(self, record: Day, kind: Kind) -> None:
        self.record = record
        self.day = record.day
        self._kind = kind
        self._vectors: dict[tuple[str, tuple[str, ...]], FloatArray] = {}

    @property
    def times(self) -> IntArray:
        return np.arange(len(self.record.power_kw)) * self._kind.timeline.step + self.start

    @cached_property
    def start(self) -> int:
        return self._kind.timeline.day_start(self.day)

    @property
    def power(self) -> FloatArray:
        return self.record.power_kw / self._kind.capacity

    @cached_property
    def clear(self) -> FloatArray:
        return self._kind.physics.clear(self.day)

    @cached_property
    def shape(self) -> FloatArray | None:
        return self._kind.patterns.shape(self.power, self.clear)

    @cached_property
    def hourly(self) -> FloatArray:
        """Power in the weather's 24 parts, with gaps bridged."""
        return bridged(regrouped(self.power, even_overlaps(len(self.power), WEATHER_PARTS)))

    @cached_property
    def modelled(self) -> FloatArray:
        """What the physical model made of the day's weather forecast."""
        return self._kind.physics.modelled(
            self.day, self.forecast(self._kind.physics.modelled_from)
        )

    def cool(self) -> None:
        """Let go of the curves that only recent days are asked for. They come back on demand."""
        for name in ("clear", "modelled"):
            vars(self).pop(name, None)

    def forecast(self, variables: Container[str]) -> Weather:
        """These variables of the day's weather forecast, from every source, back on its slots."""
        step, times = self._kind.timeline.step, self.times
        edges = np.linspace(times[0], times[-1] + step, WEATHER_PARTS + 1)
        return {
            name: resample(
                name, edges[:-1], edges[1:], values, times, step, self._kind.physics.clear_sky
            )
            for name, values in self.record.forecast.items()
            if base_name(name) in variables
        }

    def summary(self, source: Source, profiles: bool = True) -> dict[str, float]:
        return self._kind.patterns.summary(self.day, getattr(self.record, source), profiles)

    def vector(self, source: Source, names: tuple[str, ...]) -> FloatArray:
        if (source, names) not in self._vectors:
            summary = self.summary(source, profiles="@" in "".join(names))
            self._vectors[source, names] = np.array([summary.get(n, np.nan) for n in names])
        return self._vectors[source, names]

    def cases(self, names: tuple[str, ...]) -> FloatArray:
        """A row for each lit part of the day: the named conditions, then the clear-sky index."""
        if ("cases", names) not in self._vectors:
            middles = (np.arange(0.5, WEATHER_PARTS) * len(self.clear) / WEATHER_PARTS).astype(int)
            conditions = self._kind.patterns.conditions(
                self.day, self.record.forecast, WEATHER_PARTS
            )
            columns = [conditions.get(name, np.full(WEATHER_PARTS, np.nan)) for name in names]
            rows = np.column_stack([*columns, (self.power / (self.clear + DAWN_SHARE))[middles]])
            kept = np.isfinite(rows).all(axis=1) & (self.clear[middles] > 0)
            self._vectors["cases", names] = rows[kept]
        return self._vectors["cases", names]

    def by_time_of_day(self, values: FloatArray) -> FloatArray:
        """Slot values placed by UTC time of day, which clock changes don't move."""
        step = self._kind.timeline.step
        placed = np.full(DAY // step, np.nan)
        placed[(self.start // step + np.arange(len(values))) % len(placed)] = values
        return placed


class DayTable:
    """The days that are complete enough to have a shape, oldest first, as rows."""

    def __init__(self, days: Iterable[PastDay]) -> None:
        self.made_from = list(days)
        self.rows = [past for past in self.made_from if past.shape is not None]
        self.days: IntArray = np.array([past.day for past in self.rows], np.int64)
        self._results: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def shapes(self) -> FloatArray:
        return np.array([past.shape for past in self.rows]).reshape(len(self), PARTS)

    def vectors(self, source: Source, names: Sequence[str]) -> FloatArray:
        key = tuple(names)
        return self.once(
            (source, key),
            lambda: np.array([past.vector(source, key) for past in self.rows]).reshape(
                len(self), len(key)
            ),
        )

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Keep the result of work that depends only on the key and on these days."""
        if key not in self._results:
            self._results[key] = work()
        return self._results[key]

    def rows_of(self, days: IntArray) -> IntArray:
        """The row of each day, or -1."""
        rows = np.searchsorted(self.days, days)
        return np.where(np.append(self.days, -1)[rows] == days, rows, -1)

    def season_distance(self, day: int) -> FloatArray:
        """How many days each row lies from this day in the year, whatever the year."""
        return np.abs((self.days - day + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)

    def pairs(self, lead: int) -> tuple[IntArray, IntArray]:
        """The rows of every two days that lie `lead` days apart."""
        later = self.rows_of(self.days + lead)
        return np.flatnonzero(later >= 0), later[later >= 0]


class DayLibrary:
    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self.days: dict[int, PastDay] = {}
        self._table = DayTable(())
        self._provisional: PastDay | None = None

    def add(self, record: Day) -> PastDay:
        past = self.days[record.day] = PastDay(record, self._kind)
        if len(self.days) > MOST_DAYS:
            del self.days[min(self.days)]
        return past

    def provisional(self, record: Day) -> PastDay:
        """Today, before it has closed. While it is unchanged, so are the table and its results."""
        kept = self._provisional
        if kept is None or kept.record.model_dump_json() != record.model_dump_json():
            kept = self._provisional = PastDay(record, self._kind)
        return kept

    def cool(self, today: int) -> None:
        for past in self.days.values():
            if past.day < today - WARM_DAYS:
                past.cool()

    def table(self, days: list[PastDay]) -> DayTable:
        """These days as a table. It is the same from slot to slot, so the last one is kept."""
        if days != self._table.made_from:
            self._table = DayTable(days)
        return self._table

    def before(self, day: int) -> list[PastDay]:
        return [self.days[earlier] for earlier in sorted(self.days) if earlier < day]
