"""Everything that a forecast may use, as of one moment."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.features.kind import Kind
from dayahead.features.library import DayTable, PastDay, in_parts
from dayahead.features.recent import Recent
from dayahead.slots.weather import Weather, plain
from dayahead.timeline import HOUR

LOOK_BACK = 3 * HOUR


@dataclass(frozen=True)
class Target:
    """One of the two days being forecast."""

    day: int
    span: slice
    clear: FloatArray


@dataclass(frozen=True)
class Situation:
    """Arrays run over every slot of today and tomorrow, those already past included.

    `table` ends with today once today's daylight is over. `measured` is NaN from now on,
    except for prices that are out already.
    `snow_today` is None until there has been light enough to tell. `observed` has today's slots.
    `received` names the weather that has come for the slots ahead, by source and by variable.
    `apart` names the sources that the models see side by side.
    """

    kind: Kind
    now: float
    today: int
    measured: FloatArray
    weather: Weather
    table: DayTable
    snow_today: bool | None = None
    observed: Weather = field(default_factory=dict)
    received: frozenset[str] = frozenset()
    apart: frozenset[str] = frozenset()

    @cached_property
    def times(self) -> IntArray:
        return self.kind.timeline.slots(self.today, 2)

    @cached_property
    def targets(self) -> tuple[Target, Target]:
        today, tomorrow = self.kind.clear(self.today), self.kind.clear(self.today + 1)
        return (
            Target(self.today, slice(0, len(today)), today),
            Target(self.today + 1, slice(len(today), None), tomorrow),
        )

    @cached_property
    def clear(self) -> FloatArray:
        return np.concatenate([target.clear for target in self.targets])

    @property
    def ahead(self) -> BoolArray:
        """The current slot and those after it."""
        return self.times >= self.kind.timeline.slot_of(self.now)

    @property
    def wanted(self) -> BoolArray:
        """Those ahead, and the last few, whose errors say something of the next."""
        return self.times >= self.kind.timeline.slot_of(self.now) - LOOK_BACK

    @property
    def inputs(self) -> Weather:
        return {
            name: v for name, v in self.weather.items() if "." not in name or name in self.apart
        }

    @cached_property
    def weather_digest(self) -> int:
        return hash((self.today, *((name, v.tobytes()) for name, v in self.weather.items())))

    @cached_property
    def recent(self) -> Recent:
        power = self.measured[self.targets[0].span]
        return Recent.of(self.kind, self.today, self.table, power, self.observed)

    @cached_property
    def informed(self) -> BoolArray:
        """The slots for which there is a weather forecast."""
        known = [np.isfinite(values) for values in self.weather.values()]
        return np.any(known, axis=0) if known else np.zeros(len(self.times), bool)

    @property
    def past(self) -> list[PastDay]:
        """Every library day, those too incomplete for the table's rows included."""
        return self.table.made_from

    @cached_property
    def features(self) -> dict[str, FloatArray]:
        return self.kind.features(self)

    def matrix(self, names: tuple[str, ...]) -> FloatArray:
        """The named features as columns; NaN for one that can't be worked out."""
        absent = np.full(len(self.times), np.nan)
        return np.column_stack([self.features.get(name, absent) for name in names])

    def weather_of(self, target: Target) -> Weather:
        return {name: values[target.span] for name, values in self.weather.items()}

    def outlook(self, target: Target, names: tuple[str, ...]) -> FloatArray:
        """The named parts of the day's weather summary, made as the library makes them."""
        key = target.day, "@" in "".join(names)
        if key not in self._summaries:
            self._summaries[key] = self.kind.summary(
                target.day, in_parts(plain(self.weather_of(target))), key[1]
            )
        return np.array([self._summaries[key].get(name, np.nan) for name in names])

    @cached_property
    def _summaries(self) -> dict[tuple[int, bool], dict[str, float]]:
        return {}
