"""Give each message to the engine, or count, log and drop it."""

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial

from dayahead.daemon.allowance import Allowance
from dayahead.daemon.clocks import DataClock
from dayahead.decode import payloads
from dayahead.errors import MessageError
from dayahead.facts import AVAILABLE, LIMIT, METER
from dayahead.quality.weather import possible_range, usable_run
from dayahead.timeline import iso_time

# For each topic, on the system clock: the burst, and then the messages a second.
READING_RATE, DOCUMENT_RATE = (500_000, 1000.0), (200, 0.1)

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, clock: DataClock) -> None:
        self.clock = clock
        site = clock.engine.site
        handlers: dict[str, Callable[[bytes, bool], None]] = {
            "meter": self._meter,
            "weather_observed": self._observed,
            "weather_forecast": self._run,
            "limit": partial(self._setting, LIMIT),
            "availability": partial(self._setting, AVAILABLE),
            "schedule": self._schedule,
        }
        self._routes = {site.topics[name]: (name, handle) for name, handle in handlers.items()}
        self._allowances = {
            name: Allowance(
                *(DOCUMENT_RATE if name in ("weather_forecast", "schedule") else READING_RATE)
            )
            for name in (handlers if site.daemon.clock == "system" else ())
        }
        self.accepted: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.last_rejection: str | None = None

    @property
    def topics(self) -> list[str]:
        return list(self._routes)

    def take(self, topic: str, payload: bytes, old: bool = False) -> None:
        """`old` marks a message that was retained, queued or sent again."""
        if topic not in self._routes:
            return  # a subscription left in the session by an earlier site file
        name, handle = self._routes[topic]
        try:
            if self._allowances and not self._allowances[name].spend():
                raise MessageError("messages are coming faster than the limit")
            handle(payload, old)
        except Exception as error:
            self.rejected[name] += 1
            self.last_rejection = f"{topic}: {error}"
            log.warning(
                "dropped a message on %s",
                self.last_rejection,
                exc_info=not isinstance(error, MessageError),
            )
        else:
            self.accepted[name] += 1

    def _meter(self, payload: bytes, old: bool) -> None:
        given, name, value = payloads.decode_meter(payload)
        kind = self.clock.engine.model.kind
        if name == METER and not kind.possible[0] <= value / kind.capacity <= kind.possible[1]:
            raise MessageError(
                f"{value:g} kW is impossible with capacity_kw = {kind.capacity:g}; "
                "the topic takes kW, with generation positive"
            )
        if not self.clock.add_meter(name, stamp := self._stamp(given, old), value):
            raise _too_old(stamp)

    def _observed(self, payload: bytes, old: bool) -> None:
        given, values = payloads.decode_observed(payload)
        stamp, engine = self._stamp(given, old), self.clock.engine
        # One failed sensor's -9999 is a missing value, and no reason to lose the others.
        real = {
            n: v for n, v in values.items() if possible_range(n)[0] <= v <= possible_range(n)[1]
        }
        if not real:
            raise MessageError("every value is impossible; check the units")
        if len({*engine.knowledge.streams.observed(), *real}) > payloads.MOST_VARIABLES:
            raise MessageError(
                f"a site can have at most {payloads.MOST_VARIABLES} observed variables"
            )
        for name, value in real.items():
            if not engine.add_reading(name, stamp, value):
                raise _too_old(stamp)

    def _run(self, payload: bytes, old: bool) -> None:
        run, engine = payloads.decode_run(payload), self.clock.engine
        self.clock.check(run.issued, "issued")
        if usable_run(run, engine.model.kind.course) is None:
            raise MessageError("every value is null, zero or impossible: an outage of the feed")
        engine.add_run(run)

    def _setting(self, name: str, payload: bytes, old: bool) -> None:
        """Unlike a reading, a retained setting is still in force, so it may count from now."""
        given, value = payloads.decode_setting(payload, name)
        lifted = 1.0 if name == AVAILABLE else 2 * self.clock.engine.model.kind.capacity
        self.clock.engine.add_reading(
            name, self._stamp(given, False), lifted if value is None else value
        )

    def _schedule(self, payload: bytes, old: bool) -> None:
        self.clock.engine.set_schedule(payloads.decode_schedule(payload))

    def _stamp(self, given: float | None, old: bool) -> float:
        if given is not None:
            self.clock.check(given, "time")
            return given
        if old:
            raise MessageError("it has no time, and was retained or queued, so could be of any age")
        if (now := self.clock.now()) is None:
            raise MessageError("it has no time, and the daemon doesn't know the time yet")
        return now


def _too_old(stamp: float) -> MessageError:
    return MessageError(f"time {iso_time(stamp)} is in a day that no longer takes readings")
