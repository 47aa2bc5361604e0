"""History in memory."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.facts import METER, PLANT_SERIES, WeatherRun
from dayahead.slots.readings import interval_means
from dayahead.timeline import Timeline


@dataclass(frozen=True)
class Series:
    """Finite values in order of time. Each stamp starts its interval."""

    times: FloatArray
    values: FloatArray

    @cached_property
    def cadence(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def where(self, kept: BoolArray | slice) -> Self:
        return type(self)(self.times[kept], self.values[kept])

    def days(self, timeline: Timeline) -> list[int]:
        """The local days that have a reading."""
        slots = np.unique(self.times // timeline.step) * timeline.step
        return sorted({timeline.day_of(slot) for slot in slots.tolist()})

    def measured(self, slots: IntArray, step: int) -> FloatArray:
        """The mean of whatever was read in each of these consecutive slots, with no gap bridged."""
        ends = np.minimum(self.times + (self.cadence or step), np.append(self.times[1:], np.inf))
        edges = np.append(slots, slots[-1] + step).astype(float)
        return interval_means(self.times, ends, self.values, edges, min_coverage=1e-9)


@dataclass(frozen=True)
class History:
    """`series` holds the meter in kW, and each observed weather variable."""

    series: dict[str, Series]
    runs: list[WeatherRun]
    simulated_forecast_noise: float | None = None
    impossible_readings: int = 0

    @property
    def meter(self) -> Series:
        return self.series[METER]

    @property
    def observed(self) -> dict[str, Series]:
        return {name: series for name, series in self.series.items() if name not in PLANT_SERIES}

    def before(self, moment: float) -> Self:
        return replace(
            self,
            series={name: each.where(each.times < moment) for name, each in self.series.items()},
            runs=[run for run in self.runs if run.issued < moment],
        )
