"""Where the engine's time comes from: the system, or the meter's stamps. Either can be wrong."""

import logging
import math
import time

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_time
from dayahead.decode.values import EARLIEST, LATEST
from dayahead.engine import Engine, Forecast

log = logging.getLogger(__name__)


class DataClock:
    """Time is the newest meter stamp, so a replay runs as fast as it is sent."""

    # A stamp this far ahead is believed once the next reading follows it.
    LONGEST_STEP = 26 * HOUR
    # One this far off takes many readings in a row.
    LEAP, READINGS_FOR_A_LEAP = 30 * DAY, 12

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.alarm: str | None = None
        self._issued: list[Forecast] = []

    def now(self) -> float | None:
        return self.engine.now

    @property
    def problem(self) -> str | None:
        return self.alarm

    def check(self, stamp: float, what: str, old: bool = False) -> None:
        """Refuse a stamp that lies too far ahead. Here, the meter's own are judged as they come."""

    def add_meter(self, name: str, stamp: float, value: float) -> bool:
        """Give the engine a meter reading; False if it is too old."""
        engine, now = self.engine, self.engine.now
        # Time may go back only at the very start, when the first stamp may have been the stray.
        back = now is not None and stamp < now - self.LEAP and engine.memory.sealed_day is None
        moment = engine.model.kind.known_at(stamp)
        if now is None or not (back or moment > now + self.LONGEST_STEP):
            if engine.unconfirmed and (now is None or moment > now):
                self._drop_unconfirmed()
            return self._take(name, stamp, value)
        if engine.unconfirmed and not 0 <= stamp - engine.unconfirmed[-1][1] <= self.LEAP:
            self._drop_unconfirmed()
        if not engine.unconfirmed or stamp > engine.unconfirmed[-1][1]:
            engine.unconfirmed.append((name, stamp, value))
        first = engine.unconfirmed[0][1]
        if len(engine.unconfirmed) >= (
            self.READINGS_FOR_A_LEAP if abs(first - now) > self.LEAP else 2
        ):
            believed, engine.unconfirmed = engine.unconfirmed, []
            if back:
                engine.jump(first)
            for reading in believed:
                self._take(*reading)
        return True

    def tick(self, settled: bool) -> list[Forecast]:
        """Bring the engine up to date, and return the day-ahead forecasts that it issued."""
        issued, self._issued = self._issued, []
        return issued

    def _take(self, name: str, stamp: float, value: float) -> bool:
        taken = self.engine.add_reading(name, stamp, value)
        moment = self.engine.model.kind.known_at(stamp)
        if self.engine.now is None or moment > self.engine.now:
            self._issued += self.engine.advance(moment)
        return taken

    def _drop_unconfirmed(self) -> None:
        log.warning("dropped stray readings from %s", iso_time(self.engine.unconfirmed[0][1]))
        self.engine.unconfirmed = []


class SystemClock(DataClock):
    """The system's time, unless it is absurd or has just jumped.

    Meanwhile time runs on from the last good moment, or if there was none since the start,
    follows the meter's stamps.
    """

    SKEW = HOUR
    # Readings from ahead of the clock are kept, since it may be the clock that is behind.
    FARTHEST_AHEAD = 45 * DAY
    # How long a jump must last to be believed with no stamp to agree: a short one, a long one.
    PATIENCE = MINUTE, HOUR
    # A stamp that agreed with the running time outweighs a jump for this long. Meters sleep.
    VOUCHED_FOR = 26 * HOUR
    # A longer step means that the daemon was not running, or that the clock was set.
    SMOOTH_STEP = 2 * MINUTE
    # So many readings in a row from ahead of the clock are no strays.
    READINGS_AHEAD = 3

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        # The believed time less the monotonic clock's.
        self._offset: float | None = None
        self._suspect_since: float | None = None
        self._resumed = False
        self._vouched_at = -math.inf
        # The latest stamp less the monotonic clock's time when it came.
        self._stamp_offset = -math.inf
        self._ahead: list[float] = []
        self._judge()

    def now(self) -> float | None:
        return None if self._offset is None else time.monotonic() + self._offset

    @property
    def problem(self) -> str | None:
        if self.alarm or len(self._ahead) < self.READINGS_AHEAD:
            return self.alarm
        return (
            f"the meter's stamps are {self._ahead[0] / HOUR:.1f} h ahead of this machine's clock. "
            "Check both clocks, and the meter's zone"
        )

    def check(self, stamp: float, what: str, old: bool = False) -> None:
        """A sender's own stamp also speaks for or against a jump that is not yet believed.

        One that is `old` may well date from the time at which a wrong clock stopped.
        """
        self._stamp_offset = stamp - time.monotonic()
        wall = time.time()
        if self._suspect_since is not None and abs(stamp - wall) <= self.SKEW:
            self._believe(wall)
        if not old and abs(stamp - (self.now() or self.engine.now or 0)) <= self.SKEW:
            self._vouched_at = time.monotonic()
        if self.alarm is None and stamp > wall + self.FARTHEST_AHEAD:
            raise MessageError(f"{what} {iso_time(stamp)} is in the future; check the clocks")

    def add_meter(self, name: str, stamp: float, value: float) -> bool:
        if (now := self.now()) is None:
            return super().add_meter(name, stamp, value)
        ahead = stamp - now > self.SKEW and not self.engine.model.kind.known_ahead
        self._ahead = [*self._ahead, stamp - now][: self.READINGS_AHEAD] if ahead else []
        return self.engine.add_reading(name, stamp, value)

    def tick(self, settled: bool) -> list[Forecast]:
        """A missed issue is made up only when `settled`: the broker's backlog has come in."""
        self._judge()
        engine, issued, now = self.engine, super().tick(settled), self.now()
        if now is None:
            return issued
        smooth = engine.now is not None and -1 <= now - engine.now <= self.SMOOTH_STEP
        if settled and smooth and self._resumed:
            return issued + engine.advance(max(now, engine.now or now))
        engine.jump(now)
        self._resumed = settled
        return issued + (engine.issue_if_due() if settled else [])

    def _judge(self) -> None:
        wall, believed = time.time(), self.now()
        # At the start, only a clock that is behind the saved state is suspect.
        jump = wall - believed if believed is not None else min(wall - (self.engine.now or 0), 0)
        if EARLIEST <= wall <= LATEST:
            waited = 0 if self._suspect_since is None else time.monotonic() - self._suspect_since
            vouched = time.monotonic() - self._vouched_at < self.VOUCHED_FOR
            outlasted = waited >= self.PATIENCE[abs(jump) > self.LONGEST_STEP] and not vouched
            # Stamps may have shown the clock to be behind before it was set.
            foretold = jump > 0 and abs(wall - time.monotonic() - self._stamp_offset) <= self.SKEW
            if abs(jump) <= self.SKEW or outlasted or foretold:
                self._believe(wall)
                return
        if self.alarm is None:
            self._suspect_since = time.monotonic()
            self.alarm = f"the system clock says {iso_time(wall)}, which is not believed"
            log.warning("%s", self.alarm)

    def _believe(self, wall: float) -> None:
        """`wall` is the time that was judged. The clock may have been set since."""
        was_set = abs(wall - (self.now() or 0)) > self.SKEW
        self._ahead = [] if self.alarm or was_set else self._ahead
        self._offset, self._suspect_since, self.alarm = wall - time.monotonic(), None, None
