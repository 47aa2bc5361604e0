"""History in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR, MINUTE, Timeline
from dayahead.facts import LIMIT, METER, ProviderRun, Schedule, WeatherRun
from dayahead.facts.reports import PlantReport
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead.slots.readings import interval_means

WARNING = "WARNING: "


@dataclass(frozen=True)
class Series:
    """Values in order of time, each from its stamp on. Only a limit has NaN, which lifts it."""

    times: FloatArray
    values: FloatArray
    # The length of an interval, where the gaps between the rows would not tell it.
    step: float = 0.0

    @classmethod
    def of(cls, times: FloatArray, values: FloatArray, name: str = "") -> Self:
        """From rows in any order. Of two with one stamp, the later stays."""
        known = np.isfinite(times if name == LIMIT else times + values)
        times, values = times[known], values[known]
        if (np.diff(times) > 0).all():
            return cls(times, values)
        times, kept = np.unique(times[::-1], return_index=True)
        return cls(times, values[::-1][kept])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Where parts overlap, the later stays; a coarser one only fills a finer one's gaps."""
        kept: list[Self] = []
        for part in sorted(parts, key=lambda each: round(each.cadence)):
            finer = [each.times for each in kept if 0 < each.cadence < part.cadence - 1]
            times = np.sort(np.concatenate([[], *finer]))
            inside = np.searchsorted(times, [part.times, part.times + part.cadence])
            kept.append(part.where(inside[0] == inside[1]))
        times, values = np.hstack([(part.times, part.values) for part in kept])
        return cls.of(times, values)

    @cached_property
    def cadence(self) -> float:
        return self.step or (float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0)

    @cached_property
    def ends(self) -> FloatArray:
        """When each reading's interval is over, which is when it can be known.

        In a stretch that is coarser than the rest, it is as long as the gaps beside it. That errs
        late, so that nothing leaks; `measured` errs short, so that no gap is scored as read.
        """
        gaps = np.diff(self.times, prepend=self.times[:1], append=self.times[-1:])
        beside = np.maximum(gaps[:-1], np.append(gaps[2:], 0)[: len(self.times)])
        lengths = np.maximum(self.cadence, np.minimum(beside, HOUR))
        return np.minimum(self.times + lengths, np.append(self.times[1:], np.inf))

    @property
    def fitting_step(self) -> int:
        """The shortest of 15, 30 and 60 minutes that the readings can fill, in seconds."""
        return next((m * MINUTE for m in (15, 30) if self.cadence <= m * MINUTE), HOUR)

    def where(self, kept: BoolArray | slice) -> Self:
        return type(self)(self.times[kept], self.values[kept], self.step)

    def days(self, timeline: Timeline) -> list[int]:
        """The local days that have a reading."""
        slots = np.unique(self.times // timeline.step) * timeline.step
        return sorted({timeline.day_of(slot) for slot in slots.tolist()})

    def measured(self, slots: IntArray, step: int) -> FloatArray:
        """The mean of whatever was read in each of these consecutive slots, with no gap bridged."""
        edges, length = np.append(slots, slots[-1] + step).astype(float), self.cadence or step
        near = self.where(slice(*np.searchsorted(self.times, [edges[0] - length, edges[-1]])))
        ends = np.minimum(near.times + length, np.append(near.times[1:], np.inf))
        return interval_means(near.times, ends, near.values, edges, min_coverage=1e-9)

    def measured_at(self, slots: IntArray, step: int) -> FloatArray:
        """The same for slots in any order, with gaps or repeats."""
        measured = self.measured(np.arange(slots.min(), slots.max() + 1, step), step)
        return measured[(slots - slots.min()) // step]


@dataclass(frozen=True)
class History:
    """`series` holds the meter in kW, and each observed weather variable.

    `notes` say what was inferred in reading the files.
    """

    series: dict[str, Series]
    runs: list[WeatherRun]
    simulated_forecast_noise: float | None = None
    impossible_readings: int = 0
    notes: tuple[str, ...] = ()
    provider_runs: Sequence[ProviderRun] = ()
    # The readings that were left out.
    impossible: Series = field(default_factory=lambda: Series(np.empty(0), np.empty(0)))
    # The outages and limits that were planned, and so known all along.
    schedule: Schedule = field(default_factory=Schedule)
    # A portfolio's: its plants' reports, and what their limits withheld.
    reports: Sequence[PlantReport] = ()
    withheld: Series | None = None

    @property
    def meter(self) -> Series:
        return self.series[METER]

    @property
    def observed(self) -> dict[str, Series]:
        return {name: series for name, series in self.series.items() if key_of(name).is_weather}

    @property
    def warnings(self) -> list[str]:
        """The notes which say that the files may well have been misread."""
        return [note.removeprefix(WARNING) for note in self.notes if note.startswith(WARNING)]

    def since(self, moment: float) -> Self:
        """Without the readings before the moment. A limit that was set earlier still holds."""

        def later(name: str, series: Series) -> Series:
            first = int(np.searchsorted(series.times, moment))
            return series.where(slice(max(first - key_of(name).is_setting, 0), None))

        return replace(
            self,
            series={name: later(name, each) for name, each in self.series.items()},
            runs=[run for run in self.runs if run.times[-1] >= moment - DAY],
            provider_runs=[run for run in self.provider_runs if run.times[-1] >= moment - DAY],
        )

    def before(self, moment: float) -> Self:
        """Without the readings whose intervals reach past the moment."""
        series = {
            name: each.where(
                (each.times < moment) & (key_of(name).is_setting | (each.ends <= moment))
            )
            for name, each in self.series.items()
        }
        return replace(
            self,
            series=series,
            runs=[run for run in self.runs if run.issued < moment],
            provider_runs=[run for run in self.provider_runs if run.issued < moment],
        )
