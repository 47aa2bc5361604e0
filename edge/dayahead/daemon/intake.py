"""Give each message to the engine, or count, log and drop it."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np

from dayahead.daemon.clocks import Clock
from dayahead.decode.payloads import MOST_VARIABLES, decode_meter, decode_observed, decode_run
from dayahead.engine import Engine
from dayahead.errors import MessageError
from dayahead.facts import METER
from dayahead.quality.weather import screened
from dayahead.timeline import iso_time

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        topics = engine.site.topics
        self._handlers: dict[str, tuple[str, Callable[[bytes, bool], None]]] = {
            topics["meter"]: ("meter", self._meter),
            topics["weather_observed"]: ("weather_observed", self._observed),
            topics["weather_forecast"]: ("weather_forecast", self._run),
        }
        self.accepted: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.last_rejection: str | None = None

    @property
    def topics(self) -> list[str]:
        return list(self._handlers)

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        if topic not in self._handlers:
            return  # a subscription left in the session by an earlier site file
        name, handle = self._handlers[topic]
        try:
            handle(payload, retained)
        except MessageError as error:
            self.rejected[name] += 1
            self.last_rejection = f"{topic}: {error}"
            log.warning("dropped a message on %s", self.last_rejection)
        else:
            self.accepted[name] += 1

    def _meter(self, payload: bytes, retained: bool) -> None:
        given, power_kw = decode_meter(payload)
        stamp, kind = self._stamp(given, retained), self._engine.model.kind
        if not kind.possible(np.asarray(power_kw / kind.capacity)):
            raise MessageError(
                f"{power_kw:g} kW is impossible with capacity_kw = {kind.capacity:g}; "
                "the topic takes kW, with generation positive"
            )
        if not self._clock.add_meter(stamp, power_kw):
            raise self._too_old(stamp)

    def _observed(self, payload: bytes, retained: bool) -> None:
        given, values = decode_observed(payload)
        stamp = self._stamp(given, retained)
        # One failed sensor's -9999 is a missing value, and no reason to lose the others.
        real = {n: v for n, v in values.items() if np.isfinite(screened(n, np.asarray(v)))}
        if not real:
            raise MessageError("every value is impossible; check the units")
        if len((self._engine.knowledge.streams.keys() | real.keys()) - {METER}) > MOST_VARIABLES:
            raise MessageError(f"a site can have at most {MOST_VARIABLES} observed variables")
        for name, value in real.items():
            if not self._engine.add_reading(name, stamp, value):
                raise self._too_old(stamp)

    def _run(self, payload: bytes, retained: bool) -> None:
        run = decode_run(payload)
        self._clock.check(run.issued, "issued")
        if not any(np.isfinite(screened(*column)).any() for column in run.values.items()):
            raise MessageError("every value is null or impossible; check the units")
        self._engine.add_run(run)

    def _stamp(self, given: float | None, retained: bool) -> float:
        if given is not None:
            self._clock.check(given, "time")
            return given
        if retained:
            raise MessageError("a retained message with no time could be of any age")
        if (now := self._clock.now()) is None:
            raise MessageError("it has no time, and under --clock data none is known yet")
        return now

    @staticmethod
    def _too_old(stamp: float) -> MessageError:
        return MessageError(f"time {iso_time(stamp)} is in a day that no longer takes readings")
