"""Alarms about the inputs, the plant and the model. `docs/run/alarms.md` says what to do."""

import time
from collections.abc import Callable
from weakref import ref

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_day, iso_time
from dayahead.daemon.health.meter_faults import foreign_part, lasting_faults, silence
from dayahead.daemon.health.nominations import gate_alarm, portfolio_alarm
from dayahead.daemon.health.plant_changes import loss, outgrown
from dayahead.daemon.health.plant_state import calendar_alarm, staleness, state_alarms
from dayahead.daemon.ingest.meter_log import MeterLog
from dayahead.engine import Engine, Forecast
from dayahead.engine.forecast import LACKED_PLANT
from dayahead.engine.model import COLD_START
from dayahead.facts import GRID, LOAD, THROTTLED, Issue
from dayahead.facts.inputs import Input
from dayahead.facts.issued import Lack
from dayahead.quality.impossible import Cause, cause_of_impossible
from dayahead.vetting.causes import faults_text, names_text

MOST_REJECTED = 0.5
OVERDUE_SECONDS = MINUTE
# A feed that sends once a day is not stale.
STALE_WEATHER = 36 * HOUR


class Watch:
    """The finder of the alarms that follow from an engine. It keeps what is dear to find."""

    def __init__(self, listening_since: float = 0) -> None:
        # By the monotonic clock, and by the engine's. That is known once there is a forecast.
        self._started_at, self._listening_since = time.monotonic(), listening_since
        self._checked: object = None
        self._diagnosed: object = None
        self._faults: dict[str, str] = {}
        self._causes: list[Cause] = []
        self._unloadable, self._unloadable_until = "", 0.0
        # The forecast that today's issue was last held against, and what came of it.
        self._compared: Callable[[], Forecast | None] = lambda: None
        self._stale: tuple[Issue | None, str | None] = None, None

    def urgent_alarms(self, engine: Engine, forecast: Forecast | None) -> dict[str, str]:
        """Those that are looked for in every turn, and not only for each status."""
        if (issue := engine.todays_issue) and forecast and self._compared() is not forecast:
            self._compared, self._stale = ref(forecast), (issue, staleness(issue, forecast))
        stale = self._stale[1] if self._stale[0] is issue else None
        problem = _day_ahead_flaw(engine, forecast, time.monotonic() - self._started_at, stale)
        return {"day_ahead": problem} if problem else {}

    def alarms(self, engine: Engine, forecast: Forecast | None, log: MeterLog) -> dict[str, str]:
        if forecast and not self._listening_since:
            self._listening_since = engine.now or 0
        alarms = calendar_alarm(engine, forecast) | gate_alarm(engine)
        if engine.site.portfolio:
            # Its plants watch the meters and the weather.
            own = state_alarms(engine, forecast) if forecast else {}
            return alarms | own | portfolio_alarm(engine, forecast)
        alarms = input_alarms(engine, forecast, self._listening_since) | alarms
        if engine.now is not None:
            self._refresh(engine, engine.now)
            alarms |= self._graph_alarm(engine, engine.now)
        # The one that names a cause comes last, and stays.
        alarms |= self._faults
        if (share := log.rejected_share(engine.now)) > MOST_REJECTED:
            alarms["meter"] = f"{share:.0%} of its messages are rejected. Last: {log.last_problem}"
        causes = {cause.name: cause for cause in (*_impossible(engine, log), *self._causes)}
        if causes:
            alarms["setup"] = "; ".join(cause.text for cause in causes.values())
            # Training now would only learn what is wrong.
            alarms.pop("retrain", None)
        return alarms

    def _graph_alarm(self, engine: Engine, now: float) -> dict[str, str]:
        """The alarm for a graph that didn't load. It lasts a day, as a day-ahead does."""
        if problem := engine.model.take_problem():
            self._unloadable = f"{problem}. At {iso_time(now)}, a forecast went without it"
            self._unloadable_until = now + DAY
        return {"model": self._unloadable} if now < self._unloadable_until else {}

    def _refresh(self, engine: Engine, now: float) -> None:
        kind, today = engine.kind, engine.timeline.day_of(now)
        if (checked := (ref(engine), engine.version)) == self._checked:
            return
        self._checked, self._faults = checked, lasting_faults(engine, now)
        # By identity, so that a revised day or a new fit counts.
        latest = [engine.memory.library.days.get(today - ago) for ago in (1, 2)]
        if (days_seen := (today, kind, *latest)) != self._diagnosed:
            days = [past.record for past in engine.memory.library.before(today)]
            self._diagnosed, self._causes = days_seen, kind.diagnose(days) if kind.diagnose else []
        if stranger := foreign_part(engine, now):
            self._faults["setup"] = stranger
        if _lacks_word_of_throttling(engine):
            self._faults["setup"] = (
                "with export_limit_kw = 0, every reading is only a lower bound. Give throttled, "
                "grid_kw or load_kw"
            )


def input_alarms(engine: Engine, forecast: Forecast | None, started: float) -> dict[str, str]:
    """The alarms that take no work to find. `started` is when the daemon began to listen."""
    if engine.now is None:
        return {}
    if forecast is None:
        waits = not engine.memory.situation(engine.now).has_basis
        return {"meter": "no reading yet, so there is nothing to forecast from"} if waits else {}
    found = {
        "meter": silence(engine, forecast, started),
        "weather": forecast.weather_problem,
        "input": faults_text(forecast.faults),
        "plant": loss(engine, forecast.today),
        "retrain": outgrown(engine, forecast.today),
    }
    return {name: text for name, text in found.items() if text} | state_alarms(engine, forecast)


def _day_ahead_flaw(
    engine: Engine, latest: Forecast | None, running_seconds: float, stale: str | None
) -> str | None:
    """What is wrong with today's issue. It stands until midnight, when it is too late to mend."""
    if engine.now is None:
        return None
    today = engine.timeline.day_of(engine.now)
    named = f"the day-ahead for {iso_day(today + 1)}"
    if (issue := engine.todays_issue) is None:
        waited = min(engine.now - engine.timeline.issue_moment(today), running_seconds)
        overdue = waited > OVERDUE_SECONDS
        return f"{named} is overdue" if overdue and engine.site.daemon.clock == "system" else None
    age = issue.issued - (issue.weather_issued or issue.issued)
    if issue.weather_problem:
        flaw = f"is degraded: {issue.weather_problem}"
    elif misled := _found_faulty_since(issue, latest):
        flaw = f"was made with {names_text(misled)}, since found faulty"
    elif absent := [n.removeprefix(LACKED_PLANT) for n in issue.lacks if LACKED_PLANT in n]:
        flaw = f"was made with a stand-in for {', '.join(absent)}"
    elif Lack.READINGS in issue.lacks:
        flaw = "was made from less than a day of readings"
    elif Lack.WEATHER in issue.lacks and latest and Lack.WEATHER not in latest.lacks:
        flaw = "was made before the weather came"
    elif Lack.MODEL in issue.lacks and engine.model.id != COLD_START:
        flaw = "was made before the bundle came"
    elif Lack.WEATHER not in issue.lacks and Lack.WHOLE_WEATHER in issue.lacks:
        flaw = "had weather for only a part of the day"
    elif Lack.WEATHER not in issue.lacks and age > STALE_WEATHER:
        flaw = f"rests on weather that was {age / HOUR:.0f} h old"
    else:
        flaw = ""
    if not (flaw := ", and ".join(filter(None, (stale, flaw)))):
        return None
    if issue.late and engine.site.daemon.clock == "system" and not stale:
        return f"{named} {flaw}. It is replaced when better inputs come"
    return f"{named} {flaw}. It stays frozen, unless you run: dayahead reissue"


def _found_faulty_since(issue: Issue, latest: Forecast | None) -> list[Input]:
    """The inputs whose faults took days to show, and that the issue still used."""
    slow = (f for f in (latest.faults if latest else ()) if f.shown_by == "meter")
    return [fault.input for fault in slow if str(fault.input) not in issue.lacks]


def _impossible(engine: Engine, log: MeterLog) -> list[Cause]:
    if not (readings := log.impossible(engine.now)):
        return []
    dark = engine.kind.physics.dark(np.array([*readings]))
    cause = cause_of_impossible(engine.site, np.array([*readings.values()]), dark)
    return [cause] if cause else []


def _lacks_word_of_throttling(engine: Engine) -> bool:
    streams = engine.memory.streams
    told = any(streams.parts_of(series, engine.now or 0) for series in (THROTTLED, GRID, LOAD))
    return engine.site.site.export_limit_kw == 0 and bool(engine.issues) and not told
