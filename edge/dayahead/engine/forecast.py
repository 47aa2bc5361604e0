"""A finished forecast, and what is read off it: days, energy, patterns, weights and payloads."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dayahead.basics.names import Mode
from dayahead.basics.series import MAIN, SeriesKey
from dayahead.basics.text import and_more
from dayahead.basics.timeline import HOUR
from dayahead.calibrate.bands import Calibration
from dayahead.combine.meta import day_context
from dayahead.engine.model import COLD_START, Model
from dayahead.engine.nominating import nominated_kw
from dayahead.engine.payload import day_ahead_payload, rolling_payload
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Centroids, Issue, Schedule
from dayahead.facts.inputs import InputFault
from dayahead.facts.issued import Lack
from dayahead.learning.limit import limit_kw_of
from dayahead.learning.pattern_odds import pattern_probabilities
from dayahead.learning.patterns import pattern_names
from dayahead.members.seasonal import SEASONAL
from dayahead.members.self_trained import SELF_TRAINED, SELF_TRAINED_PROVIDERS
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, clipped, filled
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead.plant.course import Course
from dayahead.plant.outlook import Outlook
from dayahead.site import Site

# Of the weather's columns that are missing, in an alarm.
MOST_NAMED = 6
# Where `LEVELS` lie among the percentiles.
LEVEL_COLUMNS = np.round(100 * LEVELS).astype(int) - 1
WHOLE_COVERAGE, FRESH_WEATHER = 0.9, 12 * HOUR
# How a plant of a portfolio may stand, besides its mode; and its name among an issue's lacks.
LATE, SILENT, LACKED_PLANT = "late", "silent", "the plant "


class Curve(NamedTuple):
    """Today's earlier slots; and each slot from the current one on, with its percentiles."""

    earlier_kw: FloatArray
    value_kw: FloatArray
    percentiles_kw: FloatArray


@dataclass(frozen=True, eq=False)
class Forecast:
    """A forecast of every slot from the current one to the horizon, in kW or the price's unit.

    Its curves are what the whole plant could make. `schedule` has the outages and limits that it
    assumes, which give `output` and `export`.

    `level` and `calibration` are those of lead 1, and `later` has both for each lead from 2 on.
    """

    site: Site
    model: Model
    issued: int
    context: FloatArray
    level: float
    schedule: Schedule
    calibration: Calibration
    times: IntArray
    # Today's earlier slots: as measured, or as modelled where the meter was silent.
    earlier_kw: FloatArray
    live: BoolArray
    has_weather: BoolArray
    scale_kw: FloatArray
    members_kw: dict[str, FloatArray]
    weights: FloatArray
    blended_kw: FloatArray
    percentiles_kw: FloatArray
    missing_weather: tuple[str, ...]
    later: tuple[tuple[float, Calibration], ...] = ()
    # The blend's median before it was faded into the season's usual.
    unfaded_kw: FloatArray = field(default_factory=lambda: np.empty(0))
    centroids: Centroids | None = None
    # The members that are other people's forecasts.
    providers: tuple[str, ...] = ()
    # When tomorrow's weather was issued, and how many of today's issues this one follows.
    weather_issued: int | None = None
    revision: int = 0
    # Those of the `centroids`, if they are at hand.
    pattern_names: Sequence[str] = ()
    # The inputs that sat out.
    faults: tuple[InputFault, ...] = ()
    # Whether it rests on anything at all; and on a whole day, or else a nameplate.
    has_basis: bool = True
    knows_a_day: bool = True
    plant: Outlook = field(default_factory=Outlook)
    # A portfolio's: how each plant stands, their share in service, and what their limits withhold.
    plants: dict[str, str] = field(default_factory=dict)
    plants_available: FloatArray = field(default_factory=lambda: np.empty(0))
    plants_withheld_kw: FloatArray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, table: ForecastTable, context: Context, schedule: Schedule) -> Self:
        """From the table after the last stage."""
        model, situation = context.model, context.situation
        ahead = slice(int(table.ahead.argmax()), None)
        capacity, earlier = model.kind.capacity, filled(situation.measured, situation.physical)
        (level, calibration), *later = (
            (float(table.level[rows][0]), context.learner.by_lead[lead].calibration)
            for lead, rows in table.by_lead().items()
        )
        expected = dict.fromkeys([*model.inputs.forecast, *sorted(situation.usual_drivers)])
        return cls(
            site=context.site,
            model=model,
            issued=int(situation.now),
            context=day_context(situation),
            level=level,
            schedule=schedule,
            calibration=calibration,
            times=table.times[ahead],
            earlier_kw=earlier[~situation.ahead] * capacity,
            live=table.live[ahead],
            has_weather=table.has_weather[ahead],
            scale_kw=table.envelope[ahead] * capacity,
            members_kw={name: curve[ahead] * capacity for name, curve in table.curves.items()},
            weights=table.weights[ahead],
            blended_kw=table.blended[ahead] * capacity,
            percentiles_kw=table.quantiles[ahead] * capacity,
            missing_weather=tuple(name for name in expected if name not in situation.received),
            faults=situation.faults,
            has_basis=situation.has_basis,
            knows_a_day=model.kind.role == "generation" or bool(len(situation.table)),
            later=tuple(later),
            unfaded_kw=table.unfaded[ahead] * capacity,
            centroids=(centroids := context.learner.centroids),
            pattern_names=situation.table.latest(
                "pattern names",
                centroids.shapes.tobytes(),
                lambda: pattern_names(centroids, model.kind),
            ),
            providers=tuple(name for name, member in context.members.items() if member.is_provider),
        )

    @property
    def value_kw(self) -> FloatArray:
        return self._curve(self.earlier_kw, self.percentiles_kw).value_kw

    @property
    def is_constrained(self) -> bool:
        """Whether a limit or an outage can apply. If not, `output` and `export` add nothing."""
        plant, periods = self.site.site, self.schedule.periods
        standing = plant.export_limit_kw is not None or bool(plant.parts or self.plants)
        return standing or any(period.end > self.issued for period in periods)

    @cached_property
    def course(self) -> Course:
        step, cap = self.model.kind.timeline.step, self.site.site.export_limit_kw
        return Course(self.schedule.periods, self.times, step, cap)

    @cached_property
    def output(self) -> Curve:
        """Less the parts that are out of service."""
        earlier_kw, ahead = (
            self.earlier_kw * (self.plant.earlier_available or 1),
            self.percentiles_kw,
        )
        return self._curve(earlier_kw, self.course.output(ahead) if self.is_constrained else ahead)

    @cached_property
    def export(self) -> Curve:
        """The output, cut to the limits in force."""
        cap, ahead = self.site.site.export_limit_kw, self.percentiles_kw
        limit_kw = np.minimum(self.plant.earlier_limit_kw or np.inf, np.inf if cap is None else cap)
        earlier_kw = np.minimum(self.output.earlier_kw, limit_kw)
        return self._curve(earlier_kw, self.course.export(ahead) if self.is_constrained else ahead)

    @cached_property
    def available(self) -> FloatArray:
        """The share of the capacity that is in service in each slot."""
        own = self.course.pieces.mean(self.course.available)
        return own * self.plants_available if self.plants else own

    @property
    def limit_kw(self) -> FloatArray:
        """Each slot's tightest limit, which is infinite where there is none."""
        return self.course.pieces.least(self.course.binding_kw)

    @cached_property
    def nomination_kw(self) -> FloatArray:
        """What to declare: the curve that costs least under the site's rule."""
        return nominated_kw(self)

    @property
    def stood_in(self) -> tuple[str, ...]:
        """A portfolio's plants that are late or silent."""
        return tuple(name for name, state in self.plants.items() if state in (LATE, SILENT))

    @cached_property
    def today(self) -> int:
        return self.model.kind.timeline.day_of(self.issued)

    @property
    def tomorrow(self) -> BoolArray:
        return self.day(1)

    @property
    def days_ahead(self) -> int:
        return len(self.later) + 1

    def day(self, ahead: int) -> BoolArray:
        """The slots of the day that lies so many days after today."""
        return self._days_from_today == ahead

    def at_lead(self, lead: int) -> BoolArray:
        """The slots of one lead. Lead 1 has the rest of today and tomorrow."""
        return self.day(0) | self.day(1) if lead == 1 else self.day(lead)

    @property
    def mode(self) -> Mode:
        """`full` takes weather for tomorrow; before the issue time, today's is enough."""
        if self.model.id == COLD_START:
            return "cold-start"
        return "full" if self.has_weather[self._counted].any() else "no-weather"

    @property
    def weather_problem(self) -> str | None:
        """What the members were trained on and now lack, in words."""
        if not self.has_weather[self._counted].any():
            provided = any(
                np.isfinite(self.members_kw[n][self._counted]).any() for n in self.providers
            )
            rest = "the meter and the providers" if provided else "the meter alone"
            if (
                self.missing_weather
                or self.model.inputs.forecast
                or SELF_TRAINED in self.members_kw
            ):
                return f"no usable weather forecast, so the forecast is from {rest}"
            if SELF_TRAINED_PROVIDERS in self.members_kw and not provided:
                return f"no usable forecast from any provider, so the forecast is from {rest}"
        if self.missing_weather:
            named, more = self.missing_weather[:MOST_NAMED], len(self.missing_weather) - MOST_NAMED
            return f"the weather forecast lacks {', '.join(named)}{and_more(more)}"
        return None

    @property
    def late(self) -> bool:
        return self.issued > self.model.kind.timeline.issue_moment(self.today)

    @property
    def lacks(self) -> tuple[Lack | str, ...]:
        """The inputs that tomorrow's forecast could still gain, whether or not the site has any."""
        coverage, lit = self.weather_coverage(self.tomorrow), self._lit(self.tomorrow)
        lacking = {
            Lack.MODEL: self.model.id == COLD_START,
            Lack.WEATHER: coverage == 0,
            Lack.WHOLE_WEATHER: coverage < WHOLE_COVERAGE,
            Lack.FRESH_WEATHER: self.issued - (self.weather_issued or 0) > FRESH_WEATHER,
            Lack.READINGS: not self.knows_a_day,
            Lack.PROVIDERS: not any(
                np.isfinite(self.members_kw[n][lit]).any() for n in self.providers
            ),
        }
        # A weather variable may be called `model`, and must not pass for the bundle.
        columns = (SeriesKey(n, MAIN).name if n in lacking else n for n in self.missing_weather)
        named = *columns, *self.sat_out, *(LACKED_PLANT + name for name in self.stood_in)
        return *(lack for lack, lacked in lacking.items() if lacked), *named

    @property
    def sat_out(self) -> tuple[str, ...]:
        return tuple(str(fault.input) for fault in self.faults)

    def patterns(self, ahead: int = 1) -> dict[str, float]:
        """How likely each pattern is, by name, for the day so many days after today."""
        return self._patterns.get(ahead, {})

    def mean_weights(self, lead: int = 1) -> dict[str, float]:
        """Each member's weight, averaged over the daylight of tomorrow or of a later day."""
        slots = self.live & self.day(lead)
        means = self.weights[slots].mean(axis=0) if slots.any() else np.zeros(len(self.members_kw))
        named = zip(self.members_kw, means.tolist(), strict=True)
        return {name: weight for name, weight in named if lead > 1 or name != SEASONAL}

    def energy_percentiles_kwh(self, slots: BoolArray) -> FloatArray:
        """The quantiles at 1 to 99% of the energy in these slots, which are of one day."""
        kind, live = self.model.kind, slots & self.live
        hours, day = kind.timeline.step / HOUR, kind.timeline.day_of(self.times[slots][-1])
        level, calibration = self._learned_at(max(day - self.today, 1))
        summed = level * self.blended_kw[live].sum(axis=0) * hours
        found = calibration.energy_percentiles(summed, self._share_with_weather(slots) > 0.5)
        # Centred on what is published, which the plant's limit may have cut.
        found += self.percentiles_kw[slots, 49].sum() * hours - found[49]
        lowest = -np.inf if self.percentiles_kw[slots, 0].min() < 0 else 0
        return clipped(np.sort(found), lowest, live.sum() * hours * kind.limit * kind.capacity)

    def weather_coverage(self, slots: BoolArray) -> float:
        return round(self._share_with_weather(slots), 3)

    def as_issue(self, day_ahead: str = "") -> Issue:
        curves = {name: curve for name, curve in self.members_kw.items() if name != SEASONAL}
        later = [
            self._issue(
                lead,
                {name: median_of(curve)[:, None] for name, curve in self.members_kw.items()},
                day_ahead="",
                context=np.empty(0),
                unfaded_kw=self.unfaded_kw[self.day(lead)],
            )
            for lead in range(2, self.days_ahead + 1)
            if self.day(lead).any()
        ]
        periods, timeline = self.schedule.periods, self.model.kind.timeline
        start, end = (timeline.day_start(self.today + ahead) for ahead in (1, 2))
        return self._issue(
            1,
            curves,
            day_ahead=day_ahead,
            context=self.context,
            later=later,
            late=self.late,
            revision=self.revision,
            weather_issued=self.weather_issued,
            lacks=self.lacks,
            weather_problem=self.weather_problem,
            schedule=Schedule(periods=[p for p in periods if p.end > start and p.start < end]),
        )

    def rolling_payload(self) -> str:
        return rolling_payload(self)

    def day_ahead_payload(self) -> str:
        return day_ahead_payload(self)

    def _curve(self, earlier_kw: FloatArray, percentiles_kw: FloatArray) -> Curve:
        mean = self.site.forecast.value == "mean"
        value_kw = percentiles_kw.mean(axis=1) if mean else percentiles_kw[:, 49]
        return Curve(earlier_kw, value_kw, percentiles_kw)

    def _issue(self, lead: int, curves: dict[str, FloatArray], **fields: Any) -> Issue:
        slots = self.at_lead(lead)
        return Issue(
            day=self.today,
            lead=lead,
            model=self.model.id,
            issued=self.issued,
            start=int(self.times[slots][0]),
            weights=self.mean_weights(lead),
            level=self._learned_at(lead)[0],
            has_weather=self.has_weather[slots].astype(float),
            scale_kw=self.scale_kw[slots],
            members_kw={name: curve[slots] for name, curve in curves.items()},
            blended_kw=self.blended_kw[slots],
            quantiles_kw=self.percentiles_kw[slots][:, LEVEL_COLUMNS],
            value_kw=self.value_kw[slots],
            patterns=self.patterns(1) if lead == 1 else {},
            limit_kw=limit_kw_of(self.model.kind),
            **fields,
        )

    @cached_property
    def _days_from_today(self) -> IntArray:
        days = range(self.today + 1, self.today + self.days_ahead + 1)
        return np.searchsorted(
            [*map(self.model.kind.timeline.day_start, days)], self.times, "right"
        )

    @property
    def _counted(self) -> BoolArray:
        early = self.issued < self.model.kind.timeline.issue_moment(self.today)
        return self._lit(self.at_lead(1) if early else self.tomorrow)

    @cached_property
    def _patterns(self) -> dict[int, dict[str, float]]:
        kind, found = self.model.kind, {}
        shares = self.percentiles_kw[:, LEVEL_COLUMNS] / kind.capacity
        for ahead in range(1, self.days_ahead + 1):
            slots, clear = self.day(ahead), kind.physics.clear(self.today + ahead)
            if self.centroids and slots.sum() == len(clear):
                found[ahead] = pattern_probabilities(
                    shares[slots], clear, self.centroids, kind, self.pattern_names
                )
        return found

    def _learned_at(self, lead: int) -> tuple[float, Calibration]:
        return ((self.level, self.calibration), *self.later)[lead - 1]

    def _share_with_weather(self, slots: BoolArray) -> float:
        has_weather = self.has_weather[self._lit(slots)]
        # A forecast that was cut to its first hours has no tomorrow.
        return int(np.count_nonzero(has_weather)) / max(len(has_weather), 1)

    def _lit(self, slots: BoolArray) -> BoolArray:
        return live if (live := slots & self.live).any() else slots
