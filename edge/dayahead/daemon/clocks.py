"""Where the engine's time comes from: the system, or the meter's stamps."""

import time
from datetime import UTC, datetime
from typing import Protocol

from dayahead.engine import Engine, Forecast
from dayahead.errors import MessageError
from dayahead.facts import METER
from dayahead.timeline import DAY, HOUR, MINUTE, iso_time

# No correct clock is earlier than this release.
_RELEASED = datetime(2026, 12, 1, tzinfo=UTC).timestamp()


class Clock(Protocol):
    def now(self) -> float | None:
        """The time, if it is known."""

    def check(self, stamp: float, what: str) -> None:
        """Refuse a stamp that lies too far ahead."""

    def add_meter(self, stamp: float, power_kw: float) -> bool:
        """Give the engine a meter reading; False if it is too old."""

    def tick(self, settled: bool) -> list[Forecast]:
        """Bring the engine up to date, and return the day-ahead forecasts that it issued.

        A missed issue is made up only when `settled`: the broker's backlog has had time to come.
        """


def _refuse_after(latest: float, stamp: float, what: str) -> None:
    if stamp > latest:
        raise MessageError(f"{what} {iso_time(stamp)} is in the future; check the clocks")


class SystemClock:
    MOST_SKEW = HOUR
    # A longer step than this means that the daemon was not running, or the clock was set.
    LONGEST_STEP = 2 * MINUTE

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def now(self) -> float:
        return time.time()

    def check(self, stamp: float, what: str) -> None:
        _refuse_after(self.now() + self.MOST_SKEW, stamp, what)

    def add_meter(self, stamp: float, power_kw: float) -> bool:
        return self._engine.add_reading(METER, stamp, power_kw)

    def tick(self, settled: bool) -> list[Forecast]:
        engine, now = self._engine, self.now()
        if settled and engine.now is not None and 0 <= now - engine.now <= self.LONGEST_STEP:
            return engine.advance(now) + engine.issue_if_due()
        engine.jump(now)
        return engine.issue_if_due() if settled else []


class DataClock:
    """Time is the newest meter stamp, so a replay runs as fast as it is sent."""

    # A stamp further ahead than this is believed only once the next reading follows it.
    LONGEST_STEP = 36 * HOUR

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._issued: list[Forecast] = []
        self._doubted: tuple[float, float] | None = None

    def now(self) -> float | None:
        return self._engine.now

    def check(self, stamp: float, what: str) -> None:
        _refuse_after(max(time.time(), _RELEASED) + 5 * 365 * DAY, stamp, what)

    def add_meter(self, stamp: float, power_kw: float) -> bool:
        doubted, self._doubted = self._doubted, None
        if self._engine.now is not None and stamp > self._engine.now + self.LONGEST_STEP:
            if doubted is None or not 0 < stamp - doubted[0] <= 30 * DAY:
                self._doubted = stamp, power_kw
                return True
            self._take(*doubted)
        return self._take(stamp, power_kw)

    def tick(self, settled: bool) -> list[Forecast]:
        if self._engine.now is not None:
            self._engine.jump(self._engine.now)  # closes again any day that late readings changed
        issued, self._issued = self._issued, []
        return issued

    def _take(self, stamp: float, power_kw: float) -> bool:
        if self._engine.now is None or stamp > self._engine.now:
            self._issued += self._engine.advance(stamp) + self._engine.issue_if_due()
        return self._engine.add_reading(METER, stamp, power_kw)
