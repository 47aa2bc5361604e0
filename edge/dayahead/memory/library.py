"""The day library: finished days, for the members that search the past."""

from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any, Literal, TypeVar

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, YEAR_DAYS
from dayahead.facts import Change, Day
from dayahead.facts.packing import shared
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import FloatArray, IntArray, bridged, even_overlaps, filled, regrouped
from dayahead.numerics.shapes import DAWN_SHARE, PARTS
from dayahead.quality.change import Strength
from dayahead.slots.weather import Weather, resample

Source = Literal["observed", "forecast"]

T = TypeVar("T")

MOST_DAYS = 740
WEATHER_PARTS = 24
# Features look back no further than this, slot by slot.
WARM_DAYS = 35


def in_parts(weather: Weather) -> Weather:
    """A day's weather in 24 equal parts, which keeps the library small at any step."""
    parts = {}
    for name, values in weather.items():
        shares = even_overlaps(len(values), WEATHER_PARTS)
        if key_of(name).is_angle:
            east, north = regrouped(
                np.array([np.sin(np.radians(values)), np.cos(np.radians(values))]), shares
            )
            parts[name] = np.degrees(np.arctan2(east, north)) % 360
        else:
            parts[name] = regrouped(values, shares)
    return {name: values for name, values in parts.items() if np.isfinite(values).any()}


class PastDay:
    """A library day, with what members derive from it worked out once."""

    def __init__(self, record: Day, kind: Kind, factor: float = 1.0) -> None:
        self.record = record
        # How many times as strong the plant has since become. `power` is as it would be now.
        self.factor = factor
        self.day = record.day
        self.kind = kind
        self._vectors: dict[tuple[str, tuple[str, ...]], FloatArray] = {}

    @property
    def times(self) -> IntArray:
        return np.arange(len(self.record.power_kw)) * self.kind.timeline.step + self.start

    @cached_property
    def start(self) -> int:
        return self.kind.timeline.day_start(self.day)

    @property
    def power(self) -> FloatArray:
        return self.record.power_kw / (self.kind.capacity / self.factor)

    @cached_property
    def peak_kw(self) -> float:
        return float(np.abs(filled(self.record.power_kw * self.factor, 0)).max())

    @cached_property
    def clear(self) -> FloatArray:
        return self.kind.physics.clear(self.day)

    @cached_property
    def shape(self) -> FloatArray | None:
        return self.kind.patterns.shape(self.power, self.clear)

    @cached_property
    def has_shape(self) -> bool:
        """Most days are whole, which can be told without working out their sun."""
        power = self.record.power_kw
        return bool(np.isfinite(power).all() and power.any()) or self.shape is not None

    @cached_property
    def hourly(self) -> FloatArray:
        """Power in the weather's 24 parts, with gaps bridged."""
        power = self.power
        if self.kind.patterns.follows_clock and len(power) * self.kind.timeline.step != DAY:
            power = self.by_time_of_day(power)
        return bridged(regrouped(power, even_overlaps(len(power), WEATHER_PARTS)))

    @cached_property
    def strength(self) -> Strength:
        kind = self.kind
        free = ~self.record.held & (self.clear < kind.limit) & (not self.record.snow)
        free &= kind.physics.shade(self.day) == 0
        # Without its weather, a dull and even day would pass for a clear one at a weaker plant.
        if any(fault.input.role == "forecast" for fault in self.record.faults):
            free &= np.isfinite(self.modelled)
        return Strength.of(self.day, np.where(free, self.power, np.nan), self.clear, self.modelled)

    @cached_property
    def modelled(self) -> FloatArray:
        """What the physical model made of the day's weather forecast."""
        return self.kind.physics.modelled(self.day, self.forecast(self.kind.physics.modelled_from))

    def once(self, key: str, work: Callable[[], T]) -> T:
        """Keep the result of work that depends on this day alone. It must be small."""
        results = vars(self).setdefault("_results", {})
        if key not in results:
            results[key] = work()
        result: T = results[key]
        return result

    def cool(self) -> None:
        """Let go of the curves that only recent days are asked for. They come back on demand."""
        for name in ("clear", "modelled"):
            vars(self).pop(name, None)

    def forecast(self, variables: Container[str]) -> Weather:
        """These variables of the day's weather forecast, from every source, back on its slots."""
        parts = self.record.forecast
        return self.on_slots({n: parts[n] for n in parts if key_of(n).variable in variables})

    def on_slots(self, parts: Mapping[str, FloatArray]) -> Weather:
        """Weather in 24 parts, back on the day's slots."""
        step, times = self.kind.timeline.step, self.times
        edges = np.linspace(times[0], times[-1] + step, WEATHER_PARTS + 1)
        return {
            name: resample(
                name, edges[:-1], edges[1:], values, times, step, self.kind.physics.clear_sky
            )
            for name, values in parts.items()
        }

    def summary(self, source: Source, profiles: bool = True) -> dict[str, float]:
        return self.kind.patterns.summary(self.day, getattr(self.record, source), profiles)

    def vector(self, source: Source, names: tuple[str, ...]) -> FloatArray:
        if (source, names) not in self._vectors:
            summary = self.summary(source, profiles="@" in "".join(names))
            self._vectors[shared((source, names))] = np.array(
                [summary.get(n, np.nan) for n in names]
            )
        return self._vectors[source, names]

    def cases(self, names: tuple[str, ...]) -> FloatArray:
        """A row for each lit part of the day: the named conditions, then the clear-sky index."""
        if ("cases", names) not in self._vectors:
            middles = (np.arange(0.5, WEATHER_PARTS) * len(self.clear) / WEATHER_PARTS).astype(int)
            conditions = self.kind.patterns.conditions(
                self.day, dict(self.record.forecast), WEATHER_PARTS
            )
            columns = [conditions.get(name, np.full(WEATHER_PARTS, np.nan)) for name in names]
            rows = np.column_stack([*columns, (self.power / (self.clear + DAWN_SHARE))[middles]])
            kept = np.isfinite(rows).all(axis=1) & (self.clear[middles] > 0)
            self._vectors["cases", names] = rows[kept]
        return self._vectors["cases", names]

    def by_time_of_day(self, values: FloatArray) -> FloatArray:
        """Slot values, at their places in `Kind.times_of_day`."""
        placed = np.full(DAY // self.kind.timeline.step, np.nan)
        placed[self.kind.times_of_day(self.day, self.times)] = values
        return placed


class DayTable:
    """The days that are complete enough to have a shape, oldest first, as rows."""

    def __init__(self, days: Iterable[PastDay]) -> None:
        self.made_from = list(days)
        self.rows = [past for past in self.made_from if past.has_shape]
        self.days: IntArray = np.array([past.day for past in self.rows], np.int64)
        self._results: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def shapes(self) -> FloatArray:
        return self.shapes_in(range(len(self)))

    def shapes_in(self, rows: Iterable[int]) -> FloatArray:
        """These rows of `shapes`, without the work of all the others."""
        return np.array([self.rows[row].shape for row in rows]).reshape(-1, PARTS)

    def last_shapes(self, count: int) -> FloatArray:
        return self.shapes_in(range(len(self))[-count:])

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

    def latest(self, key: Hashable, version: Hashable, work: Callable[[], T]) -> T:
        """As `once`, for work that also depends on what `version` stands for. Only one is kept."""
        if key not in self._results or self._results[key][0] != version:
            self._results[key] = version, work()
        result: T = self._results[key][1]
        return result

    def rows_of(self, days: IntArray) -> IntArray:
        """The row of each day, or -1."""
        rows = np.searchsorted(self.days, days)
        return np.where(np.append(self.days, -1)[rows] == days, rows, -1)

    def season_distance(self, day: int) -> FloatArray:
        """How many days each row lies from this day in the year, whatever the year."""
        return np.abs((self.days - day + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)

    def pairs(self, gap_days: int) -> tuple[IntArray, IntArray]:
        """The rows of every two days that lie so far apart."""
        later = self.rows_of(self.days + gap_days)
        return np.flatnonzero(later >= 0), later[later >= 0]


class DayLibrary:
    """The finished days, and the one owner of the `kind` through which they are seen.

    That kind follows the plant: it is the fitted one, scaled by the `changes` since its fit.
    """

    def __init__(self, kind: Kind, fitted_on: int = 0) -> None:
        self.days: dict[int, PastDay] = {}
        self.changes: tuple[Change, ...] = ()
        self._misled: set[int] = set()
        self.use(kind, fitted_on)

    def use(self, kind: Kind, fitted_on: int) -> None:
        """See the days through physics that was fitted to those before `fitted_on`."""
        self._fit = kind, fitted_on
        self.follow(self.changes)

    def follow(self, changes: tuple[Change, ...]) -> None:
        """Scale the physics and the earlier days to the plant as it is after these changes."""
        kind, fitted_on = self._fit
        gain = prod(change.gain for change in changes if change.seen >= fitted_on)
        self.kind = kind.strengthened(gain) if kind.strengthened and gain != 1 else kind
        records = [past.record for past in self.days.values()]
        self.changes, self.days, self._table = changes, {}, DayTable(())
        self._provisional: PastDay | None = None
        for record in records:
            self.add(record)

    def add(self, record: Day) -> PastDay:
        factor = prod(change.factor for change in self.changes if change.since > record.day)
        past = self.days[record.day] = PastDay(record, self.kind, factor)
        if any(fault.misled(record.day) for fault in record.faults):
            self._misled.add(record.day)
        # Vetting looks no further back, and a site with many sources has much of this.
        if (aged := self.days.get(record.day - WARM_DAYS - 1)) and aged.record.inputs:
            aged.record = aged.record.replacing(inputs={})
        if len(self.days) > MOST_DAYS:
            del self.days[min(self.days)]
        return past

    def provisional(self, record: Day) -> PastDay:
        """Today, before it has closed. While it is unchanged, so are the table and its results."""
        kept = self._provisional
        if kept is None or kept.record.model_dump_json() != record.model_dump_json():
            kept = self._provisional = PastDay(record, self.kind)
        return kept

    @property
    def misjudged(self) -> frozenset[int]:
        """The days that were forecast before a change of the plant or an input's fault was seen."""
        changed = (day for each in self.changes for day in range(each.since, each.seen + 2))
        return frozenset([*changed, *self._misled])

    def cool(self, today: int) -> None:
        for past in self.days.values():
            if past.day < today - WARM_DAYS:
                past.cool()
        self.kind.physics.cool()

    def table(self, days: list[PastDay]) -> DayTable:
        """These days as a table. It is the same from slot to slot, so the last one is kept."""
        if days != self._table.made_from:
            self._table = DayTable(days)
        return self._table

    def before(self, day: int) -> list[PastDay]:
        return [self.days[earlier] for earlier in sorted(self.days) if earlier < day]
