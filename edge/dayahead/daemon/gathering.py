"""The gathering of a portfolio's reports, from its own process and from the broker."""

import logging
import time
from collections import deque
from itertools import groupby

from pydantic import TypeAdapter, ValidationError

from dayahead.basics.errors import MessageError
from dayahead.daemon.sinks.reports import new_reports
from dayahead.daemon.snapshot import Snapshot
from dayahead.engine import Engine, Forecast
from dayahead.engine.forecast import LATE, SILENT
from dayahead.facts.reports import PlantForecast, PlantReport
from dayahead.portfolio.engine import PortfolioEngine
from dayahead.portfolio.plants import LEEWAY
from dayahead.site import Site

# At a start and at each new slot, a portfolio waits this long for the plants that it expects.
PATIENCE_SECONDS = 15.0
LARGEST_PAYLOAD = 500_000
# For each plant. In a replay, one may be many days ahead of another.
MOST_WAITING = 200

_REPORT: TypeAdapter[PlantReport] = TypeAdapter(PlantReport)

log = logging.getLogger(__name__)


class Gathering:
    """Reports wait here for the portfolio's turn. With a data clock, they are also its time."""

    def __init__(self, site: Site) -> None:
        self._site, names = site, [plant.site.id for plant in site.plants]
        self._waiting: deque[PlantReport] = deque(maxlen=MOST_WAITING * len(names))
        self._snapshots: dict[str, Snapshot] = {}
        # The time of each plant's last forecast, and since when it has kept the others waiting.
        self._reached = dict.fromkeys(names, 0)
        self._behind_since: dict[str, float] = {}
        self._started_at = time.monotonic()
        # Why a plant's last report of a type was refused.
        self._refusals: dict[tuple[str, str], str] = {}

    @property
    def problem(self) -> str | None:
        said = (
            f"{name}'s {sort} report was refused: {why}"
            for (name, sort), why in self._refusals.items()
        )
        return "; ".join(said) or None

    @property
    def starting(self) -> bool:
        """Whether a sum would now have stand-ins, only because plants are yet to be heard."""
        patient = time.monotonic() - self._started_at < PATIENCE_SECONDS
        return patient and not all(self._reached.values())

    def hear(self, snapshot: Snapshot) -> None:
        """Take a snapshot of a plant in the same process."""
        name = snapshot.site.site.id
        old, self._snapshots[name] = self._snapshots.get(name, Snapshot(snapshot.site)), snapshot
        self._waiting += new_reports(snapshot, old)

    def receive(self, name: str, sort: str, payload: bytes) -> None:
        """Take a remote plant's message on its topic for this type. Raises MessageError."""
        if not payload:
            return  # someone has cleared a retained one
        try:
            if len(payload) > LARGEST_PAYLOAD:
                raise ValueError(f"it is over {LARGEST_PAYLOAD // 1000} kB")
            if (report := _REPORT.validate_json(payload)).plant != name:
                raise ValueError(f"it is from the site {report.plant!r:.70}")
        except (ValueError, TypeError) as error:
            is_form = isinstance(error, ValidationError | TypeError)
            self._refusals[name, sort] = "it is no plant's report" if is_form else str(error)
            raise MessageError(self._refusals[name, sort]) from None
        self._waiting.append(report)

    def feed(self, engine: Engine, now: float | None) -> list[Forecast]:
        """Give the engine what is due by the system's time `now`, or else by the plants' own."""
        assert isinstance(engine, PortfolioEngine)
        reports = [each for each in self._waiting if self._is_sound(each, engine, now)]
        self._waiting.clear()
        for report in reports:
            if isinstance(report, PlantForecast) and report.issued > self._reached[report.plant]:
                self._reached[report.plant] = report.issued
                self._behind_since.pop(report.plant, None)
        if self._site.daemon.clock == "system":
            for report in reports:
                engine.add_report(report)
            return []
        frontier, issued = self._frontier(), []
        self._waiting += (each for each in reports if each.issued > frontier)
        due = sorted((each for each in reports if each.issued <= frontier), key=_time_of)
        for moment, together in groupby(due, _time_of):
            if engine.now is not None and engine.now < moment - 1:
                issued += engine.advance(moment - 1)
            for report in (group := [*together]):
                engine.add_report(report)
            if engine.now is not None or any(isinstance(each, PlantForecast) for each in group):
                issued += engine.advance(max(moment, engine.now or 0))
        return issued

    def holds(self, engine: Engine, now: float | None) -> bool:
        """Whether a slot has just begun, and a plant that was on time has yet to report in it.

        In a replay: whether a plant has skipped this time, which the others will soon have passed.
        """
        assert isinstance(engine, PortfolioEngine)
        if self._site.daemon.clock == "data":
            ahead = (name for name, time in self._reached.items() if time > (engine.now or 0))
            return any(engine.plants.state(n, engine.now or 0) in (LATE, SILENT) for n in ahead)
        slot, step = self._site.timeline.slot_of(now or 0), self._site.timeline.step
        if (engine.now or slot) >= slot or (now or 0) - slot >= PATIENCE_SECONDS:
            return False
        return any(slot - step <= reached < slot for reached in self._reached.values())

    def _is_sound(self, report: PlantReport, engine: PortfolioEngine, now: float | None) -> bool:
        try:
            engine.plants.check(report)
            if self._site.daemon.clock == "system" and report.issued > (now or 2**33) + LEEWAY:
                raise MessageError("its time is in the future. Check both clocks")
        except MessageError as error:
            log.warning("dropped a report of %s: %s", report.plant, error)
            self._refusals[report.plant, report.type] = str(error)
            return False
        self._refusals.pop((report.plant, report.type), None)
        return True

    def _frontier(self) -> int:
        """The time that all have reached, but for those that have stopped."""
        newest, now = max(self._reached.values()), time.monotonic()
        for name in (name for name, reached in self._reached.items() if reached < newest):
            self._behind_since.setdefault(name, now)
        return min(
            reached
            for name, reached in self._reached.items()
            if reached == newest or now - self._behind_since[name] < PATIENCE_SECONDS
        )


def _time_of(report: PlantReport) -> int:
    return report.issued
