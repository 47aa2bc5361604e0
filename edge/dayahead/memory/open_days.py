"""A day that is not in the library yet: its inputs are vetted, and its readings cleaned."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dayahead.basics.series import METER, THROTTLED, key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import Day
from dayahead.facts.inputs import Input
from dayahead.interfaces.quality import Cleaned
from dayahead.memory.forecasts import Forecasts
from dayahead.memory.library import DayLibrary
from dayahead.memory.recording import PEAK_DAYS, cleaned_day, record_of
from dayahead.memory.sheets import Vetter, inputs_to_keep, to_judge
from dayahead.numerics.arrays import BoolArray, FloatArray, filled
from dayahead.site import Site
from dayahead.slots.sources import Mix, mixed
from dayahead.slots.weather import Weather, plain
from dayahead.vetting.sheet import Faults, Sheet

# Without the flag, a slot may be held down if it was on this share of the last days with one.
OFTEN_HELD = 0.1


@dataclass(frozen=True)
class OpenDay:
    """`means` are the slots read by `until`, and `forecast` is the day-ahead's, both as they came.

    What is worked out from them is without the inputs that have `faults`.
    """

    site: Site
    vetter: Vetter
    library: DayLibrary
    mixes: Mapping[str, Mix]
    day: int
    until: float
    means: Weather
    forecast: dict[Input, FloatArray]
    faults: Faults

    @cached_property
    def sound_means(self) -> Weather:
        out = {of.name for of in self.faults if of.role in ("observed", "beside")}
        means = {name: values for name, values in self.means.items() if name not in out}
        if METER in means and (unsure := self._may_be_held(means)).any():
            means[METER] = np.where(unsure, np.nan, means[METER])
        return means

    @cached_property
    def weather(self) -> Weather:
        weather = (of for of in self.forecast if of.role == "forecast")
        sound = (of for of in weather if of.judged_as not in self.faults)
        return plain(mixed({of.name: self.forecast[of] for of in sound}, self.mixes))

    @cached_property
    def cleaned(self) -> Cleaned:
        kind, before = self.library.kind, self.library.before(self.day)
        return cleaned_day(
            self.site, kind, self.day, self.sound_means, self.weather, before, self._is_finished
        )

    @cached_property
    def record(self) -> Day:
        capacity = self.library.kind.capacity
        inputs = inputs_to_keep(to_judge(self.forecast | self._measured), self.faults)
        record = record_of(self.day, self.cleaned, self.sound_means, self.weather, capacity, inputs)
        return record.replacing(faults=tuple(self.faults[of] for of in sorted(self.faults)))

    def without(self, faults: Faults) -> Self:
        return replace(self, faults=faults) if faults else self

    def judge(
        self, ahead: Forecasts, impossible: dict[Input, float], day_ahead: bool = False
    ) -> list[Faults]:
        """This day's faults and the next one's, with forecasts that start on this day.

        With `day_ahead`, this day is judged on its own `forecast` instead.
        """
        end = len(self.library.kind.physics.clear(self.day))
        next_end = end + len(self.library.kind.physics.clear(self.day + 1))
        columns = to_judge(ahead.columns)
        today = to_judge(self.forecast) if day_ahead else {of: v[:end] for of, v in columns.items()}
        tomorrow = {of: values[end:next_end] for of, values in columns.items()}
        capacity, impossible = self.library.kind.capacity, ahead.impossible | impossible
        impossible = {of: v / capacity if of.is_power else v for of, v in impossible.items()}
        if not (today or tomorrow or impossible or self._measured):
            return [{}, {}]
        profiles = {**self.vetter.sheet(self.day, today).profiles, **self._readings.profiles}
        sheet = replace(self._readings, profiles=profiles, impossible=impossible)
        faults = self.vetter.faults(sheet, next_sheet := self.vetter.sheet(self.day + 1, tomorrow))
        # Half a day from a faulty run is hard to tell by itself, and would mislead as a peer.
        shared = {
            of: fault._replace(since=self.day)
            for of, fault in faults[1].items()
            if of in today
            and of in ahead.columns
            and of not in faults[0]
            and not fault.is_impossible
            if ahead.shares_a_run(of, today[of])
        }
        return self.vetter.faults(replace(sheet, faults=shared), next_sheet) if shared else faults

    @cached_property
    def _readings(self) -> Sheet:
        """Of whole hours, so that a verdict stands for as long as the curve does."""
        kind, cleaned = self.library.kind, self.cleaned
        ends = kind.timeline.slots(self.day) + kind.timeline.step
        whole = np.where(self._is_finished | (ends <= self.until // HOUR * HOUR), 1, np.nan)
        made = cleaned.share if cleaned.held is None else filled(cleaned.held, cleaned.share)
        measured = {of: values * whole for of, values in to_judge(self._measured).items()}
        sheet = self.vetter.sheet(self.day, measured, made * whole * kind.capacity)
        return replace(sheet, is_finished=self._is_finished)

    @property
    def _is_finished(self) -> bool:
        return self.until >= self.library.kind.timeline.day_start(self.day + 1)

    @cached_property
    def _measured(self) -> dict[Input, FloatArray]:
        """The meter's own reading is among them if there is anything beside it, or has been."""
        keys = {key_of(name): values for name, values in self.means.items()}
        observed = {Input("observed", key.name): v for key, v in keys.items() if key.is_weather}
        beside = {Input("beside", key.name): v for key, v in keys.items() if key.is_beside_meter}
        eve = self.library.days.get(self.day - 1)
        had = eve and (
            {*eve.record.inputs.get("beside", ())} - {METER}
            or any(fault.input.role == "beside" for fault in eve.record.faults)
        )
        if METER in self.means and (beside or had):
            beside[Input("beside", METER)] = self.means[METER]
        return observed | beside

    def _may_be_held(self, means: Weather) -> BoolArray:
        """The slots that often were, while what tells of throttling sits out."""
        kind = self.library.kind
        flagless = np.isnan(means.get(THROTTLED, means[METER] * np.nan))
        if not (since := [f.since for of, f in self.faults.items() if of.role == "beside"]):
            return flagless & False
        earlier = self.library.before(min(since))[-PEAK_DAYS:]
        held = np.zeros(DAY // kind.timeline.step)
        for past in earlier:
            held += np.nan_to_num(past.by_time_of_day(past.record.held.astype(float)))
        places = kind.times_of_day(self.day, kind.timeline.slots(self.day))
        return flagless & (held[places] > OFTEN_HELD * len(earlier))
