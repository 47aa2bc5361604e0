"""A finished forecast: as arrays, as a fact to store, and as its payload on the bus."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dayahead.basics.names import Mode
from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.calibrate.bands import Calibration
from dayahead.combine.meta import day_context
from dayahead.engine.model import COLD_START, Model
from dayahead.engine.schedule import expected_export
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Centroids, Issue, Schedule
from dayahead.learning.pattern_odds import pattern_probabilities
from dayahead.members.providers import PROVIDER_PREFIX
from dayahead.members.seasonal import SEASONAL
from dayahead.members.self_trained import SELF_TRAINED, SELF_TRAINED_PROVIDERS
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead.site import Site

PAYLOAD_SCHEMA = 1
# Where `LEVELS` lie among the percentiles.
_LEVEL_COLUMNS = np.round(100 * LEVELS).astype(int) - 1


@dataclass(frozen=True)
class Forecast:
    """Every slot from the current one to the horizon, in kW or the price's unit.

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
    informed: BoolArray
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

    @classmethod
    def of(cls, table: ForecastTable, context: Context, schedule: Schedule) -> Self:
        """From the table after the last stage."""
        model, situation, ahead = context.model, context.situation, table.ahead
        capacity, earlier = model.kind.capacity, filled(situation.measured, situation.physical)
        (level, calibration), *later = (
            (float(table.level[rows][0]), context.learner.by_lead[lead].calibration)
            for lead, rows in table.by_lead().items()
        )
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
            informed=table.informed[ahead],
            scale_kw=table.envelope[ahead] * capacity,
            members_kw={name: curve[ahead] * capacity for name, curve in table.curves.items()},
            weights=table.weights[ahead],
            blended_kw=table.blended[ahead] * capacity,
            percentiles_kw=table.quantiles[ahead] * capacity,
            missing_weather=tuple(n for n in model.inputs.forecast if n not in situation.received),
            later=tuple(later),
            unfaded_kw=table.unfaded[ahead] * capacity,
            centroids=context.learner.centroids,
        )

    @property
    def value_kw(self) -> FloatArray:
        if self.site.forecast.value == "mean":
            return self.percentiles_kw.mean(axis=1)
        return self.percentiles_kw[:, 49]

    @property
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
        start, end = (self.model.kind.timeline.day_start(self.today + ahead + n) for n in (0, 1))
        return (self.times >= start) & (self.times < end)

    def at_lead(self, lead: int) -> BoolArray:
        """The slots of one lead. Lead 1 has the rest of today and tomorrow."""
        return self.day(0) | self.day(1) if lead == 1 else self.day(lead)

    @property
    def mode(self) -> Mode:
        """`full` takes weather for tomorrow; before the issue time, today's is enough."""
        if self.model.id == COLD_START:
            return "cold-start"
        return "full" if self.informed[self._counted].any() else "no-weather"

    @property
    def weather_problem(self) -> str | None:
        """What the members were trained on and now lack, in words."""
        if not self.informed[self._counted].any():
            theirs = [c for name, c in self.members_kw.items() if name.startswith(PROVIDER_PREFIX)]
            provided = any(np.isfinite(curve[self._counted]).any() for curve in theirs)
            rest = "the meter and the providers" if provided else "the meter alone"
            if self.model.inputs.forecast or SELF_TRAINED in self.members_kw:
                return f"no usable weather forecast, so the forecast is from {rest}"
            if SELF_TRAINED_PROVIDERS in self.members_kw and not provided:
                return f"no usable forecast from any provider, so the forecast is from {rest}"
        if self.missing_weather:
            return f"the weather forecast lacks {', '.join(self.missing_weather)}"
        return None

    def patterns(self, ahead: int = 1) -> dict[str, float]:
        """How likely each pattern is, by name, for the day so many days after today."""
        kind, slots = self.model.kind, self.day(ahead)
        clear = kind.physics.clear(self.today + ahead)
        if self.centroids is None or slots.sum() != len(clear):
            return {}
        quantiles = self.percentiles_kw[slots][:, _LEVEL_COLUMNS] / kind.capacity
        return pattern_probabilities(quantiles, clear, self.centroids, kind)

    def mean_weights(self, lead: int = 1) -> dict[str, float]:
        """Each member's weight, averaged over the daylight of tomorrow or of a later day."""
        slots = self.live & self.day(lead)
        means = self.weights[slots].mean(axis=0) if slots.any() else np.zeros(len(self.members_kw))
        named = zip(self.members_kw, means.tolist(), strict=True)
        return {name: weight for name, weight in named if lead > 1 or name != SEASONAL}

    def energy_percentiles_kwh(self, slots: BoolArray) -> FloatArray:
        """The quantiles at 1 to 99% of the energy in these slots, which are of one day."""
        kind, lit = self.model.kind, self._lit(slots)
        hours, day = kind.timeline.step / HOUR, kind.timeline.day_of(self.times[slots][-1])
        level, calibration = self._learned_at(max(day - self.today, 1))
        summed = level * self.blended_kw[slots & self.live].sum(axis=0) * hours
        found = calibration.energy_percentiles(summed, bool(self.informed[lit].mean() > 0.5))
        # Centred on what is published, which the plant's limit may have cut.
        found += self.percentiles_kw[slots, 49].sum() * hours - found[49]
        return np.clip(
            np.sort(found), 0, (slots & self.live).sum() * hours * kind.limit * kind.capacity
        )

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
        return self._issue(1, curves, day_ahead=day_ahead, context=self.context, later=later)

    def rolling_payload(self) -> str:
        coverage = {
            iso_day(self.today + ahead): self._weather_coverage(self.day(ahead))
            for ahead in range(self.days_ahead + 1)
            if self.day(ahead).any()
        }
        return self._payload(np.ones(len(self.times), bool), weather_coverage_by_day=coverage)

    def day_ahead_payload(self) -> str:
        late = self.issued > self.model.kind.timeline.issue_moment(self.today)
        return self._payload(self.tomorrow, late=late)

    @property
    def _counted(self) -> BoolArray:
        early = self.issued < self.model.kind.timeline.issue_moment(self.today)
        return self._lit(self.at_lead(1) if early else self.tomorrow)

    def _learned_at(self, lead: int) -> tuple[float, Calibration]:
        return ((self.level, self.calibration), *self.later)[lead - 1]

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
            informed=self.informed[slots].astype(float),
            scale_kw=self.scale_kw[slots],
            members_kw={name: curve[slots] for name, curve in curves.items()},
            blended_kw=self.blended_kw[slots],
            quantiles_kw=self.percentiles_kw[slots][:, _LEVEL_COLUMNS],
            value_kw=self.value_kw[slots],
            patterns=self.patterns(1) if lead == 1 else {},
            **fields,
        )

    def _weather_coverage(self, slots: BoolArray) -> float:
        return round(float(self.informed[self._lit(slots)].mean()), 3)

    def _lit(self, slots: BoolArray) -> BoolArray:
        return slots & self.live if (slots & self.live).any() else slots

    def _payload(self, slots: BoolArray, **extra: Any) -> str:
        kind, step = self.model.kind, self.model.kind.timeline.step
        # A millionth of capacity, which never rounds a value past the limit.
        digits = max(6 - math.floor(math.log10(kind.capacity)), 0)
        limit = np.floor(kind.limit * kind.capacity * 10**digits + 1e-6) / 10**digits

        def numbers(values: FloatArray) -> list[float]:
            return np.minimum(values[slots].round(digits), limit).tolist()

        days = {self.today + n: slots & self.day(n) for n in range(self.days_ahead + 1)}
        days = {day: part for day, part in days.items() if part.any() and kind.unit == "kW"}
        energy = {
            day: self.energy_percentiles_kwh(part).round(digits) for day, part in days.items()
        }
        asked = {f"q{percent:02d}": percent - 1 for percent in sorted(self.site.forecast.quantiles)}
        export = {}
        if any(period.end > self.issued for period in self.schedule.periods):
            curve = expected_export(self.schedule, self.times, step, self.value_kw)
            export["expected_export"] = numbers(curve)
        if self.missing_weather:
            extra["missing_weather"] = self.missing_weather
        if self.model.simulated_forecast_noise is not None:
            extra["trained_on_simulated_weather"] = True
        payload = {
            "schema": PAYLOAD_SCHEMA,
            "site": self.site.site.id,
            "issued": iso_time(self.issued),
            "valid_until": iso_time(self.times[slots][-1] + step),
            "model": self.model.id,
            "mode": self.mode,
            **extra,
            "weather_coverage": self._weather_coverage(slots),
            "unit": kind.unit,
            "step_minutes": self.site.forecast.step_minutes,
            "time": np.datetime_as_string(
                self.times[slots].astype("M8[s]"), timezone="UTC"
            ).tolist(),
            "value": numbers(self.value_kw),
            **export,
            "quantiles": {name: numbers(self.percentiles_kw[:, at]) for name, at in asked.items()},
            "energy_kwh": {
                iso_day(day): round(float(self.value_kw[part].sum()) * step / HOUR, digits)
                for day, part in days.items()
            },
            "energy_quantiles_kwh": {
                iso_day(day): {name: float(found[at]) for name, at in asked.items()}
                for day, found in energy.items()
            },
            "patterns": {
                iso_day(self.today + ahead): {name: round(p, 3) for name, p in odds.items()}
                for ahead in range(1, self.days_ahead + 1)
                if (slots & self.day(ahead)).any() and (odds := self.patterns(ahead))
            },
        }
        return json.dumps(payload, separators=(",", ":"), allow_nan=False)
