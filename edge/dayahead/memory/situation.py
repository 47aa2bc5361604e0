"""Everything that a forecast may use, as of one moment."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts.inputs import InputFault
from dayahead.interfaces.features import GENERAL, Features, Spells
from dayahead.interfaces.kind import Kind
from dayahead.memory.coverage import covered, ever_had_driver, usual_drivers
from dayahead.memory.library import DayTable, PastDay, in_parts
from dayahead.memory.recent import Recent
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, columns
from dayahead.slots.weather import Weather, plain

T = TypeVar("T")

LOOK_BACK = 3 * HOUR
# What the latest readings say about tomorrow counts this much less with each further day.
DAILY_FADE = 0.5
_LASTING = ("times", "targets", "lead_days", "clear", "has_weather", "features")


@dataclass(frozen=True)
class TargetDay:
    """One of the days being forecast, and where its slots are in the situation's arrays."""

    day: int
    span: slice
    clear: FloatArray


@dataclass(frozen=True)
class Situation:
    """Arrays run over every slot of today and the days ahead, those already past included."""

    kind: Kind
    now: float
    today: int
    # NaN from now on, except for prices that are out already.
    measured: FloatArray
    weather: Weather
    # It ends with today once today's daylight is over.
    table: DayTable
    # None until there has been light enough to tell.
    snow_today: bool | None = None
    # On today's slots.
    observed: Weather = field(default_factory=dict)
    # The weather that has come for the rest of today and tomorrow, by source and by variable.
    received: frozenset[str] = frozenset()
    # The single sources that the models see beside their mix.
    side_by_side: frozenset[str] = frozenset()
    days_ahead: int = 1
    # Whole days since the weather was issued, for the slots that `weather_issued` says nothing of.
    weather_age_days: int = 0
    # Other people's forecasts, by provider.
    providers: dict[str, FloatArray] = field(default_factory=dict)
    # When the run was issued that gave each slot what drives the plant; NaN without one.
    weather_issued: FloatArray | None = None
    # The inputs that sit out. Nothing above has their values.
    faults: tuple[InputFault, ...] = ()
    # The starts and ends of the absences that calendars declare, from a day ago on.
    away: tuple[tuple[float, float], ...] = ()

    @cached_property
    def times(self) -> IntArray:
        return self.kind.timeline.slots(self.today, self.days_ahead + 1)

    @cached_property
    def targets(self) -> tuple[TargetDay, ...]:
        """Today, tomorrow and each later day."""
        targets, start = [], 0
        for day in range(self.today, self.today + self.days_ahead + 1):
            clear = self.kind.physics.clear(day)
            targets.append(TargetDay(day, slice(start, start := start + len(clear)), clear))
        return tuple(targets)

    @cached_property
    def lead_days(self) -> IntArray:
        """Each slot's lead: 1 for today and tomorrow, 2 for the day after, and so on."""
        return np.concatenate(
            [np.full(len(each.clear), max(each.day - self.today, 1)) for each in self.targets]
        )

    @cached_property
    def hours_ahead(self) -> FloatArray:
        """The hours until each slot, as a feature. A later day's are those of tomorrow's slots.

        Models have seen nothing further off. How far to believe them there is left to the weights.
        """
        return np.maximum(self.times - self.now, 0) / HOUR - 24 * (self.lead_days - 1)

    def fading(self, latest: float, usual: float) -> FloatArray:
        """A feature of the latest readings: in full until tomorrow, then ever nearer to `usual`."""
        kept = DAILY_FADE ** (self.lead_days - 1)
        return kept * latest + (1 - kept) * usual

    @cached_property
    def clear(self) -> FloatArray:
        return np.concatenate([target.clear for target in self.targets])

    @cached_property
    def ahead(self) -> BoolArray:
        """The current slot and those after it."""
        return self.times >= self.kind.timeline.slot_of(self.now)

    @cached_property
    def wanted(self) -> BoolArray:
        """Those ahead, and the last few, whose errors say something of the next."""
        return self.times >= self.kind.timeline.slot_of(self.now) - LOOK_BACK

    @property
    def inputs(self) -> Weather:
        return {
            name: v
            for name, v in self.weather.items()
            if not key_of(name).source or name in self.side_by_side
        }

    @cached_property
    def weather_digest(self) -> int:
        return hash((self.today, *((name, v.tobytes()) for name, v in self.weather.items())))

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Keep the result of work that depends only on the key, the library and the target days."""
        return self.table.once((key, self.today, self.days_ahead), work)

    def derived(self, work: Callable[["Situation"], T]) -> T:
        """Keep the result of work that depends on the whole situation, for as long as it lasts."""
        if work not in self._derived:
            self._derived[work] = work(self)
        result: T = self._derived[work]
        return result

    @cached_property
    def recent(self) -> Recent:
        power = self.measured[self.targets[0].span]
        return Recent.of(self.kind, self.today, self.table, power, self.observed)

    @cached_property
    def has_weather(self) -> BoolArray:
        """The slots for which the weather forecast has what drives the plant."""
        out = (fault.input for fault in self.faults if fault.input.role == "forecast")
        had = self.table.once("had driver", lambda: ever_had_driver(self.kind, self.past))
        had = had or any(self.kind.physics.drives(of.key) for of in out)
        return covered(self.kind, self.weather, had, len(self.times))

    @property
    def has_basis(self) -> bool:
        """Whether there is anything to forecast from. Only a plant has a nameplate to go by."""
        if self.kind.role == "generation" or len(self.table) or self.providers:
            return True
        readings = (self.measured, *(past.power for past in self.past))
        return any(np.isfinite(each).any() for each in readings)

    @property
    def usual_drivers(self) -> frozenset[str]:
        """The variables that drive the plant, and that the last days' forecasts had."""
        return self.table.once("drivers", lambda: usual_drivers(self.kind, self.past))

    def issue_behind(self, lead: int) -> int | None:
        """When the weather of tomorrow or of a later day was issued. Failing that, today's."""
        if self.weather_issued is None:
            return None
        for target in (self.targets[lead], self.targets[0]):
            issues = self.weather_issued[target.span][target.clear > 0]
            # The oldest, unless that has next to none of the slots.
            if len(issues := np.sort(issues[issues == issues])):
                return int(issues[len(issues) // 10])
        return None

    def age_days(self, lead: int) -> int:
        """Whole days since the weather of that lead was issued."""
        issued = self.issue_behind(lead)
        return self.weather_age_days if issued is None else int(self.now - issued) // DAY

    @cached_property
    def modelled(self) -> FloatArray:
        """What the physical model makes of the weather forecast."""
        days = (self.kind.physics.modelled(t.day, self.weather_of(t)) for t in self.targets)
        return self.table.latest(
            ("modelled", self.days_ahead), self.weather_digest, lambda: np.concatenate([*days])
        )

    @cached_property
    def spells(self) -> Spells:
        find = self.kind.features.spells
        return find(self) if find else Spells({}, np.ones(len(self.times)))

    @property
    def past(self) -> list[PastDay]:
        """Every library day, those too incomplete for the table's rows included."""
        return self.table.made_from

    @cached_property
    def features(self) -> Features:
        """Today's and tomorrow's are made as if the horizon ended with tomorrow.

        That is how the models were trained, and so the day-ahead forecast doesn't depend on it.
        """
        features = self.kind.features(self)
        for name, first in self._until_tomorrow().features.items() if self.days_ahead > 1 else ():
            features[name] = np.concatenate([first, features[name][len(first) :]])
        return features

    @property
    def envelope(self) -> FloatArray:
        return self.features["scale"]

    @property
    def physical(self) -> FloatArray:
        return self.features["physical"]

    @property
    def seasonal(self) -> FloatArray:
        return self.features["seasonal"]

    @property
    def ceiling(self) -> FloatArray:
        return self.features.get("ceiling", np.full(len(self.times), np.inf))

    @property
    def floor(self) -> float:
        return float(self.features["floor"][0]) if "floor" in self.features else self.kind.floor

    def matrix(self, names: tuple[str, ...]) -> FloatArray:
        """The named features as columns; NaN for one that can't be worked out."""
        return columns(self.features, names, len(self.times))

    def weather_of(self, target: TargetDay) -> Weather:
        return {name: values[target.span] for name, values in self.weather.items()}

    def outlook(self, target: TargetDay, names: tuple[str, ...]) -> FloatArray:
        """The named parts of the day's weather summary, made as the library makes them."""
        profiles = "@" in "".join(names)
        if (key := ("summary", target.day, profiles)) not in self._derived:
            weather = in_parts(plain(self.weather_of(target)))
            self._derived[key] = self.kind.patterns.summary(target.day, weather, profiles)
        return np.array([self._derived[key].get(name, np.nan) for name in names])

    def later(self, now: float, measured: FloatArray, observed: Weather) -> Self:
        """At a later moment of the day, with its readings. The features stay as they were."""
        later = replace(self, now=now, measured=measured, observed=observed)
        vars(later).update({name: getattr(self, name) for name in _LASTING})
        return later

    def without_model_inputs(self) -> Self:
        """With only those features that have a meaning outside the models."""
        lighter = self.later(self.now, self.measured, self.observed)
        vars(lighter)["features"] = {n: v for n, v in self.features.items() if n in GENERAL}
        return lighter

    def _until_tomorrow(self) -> Self:
        end = self.targets[1].span.stop
        weather = {name: v[:end] for name, v in self.weather.items() if np.isfinite(v[:end]).any()}
        return replace(self, measured=self.measured[:end], weather=weather, days_ahead=1)

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        return {}
