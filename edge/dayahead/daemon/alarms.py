"""Alarms about the inputs, the plant and the model. `docs/run/alarms.md` says what to do."""

import numpy as np

from dayahead.basics.timeline import DAY, iso_time
from dayahead.daemon.meter_faults import foreign_part, lasting_faults, silence
from dayahead.daemon.plant_changes import loss, outgrown
from dayahead.daemon.rejections import MeterLog
from dayahead.engine import Engine, Forecast
from dayahead.facts import GRID, LOAD, THROTTLED
from dayahead.quality.impossible import Cause, cause_of_impossible

MOST_REJECTED = 0.5


class Watch:
    """Keeps the findings that change only with each slot, or each day."""

    def __init__(self) -> None:
        self._slot_key: object = None
        self._day_key: object = None
        self._faults: dict[str, str] = {}
        self._causes: list[Cause] = []
        self._unloadable, self._unloadable_until = "", 0.0

    def alarms(
        self, engine: Engine, forecast: Forecast | None, started: float, log: MeterLog
    ) -> dict[str, str]:
        """`started` is the engine's time when the daemon began to listen."""
        alarms = input_alarms(engine, forecast, started)
        if engine.now is not None:
            self._refresh(engine, engine.now, forecast)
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
        """It lasts for a day, as does a day-ahead that was made without the graph."""
        if problem := engine.model.take_problem():
            self._unloadable = f"{problem}. At {iso_time(now)}, a forecast went without it"
            self._unloadable_until = now + DAY
        return {"model": self._unloadable} if now < self._unloadable_until else {}

    def _refresh(self, engine: Engine, now: float, forecast: Forecast | None) -> None:
        kind, today = engine.model.kind, engine.timeline.day_of(now)
        if (slot_key := (id(engine), engine.timeline.slot_of(now), id(forecast))) == self._slot_key:
            return
        self._slot_key, self._faults = slot_key, lasting_faults(engine, now)
        # By identity, so that a revised day or a new fit counts.
        latest = [engine.memory.library.days.get(today - ago) for ago in (1, 2)]
        if (day_key := (today, kind, *latest)) != self._day_key:
            days = [past.record for past in engine.memory.library.before(today)]
            self._day_key, self._causes = day_key, kind.diagnose(days) if kind.diagnose else []
        if stranger := foreign_part(engine, now):
            self._faults["setup"] = stranger
        if _lacks_word_of_throttling(engine):
            self._faults["setup"] = (
                "with export_limit_kw = 0, every reading is only a lower bound. Give throttled, "
                "grid_kw or load_kw"
            )


def input_alarms(engine: Engine, forecast: Forecast | None, started: float) -> dict[str, str]:
    """Those that take no work to find."""
    if engine.now is None or forecast is None:
        return {}
    found = {
        "meter": silence(engine, engine.now, started),
        "weather": forecast.weather_problem,
        "plant": loss(engine, forecast.today),
        "retrain": outgrown(engine, forecast.today),
    }
    return {name: text for name, text in found.items() if text}


def _impossible(engine: Engine, log: MeterLog) -> list[Cause]:
    if not (readings := log.impossible(engine.now)):
        return []
    dark = engine.model.kind.physics.dark(np.array([*readings]))
    cause = cause_of_impossible(engine.site, np.array([*readings.values()]), dark)
    return [cause] if cause else []


def _lacks_word_of_throttling(engine: Engine) -> bool:
    streams = engine.memory.streams
    told = any(streams.parts_of(series, engine.now or 0) for series in (THROTTLED, GRID, LOAD))
    return engine.site.site.export_limit_kw == 0 and bool(engine.issues) and not told
