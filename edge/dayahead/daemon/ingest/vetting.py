"""Vetting: the last step before the engine. It stamps each input, and refuses the impossible."""

import logging
import math
from typing import NamedTuple

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import iso_time
from dayahead.daemon.ingest.clocks import DataClock
from dayahead.daemon.ingest.meter_log import MeterLog
from dayahead.decode.equipment import Sample
from dayahead.decode.plant_state import checked_setting
from dayahead.decode.values import MOST_VARIABLES
from dayahead.engine import Engine
from dayahead.facts import AVAILABLE, COUNTER, LIMIT, METER, PRICE, STATES, ProviderRun, WeatherRun
from dayahead.plant.live import latest_message
from dayahead.plant.parts import MOST_PARTS
from dayahead.quality.impossible import advice_on, beside_problem
from dayahead.quality.providers import provider_problem
from dayahead.quality.weather import is_possible, usable_run
from dayahead.slots.behind_meter import readable_kw

log = logging.getLogger(__name__)


class UnstampedError(MessageError):
    """A reading of unknown age. Every reconnection can bring one, so it is no fault of a meter."""


class Vetting(NamedTuple):
    """The way into the engine for one message. An `old` one was retained, queued or sent again.

    Each method raises MessageError if it refuses. `given` is the sender's stamp, if it has one.
    """

    engine: Engine
    clock: DataClock
    meter_log: MeterLog
    old: bool

    @property
    def now(self) -> float | None:
        return self.clock.now(self.engine)

    def add_sample(self, sample: Sample) -> None:
        series, part, time, value = sample
        if series in ("limit", "availability"):
            self.add_setting(LIMIT if series == "limit" else AVAILABLE, time, value)
        elif key_of(series).is_beside_meter:
            if value is not None or time or not self.old:
                self.add_beside(time, self._part(series, part), value)
        elif series == PRICE and value is not None:
            self.add_meter(time, SeriesKey(METER), value)
        elif series not in ("power", "energy"):
            if value is not None:
                self.add_observed(time, {key_of(series): value})
        elif value is not None:
            self.add_meter(time, self._part(METER if series == "power" else COUNTER, part), value)
        elif series == "power" and (time or not self.old):
            self.engine.add_reading(self._part(METER, part), self._stamp(time, self.old), math.nan)

    def add_meter(self, given: float | None, key: SeriesKey, value: float) -> None:
        site = self.engine.site
        lowest, highest = readable_kw(site, *self.engine.kind.possible_kw)
        if key.is_power and not lowest <= value <= highest:
            if site.site.kind in ("load", "price"):
                raise MessageError(f"{value:g} is beyond any real value")
            self.meter_log.note_impossible(given or self.now or 0, value)
            raise MessageError(
                f"{value:g} kW is impossible with capacity_kw = {site.site.capacity_kw:g}; "
                f"{advice_on(site, value)}"
            )
        if not self.clock.add_meter(self.engine, key, stamp := self._stamp(given, self.old), value):
            raise _too_old(stamp)

    def add_beside(self, given: float | None, key: SeriesKey, value: float | None) -> None:
        if value is not None and (problem := beside_problem(key.variable, value)):
            self.engine.memory.note_impossible(key, given or self.now or 0, value)
            raise MessageError(problem)
        # A device's retained state still holds.
        stamp = self._stamp(given, self.old and not (key.variable in STATES and key.part))
        if not self.engine.add_reading(key, stamp, math.nan if value is None else value):
            raise _too_old(stamp)

    def add_observed(self, given: float | None, values: dict[SeriesKey, float]) -> None:
        stamp = self._stamp(given, self.old)
        # One failed sensor's -9999 is a missing value, and no reason to lose the others.
        real = {key: value for key, value in values.items() if is_possible(key, value)}
        for key in values.keys() - real.keys():
            self.engine.memory.note_impossible(key, stamp, values[key])
        if not real:
            raise MessageError("every value is impossible; check the units")
        if len({*self.engine.memory.streams.observed(), *real}) > MOST_VARIABLES:
            raise MessageError(f"a site can have at most {MOST_VARIABLES} observed variables")
        for key, value in real.items():
            if not self.engine.add_reading(key, stamp, value):
                raise _too_old(stamp)

    def add_setting(
        self, variable: str, given: float | None, value: float | None, until: float | None = None
    ) -> None:
        """Add a limit or an availability. A retained one is still in force, so counts from now."""
        lifted = 1.0 if variable == AVAILABLE else math.nan
        told = lifted if value is None else checked_setting(variable, value), until or math.nan
        stamp = self._stamp(given, False)
        if until and until < stamp - 1 and not self.old:
            raise MessageError(f"until is {iso_time(until)}, which has passed")
        known = latest_message(self.engine.memory.streams, variable, stamp)
        # But one that comes again with each connection is no news: the readings may have ended it.
        if not (self.old and given is None and np.array_equal(told, known, equal_nan=True)):
            self.engine.set_live(variable, stamp, *told)

    def add_run(self, run: WeatherRun) -> None:
        self._check_issued(run.issued)
        # The engine takes note even of one that is refused, so that an alarm can name the cause.
        self.engine.add_run(run)
        if not usable_run(run, self.engine.kind.physics.clear_sky).values:
            raise MessageError("every value is null, zero or impossible: an outage of the feed")

    def add_provider_run(self, run: ProviderRun) -> None:
        self._check_issued(run.issued)
        self.engine.add_provider_run(run)
        if problem := provider_problem(run, *self.engine.kind.possible_kw):
            raise MessageError(problem)

    def _check_issued(self, issued: int) -> None:
        # A service's reply is stamped by our own clock, and so is no witness for it.
        ours = abs(issued - (self.now or 0)) <= 1
        self.clock.check(self.engine, issued, "issued", self.old or ours)

    def _part(self, variable: str, part: str) -> SeriesKey:
        key, streams = SeriesKey(variable, part=part[-120:]), self.engine.memory.streams
        if key not in streams and sum(each.variable == variable for each in streams) >= MOST_PARTS:
            raise MessageError(f"at most {MOST_PARTS} inverters can be summed")
        if key not in streams and key.is_power and (others := len(streams.metered())):
            log.info("%s is added to the plant's output, beside %d more", part, others)
        return key

    def _stamp(self, given: float | None, old: bool) -> float:
        if given is not None:
            self.clock.check(self.engine, given, "time", old)
            return given
        if old:
            raise UnstampedError(
                "it has no time, and was retained or queued, so could be of any age"
            )
        if (now := self.now) is None:
            raise MessageError("it has no time, and the daemon doesn't know the time yet")
        return now


def _too_old(stamp: float) -> MessageError:
    return MessageError(f"time {iso_time(stamp)} is in a day that no longer takes readings")
