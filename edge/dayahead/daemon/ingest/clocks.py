"""Where the engine's time comes from: the system, or the meter's stamps. Either can be wrong."""

import logging
import math
import time

from dayahead.basics.errors import MessageError
from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_time
from dayahead.decode.values import EARLIEST, LATEST
from dayahead.engine import Engine, Forecast

log = logging.getLogger(__name__)


class DataClock:
    """A clock whose time is the newest meter stamp, so a replay runs as fast as it is sent."""

    # A stamp this far ahead is believed once the next reading follows it.
    LONGEST_STEP = 26 * HOUR
    # One this far off takes many readings in a row.
    LEAP, READINGS_FOR_A_LEAP = 30 * DAY, 12

    def __init__(self) -> None:
        self._issued: list[Forecast] = []

    def now(self, engine: Engine) -> float | None:
        return engine.now

    @property
    def problem(self) -> str | None:
        return None

    def check(self, engine: Engine, stamp: float, what: str, old: bool = False) -> None:
        """Refuse a stamp that lies too far ahead. Here, the meter's own are judged as they come."""

    def add_meter(self, engine: Engine, key: SeriesKey, stamp: float, value: float) -> bool:
        """Give the engine a meter reading; False if it is too old."""
        now = engine.now
        # Time may go back only at the very start, when the first stamp may have been the stray.
        back = now is not None and stamp < now - self.LEAP and engine.memory.sealed_day is None
        moment = engine.kind.known_at(stamp)
        if now is None or not (back or moment > now + self.LONGEST_STEP):
            if engine.unconfirmed and (now is None or moment > now):
                self._drop_unconfirmed(engine)
            return self._take(engine, key, stamp, value)
        if engine.unconfirmed and not 0 <= stamp - engine.unconfirmed[-1][1] <= self.LEAP:
            self._drop_unconfirmed(engine)
        if not engine.unconfirmed or stamp > engine.unconfirmed[-1][1]:
            engine.unconfirmed.append((key.name, stamp, value))
        first = engine.unconfirmed[0][1]
        needed = self.READINGS_FOR_A_LEAP if abs(first - now) > self.LEAP else 2
        if len(engine.unconfirmed) >= needed:
            believed, engine.unconfirmed = engine.unconfirmed, []
            if back:
                engine.jump(first)
            for name, *reading in believed:
                self._take(engine, key_of(name), *reading)
        return True

    def tick(self, engine: Engine, settled: bool) -> list[Forecast]:
        """Bring the engine up to date, and return the day-ahead forecasts that it issued."""
        issued, self._issued = self._issued, []
        return issued

    def _take(self, engine: Engine, key: SeriesKey, stamp: float, value: float) -> bool:
        taken = engine.add_reading(key, stamp, value)
        moment = engine.kind.known_at(stamp)
        if engine.now is None or moment > engine.now:
            self._issued += engine.advance(moment)
        return taken

    def _drop_unconfirmed(self, engine: Engine) -> None:
        log.warning("dropped stray readings from %s", iso_time(engine.unconfirmed[0][1]))
        engine.unconfirmed = []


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
        super().__init__()
        # The believed time less the monotonic clock's.
        self._offset: float | None = None
        self._suspect_since: float | None = None
        self._disbelief: str | None = None
        self._resumed = False
        self._vouched_at = -math.inf
        # The latest stamp less the monotonic clock's time when it came.
        self._stamp_offset = -math.inf
        self._ahead: list[float] = []
        self._judge(engine)

    def now(self, engine: Engine) -> float | None:
        return None if self._offset is None else time.monotonic() + self._offset

    @property
    def problem(self) -> str | None:
        if self._disbelief or len(self._ahead) < self.READINGS_AHEAD:
            return self._disbelief
        return (
            f"the meter's stamps are {self._ahead[0] / HOUR:.1f} h ahead of this machine's clock. "
            "Check both clocks, and the meter's zone"
        )

    def check(self, engine: Engine, stamp: float, what: str, old: bool = False) -> None:
        """Refuse a stamp from the far future. It also speaks for or against a doubted jump.

        One that is `old` may well date from the time at which a wrong clock stopped.
        """
        self._stamp_offset = stamp - time.monotonic()
        wall = time.time()
        if self._suspect_since is not None and abs(stamp - wall) <= self.SKEW:
            self._believe(wall)
        if not old and abs(stamp - (self.now(engine) or engine.now or 0)) <= self.SKEW:
            self._vouched_at = time.monotonic()
        if self._disbelief is None and stamp > wall + self.FARTHEST_AHEAD:
            raise MessageError(f"{what} {iso_time(stamp)} is in the future; check the clocks")

    def add_meter(self, engine: Engine, key: SeriesKey, stamp: float, value: float) -> bool:
        if (now := self.now(engine)) is None:
            return super().add_meter(engine, key, stamp, value)
        ahead = stamp - now > self.SKEW and not engine.kind.known_ahead
        self._ahead = [*self._ahead, stamp - now][: self.READINGS_AHEAD] if ahead else []
        return engine.add_reading(key, stamp, value)

    def tick(self, engine: Engine, settled: bool) -> list[Forecast]:
        """Move the engine on. A missed issue is made up once `settled`: the backlog has come in."""
        self._judge(engine)
        issued, now = super().tick(engine, settled), self.now(engine)
        if now is None:
            return issued
        smooth = engine.now is not None and -1 <= now - engine.now <= self.SMOOTH_STEP
        if settled and smooth and self._resumed:
            return issued + engine.advance(max(now, engine.now or now))
        engine.jump(now)
        self._resumed = settled
        return issued + (engine.issue_if_due() if settled else [])

    def _judge(self, engine: Engine) -> None:
        wall, believed = time.time(), self.now(engine)
        # At the start, only a clock that is behind the saved state is suspect.
        jump = wall - believed if believed is not None else min(wall - (engine.now or 0), 0)
        if EARLIEST <= wall <= LATEST:
            waited = 0 if self._suspect_since is None else time.monotonic() - self._suspect_since
            vouched = time.monotonic() - self._vouched_at < self.VOUCHED_FOR
            outlasted = waited >= self.PATIENCE[abs(jump) > self.LONGEST_STEP] and not vouched
            # Stamps may have shown the clock to be behind before it was set.
            foretold = jump > 0 and abs(wall - time.monotonic() - self._stamp_offset) <= self.SKEW
            if abs(jump) <= self.SKEW or outlasted or foretold:
                self._believe(wall)
                return
        if self._disbelief is None:
            self._suspect_since = time.monotonic()
            self._disbelief = f"the system clock says {iso_time(wall)}, which is not believed"
            log.warning("%s", self._disbelief)

    def _believe(self, wall: float) -> None:
        """Go by `wall`, the time that was judged. The clock may have been set since."""
        was_set = self._offset is None or abs(wall - time.monotonic() - self._offset) > self.SKEW
        self._ahead = [] if self._disbelief or was_set else self._ahead
        self._offset, self._suspect_since, self._disbelief = wall - time.monotonic(), None, None
