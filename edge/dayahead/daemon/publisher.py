"""Decide what goes out, and when."""

import json
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING

from dayahead import outputs
from dayahead.basics.timeline import iso_time
from dayahead.daemon.alarms import Watch
from dayahead.daemon.bus import Bus
from dayahead.daemon.day_ahead import day_ahead_problem
from dayahead.daemon.intake import Intake
from dayahead.daemon.status import (
    STATUS_SECONDS,
    Status,
    offline_status,
    online_status,
    write_status_files,
)
from dayahead.engine import Engine, Forecast
from dayahead.site import Site

if TYPE_CHECKING:
    from dayahead.daemon.edge_node import EdgeNode

FASTEST_STATUS_SECONDS = 1.0
# Beside a meter that sends this many a minute, the flash has enough to do, and commits show that
# the disk works. So while only its counts and ages change, every third status is written.
FAST_METER, UNCHANGED_FILES_SECONDS = 20, 3 * STATUS_SECONDS

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, site: Site, state: Path, bus: Bus, intake: Intake) -> None:
        self._site, self._state, self._bus, self._intake = site, state, bus, intake
        self._topics = site.topics
        self._forecast: Forecast | None = None
        self._unsent = False
        self._forecast_inputs: tuple[object, ...] | None = None
        self._reported: tuple[object, ...] | None = None
        self._status: Status = {}
        self._unwritten = self._news = self._fast_meter = False
        self._counted = 0
        self._unwritable: dict[str, str] = {}
        self._alarms: dict[str, str] = {}
        self._status_at = self._written_at = -float("inf")
        self._started: float | None = None
        self._republish = self._republish_day_ahead = False
        self._watch, self._made_at = Watch(), time.monotonic()
        self.node: EdgeNode | None = None
        if site.outputs.sparkplug:
            # Only a site that speaks Sparkplug pays for protobuf's memory.
            from dayahead.daemon import edge_node

            self.node = edge_node.EdgeNode(site, state)
        bus.echo = self._topics["status"]
        bus.set_will(self._topics["status"], json.dumps(offline_status(site)))

    @property
    def forecast(self) -> Forecast | None:
        return self._forecast

    def republish(self) -> None:
        """The broker may have lost its retained messages."""
        self._republish = self._republish_day_ahead = True

    def update(
        self, engine: Engine, issued: list[Forecast], alarms: dict[str, str], draining: bool
    ) -> None:
        """While `draining` a backlog, the forecast would be overtaken at once, and is held back."""
        if self.node:
            self.node.turn()
        self._republish |= bool(issued) and draining
        for forecast in issued:
            revision = f", revision {forecast.revision}" * bool(forecast.revision)
            log.info("issued tomorrow's forecast (%s%s)", forecast.mode, revision)
            self._bus.publish(self._topics["day_ahead"], forecast.day_ahead_payload())
            self._send(forecast)
        rushed = self._bus.behind and time.monotonic() - self._status_at < FASTEST_STATUS_SECONDS
        connecting = not self._bus.ready and not self._bus.problem
        if draining or connecting or (rushed and not issued):
            if self._bus.ready and self._forecast is None and engine.now is not None:
                # The first takes longest, as it fills the caches. That can be done meanwhile.
                self._forecast, self._unsent = engine.forecast(lean=True), True
            if self._unsent and self._bus.ready and self._bus.seems_drained:
                # Again, for what was retained. It beats the broker's copy, whatever may yet come.
                self._forecast = engine.forecast(lean=True)
                self._send(self._forecast)
            if alarms:
                self._report(engine, alarms, changed=False)
            return
        if self._bus.dropping and time.monotonic() - self._status_at >= STATUS_SECONDS:
            self.republish()  # the ACL may have been mended
        again, self._republish_day_ahead = self._republish_day_ahead, False
        if again and engine.issues and not issued:
            self._bus.publish(
                self._topics["day_ahead"], engine.issues[max(engine.issues)].day_ahead
            )
        if changed := self._refresh_forecast(engine, issued) or self._republish or bool(issued):
            self._translate(engine)
        self._report(engine, alarms, changed)
        self._republish = False

    def report_fault(self, alarms: dict[str, str]) -> None:
        """The engine may be what fails, so this builds on the last status, and asks it nothing."""
        self._republish, self._reported = True, None
        new = "fault" not in self._alarms
        if new or time.monotonic() - self._status_at >= STATUS_SECONDS / 4:
            self._alarms, self._status_at = self._alarms | alarms, time.monotonic()
            failing = offline_status(self._site) | {"reason": f"it fails: {alarms['fault']}"}
            status = self._status | {"alarms": self._alarms} if self._status else failing
            self._publish_status(status | {"sent": iso_time(time.time())})
            self._write_status()

    def close(self) -> None:
        self._publish_status(offline_status(self._site))
        self._write_status()
        if self.node:
            self.node.close()

    def _translate(self, engine: Engine) -> None:
        longest = 1 + max((len(issue.later) for issue in engine.issues.values()), default=0)
        messages = [*outputs.announcements(self._site, longest)] if self._republish else []
        messages += outputs.translations(self._forecast) if self._forecast else ()
        for topic, payload in messages:
            self._bus.publish(topic, payload)
        if self.node and self._forecast:
            frozen = engine.issues[max(engine.issues)].day_ahead if engine.issues else "null"
            self.node.update(self._forecast, json.loads(frozen))

    def _send(self, forecast: Forecast) -> None:
        self._bus.publish(self._topics["forecast"], forecast.rolling_payload())
        self._unsent = False

    def _refresh_forecast(self, engine: Engine, issued: list[Forecast]) -> bool:
        if engine.now is None:
            return False
        inputs = (
            engine.model.id,
            engine.timeline.slot_of(engine.now),
            engine.memory.runs.newest(engine.now),
            engine.memory.providers.newest_of_all(engine.now),
            self._intake.accepted["weather_forecast"],
            self._intake.accepted["schedule"],
            self._intake.accepted["provider"],
        )
        if inputs == self._forecast_inputs and not self._republish:
            return False
        if issued and issued[-1].issued == int(engine.now):
            self._forecast = issued[-1]
        else:
            self._forecast = engine.forecast(lean=True)
            self._send(self._forecast)
        self._forecast_inputs, self._started = inputs, self._started or engine.now
        return True

    def _report(self, engine: Engine, alarms: dict[str, str], changed: bool) -> None:
        now, alarms = time.monotonic(), self._unwritable | alarms
        if problem := day_ahead_problem(engine, self._forecast, now - self._made_at):
            alarms["day_ahead"] = problem
        reported = self._intake.rejected.total(), len(self._intake.accepted), alarms
        wait = STATUS_SECONDS if reported == self._reported else FASTEST_STATUS_SECONDS
        if changed or now - self._status_at >= wait:
            started, log_of_meter = self._started or engine.now or 0, self._intake.meter_log
            raised = alarms | self._watch.alarms(engine, self._forecast, started, log_of_meter)
            for name in raised.keys() - self._alarms.keys():
                log.warning("alarm %s: %s", name, raised[name])
            for name in self._alarms.keys() - raised.keys():
                log.info("alarm %s has cleared", name)
            self._publish_status(online_status(engine, self._forecast, self._intake, raised))
            counted, self._counted = self._counted, self._intake.accepted["meter"]
            same = not changed and (reported, raised) == (self._reported, self._alarms)
            self._news |= not same
            self._fast_meter = self._counted - counted >= FAST_METER
            self._alarms, self._reported, self._status_at = raised, reported, now
        unhurried = self._fast_meter and not self._news
        wait = UNCHANGED_FILES_SECONDS if unhurried else FASTEST_STATUS_SECONDS
        if self._unwritten and now - self._written_at >= wait:
            self._write_status(routine=not self._news)

    def _publish_status(self, status: Status) -> None:
        self._bus.publish(self._topics["status"], json.dumps(status, allow_nan=False))
        self._status, self._unwritten = status, True

    def _write_status(self, routine: bool = False) -> None:
        self._unwritable = write_status_files(self._status, self._site, self._state, routine)
        self._unwritten, self._written_at = False, time.monotonic()
        self._news = bool(self._unwritable)
