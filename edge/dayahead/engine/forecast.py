"""A forecast, and its payload on the bus."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.calibrate.bands import Calibration
from dayahead.engine.model import COLD_START, Model
from dayahead.engine.schedule import expected_export
from dayahead.facts import Issue, Schedule
from dayahead.names import Mode
from dayahead.quantiles import LEVELS
from dayahead.site import Site
from dayahead.timeline import HOUR, iso_day, iso_time

PAYLOAD_SCHEMA = 1


@dataclass(frozen=True)
class Forecast:
    """Every slot from the current one to the end of tomorrow, in kW or the price's unit."""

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
        return self.times >= self.model.kind.timeline.day_start(self.today + 1)

    @property
    def mode(self) -> Mode:
        """`full` takes weather for tomorrow; before the issue time, today's is enough."""
        if self.model.id == COLD_START:
            return "cold-start"
        early = self.issued < self.model.kind.timeline.issue_moment(self.today)
        counted = self._lit(self.tomorrow | early)
        return "full" if self.informed[counted].any() else "no-weather"

    def mean_weights(self) -> dict[str, float]:
        """Each member's weight, averaged over tomorrow's daylight."""
        slots = self.live & self.tomorrow
        means = self.weights[slots].mean(axis=0) if slots.any() else np.zeros(len(self.members_kw))
        return dict(zip(self.members_kw, means.tolist(), strict=True))

    def energy_percentiles_kwh(self, slots: BoolArray) -> FloatArray:
        """The quantiles at 1 to 99% of the energy in these slots."""
        kind, lit = self.model.kind, self._lit(slots)
        hours = kind.timeline.step / HOUR
        summed = self.level * self.blended_kw[slots & self.live].sum(axis=0) * hours
        found = self.calibration.energy_percentiles(summed, bool(self.informed[lit].mean() > 0.5))
        # Centred on what is published, which the plant's limit may have cut.
        found += self.percentiles_kw[slots, 49].sum() * hours - found[49]
        return np.clip(
            np.sort(found), 0, (slots & self.live).sum() * hours * kind.limit * kind.capacity
        )

    def as_issue(self, day_ahead: str = "") -> Issue:
        return Issue(
            day=self.today,
            model=self.model.id,
            issued=self.issued,
            start=int(self.times[0]),
            day_ahead=day_ahead,
            context=self.context,
            weights=self.mean_weights(),
            level=self.level,
            informed=self.informed.astype(float),
            scale_kw=self.scale_kw,
            members_kw=self.members_kw,
            blended_kw=self.blended_kw,
            quantiles_kw=self.percentiles_kw[:, np.round(100 * LEVELS).astype(int) - 1],
            value_kw=self.value_kw,
        )

    def rolling_payload(self) -> str:
        return self._payload(np.ones(len(self.times), bool))

    def day_ahead_payload(self) -> str:
        late = self.issued > self.model.kind.timeline.issue_moment(self.today)
        return self._payload(self.tomorrow, late=late)

    def _lit(self, slots: BoolArray) -> BoolArray:
        return slots & self.live if (slots & self.live).any() else slots

    def _payload(self, slots: BoolArray, **extra: Any) -> str:
        kind, step = self.model.kind, self.model.kind.timeline.step
        # A millionth of capacity, which never rounds a value past the limit.
        digits = max(6 - math.floor(math.log10(kind.capacity)), 0)
        limit = np.floor(kind.limit * kind.capacity * 10**digits + 1e-6) / 10**digits

        def numbers(values: FloatArray) -> list[float]:
            return np.minimum(values[slots].round(digits), limit).tolist()

        days = {self.today: slots & ~self.tomorrow, self.today + 1: slots & self.tomorrow}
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
            "valid_until": iso_time(self.times[-1] + step),
            "model": self.model.id,
            "mode": self.mode,
            **extra,
            "weather_coverage": round(float(self.informed[self._lit(slots)].mean()), 3),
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
        }
        return json.dumps(payload, separators=(",", ":"), allow_nan=False)
