"""Stamp each decoded reading, check that it is possible, and give it to the engine."""

import logging
import math

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import iso_time
from dayahead.daemon.clocks import DataClock
from dayahead.daemon.rejections import MeterLog
from dayahead.decode import payloads
from dayahead.decode.equipment import Sample
from dayahead.decode.values import MOST_VARIABLES
from dayahead.facts import (
    AVAILABLE,
    BESIDE_METER,
    COUNTER,
    LIMIT,
    METER,
    PRICE,
    STATES,
    beside_meter,
)
from dayahead.quality.impossible import advice_on, beside_problem
from dayahead.quality.weather import possible_range
from dayahead.slots.behind_meter import readable_kw
from dayahead.slots.inverters import MOST_PARTS

# Every reconnection can bring these, so they say nothing of the meter.
UNSTAMPED = "it has no time, and was retained or queued, so could be of any age"

log = logging.getLogger(__name__)


class Filing:
    """Each method raises MessageError if it can't. `given` is the sender's stamp, if it has one."""

    def __init__(self, clock: DataClock, meter_log: MeterLog) -> None:
        self.clock, self.meter_log = clock, meter_log
        self._readable_kw = readable_kw(clock.engine.site, *clock.engine.model.kind.possible_kw)

    def add_sample(self, sample: Sample, old: bool) -> None:
        series, source, time, value = sample
        if series in ("limit", "availability"):
            self.add_setting(LIMIT if series == "limit" else AVAILABLE, time, value)
        elif series in BESIDE_METER:
            if value is not None or time or not old:
                self.add_beside(time, self._part(series, source), value, old)
        elif series == PRICE and value is not None:
            self.add_meter(time, METER, value, old)
        elif series not in ("power", "energy"):
            if value is not None:
                self.add_observed(time, {series: value}, old)
        elif value is not None:
            self.add_meter(
                time, self._part(METER if series == "power" else COUNTER, source), value, old
            )
        elif series == "power" and (time or not old):
            self.clock.engine.add_reading(
                self._part(METER, source), self._stamp(time, old), math.nan
            )

    def add_meter(self, given: float | None, name: str, value: float, old: bool) -> None:
        if name.startswith(METER) and not self._readable_kw[0] <= value <= self._readable_kw[1]:
            site = self.clock.engine.site
            if site.site.kind not in ("pv", "wind"):
                raise MessageError(f"{value:g} is beyond any real value")
            self.meter_log.note_impossible(given or self.clock.now() or 0, value)
            raise MessageError(
                f"{value:g} kW is impossible with capacity_kw = {site.site.capacity_kw:g}; "
                f"{advice_on(site, value)}"
            )
        if not self.clock.add_meter(name, stamp := self._stamp(given, old), value):
            raise _too_old(stamp)

    def add_beside(self, given: float | None, name: str, value: float | None, old: bool) -> None:
        series = str(beside_meter(name))
        if value is not None and (problem := beside_problem(series, value)):
            raise MessageError(problem)
        # A device's retained state still holds.
        stamp = self._stamp(given, old and (series not in STATES or series == name))
        if not self.clock.engine.add_reading(name, stamp, math.nan if value is None else value):
            raise _too_old(stamp)

    def add_observed(self, given: float | None, values: dict[str, float], old: bool) -> None:
        stamp, engine = self._stamp(given, old), self.clock.engine
        # One failed sensor's -9999 is a missing value, and no reason to lose the others.
        real = {
            n: v for n, v in values.items() if possible_range(n)[0] <= v <= possible_range(n)[1]
        }
        if not real:
            raise MessageError("every value is impossible; check the units")
        if len({*engine.memory.streams.observed(), *real}) > MOST_VARIABLES:
            raise MessageError(f"a site can have at most {MOST_VARIABLES} observed variables")
        for name, value in real.items():
            if not engine.add_reading(name, stamp, value):
                raise _too_old(stamp)

    def add_setting(self, name: str, given: float | None, value: float | None) -> None:
        """Unlike a reading, a retained setting is still in force, so it may count from now."""
        lifted = 1.0 if name == AVAILABLE else 2 * self.clock.engine.model.kind.capacity
        value = lifted if value is None else payloads.checked_setting(name, value)
        self.clock.engine.add_reading(name, self._stamp(given, False), value)

    def _part(self, series: str, source: str) -> str:
        name, streams = f"{series}@{source[-120:]}", self.clock.engine.memory.streams
        if name not in streams and sum(each.startswith(series) for each in streams) >= MOST_PARTS:
            raise MessageError(f"at most {MOST_PARTS} inverters can be summed")
        if name not in streams and series == METER and streams.metered():
            log.info(
                "%s is added to the plant's output, beside %d more", source, len(streams.metered())
            )
        return name

    def _stamp(self, given: float | None, old: bool) -> float:
        if given is not None:
            self.clock.check(given, "time", old)
            return given
        if old:
            raise MessageError(UNSTAMPED)
        if (now := self.clock.now()) is None:
            raise MessageError("it has no time, and the daemon doesn't know the time yet")
        return now


def _too_old(stamp: float) -> MessageError:
    return MessageError(f"time {iso_time(stamp)} is in a day that no longer takes readings")
