"""The inputs that are read from Modbus devices, and the alarm for those that can't be."""

import time
from typing import TYPE_CHECKING

from dayahead.basics.errors import DayaheadError
from dayahead.basics.extras import needing_extra
from dayahead.basics.text import and_more
from dayahead.daemon.ingest.intake import Intake
from dayahead.engine import Engine
from dayahead.plant.outlook import TWILIGHT

if TYPE_CHECKING:
    from dayahead.daemon.modbus.polling import Poller

# A device gets this long to come back, as after its own restart.
PATIENCE_SECONDS = 120.0
MOST_NAMED = 4


class Devices:
    def __init__(self, intake: Intake) -> None:
        self._intake, self._lack = intake, ""
        self._poller: Poller | None = None
        if intake.polled:
            try:
                with needing_extra():
                    from dayahead.daemon.modbus import polling
                self._poller = polling.Poller(intake.polled)
            except DayaheadError as error:
                self._lack = str(error)

    def receive(self, engine: Engine) -> int:
        """Give the engine what has been read, and count it."""
        readings = [*self._poller.readings()] if self._poller else []
        for mapper, value in readings:
            self._intake.take_polled(engine, mapper, value)
        return len(readings)

    def problems(self, may_be_silent_for: float = 0, is_night: bool = False) -> list[str]:
        """A device that lacks what is asked of it is named at once, since that won't pass."""
        said = [self._lack] * bool(self._lack)
        for each in self._poller.inputs if self._poller else ():
            since, error = each.trouble or (0, None)
            may_sleep = is_night and each.mapper.series in ("power", "energy")
            overdue = time.monotonic() - since >= may_be_silent_for and not may_sleep
            if error and (error.is_lasting or overdue):
                said.append(f"{each.source.label}: {error}")
        return said

    def alarm(self, engine: Engine) -> str | None:
        if not self.problems():
            return None
        said = self.problems(PATIENCE_SECONDS, _is_night(engine))
        return "; ".join(said[:MOST_NAMED]) + and_more(len(said) - MOST_NAMED) or None

    def close(self) -> None:
        if self._poller:
            self._poller.close()


def _is_night(engine: Engine) -> bool:
    """Many inverters switch their network off in poor light."""
    if engine.now is None or not engine.kind.physics.has_nights:
        return False
    timeline, today = engine.timeline, engine.timeline.day_of(engine.now)
    clear = engine.kind.physics.clear(today)
    slot = int(engine.now - timeline.day_start(today)) // timeline.step
    return bool(clear[slot] <= TWILIGHT * clear.max())
