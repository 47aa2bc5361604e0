"""Alarms about the inputs, the plant and the model. `docs/alarms.md` says what to do."""

from dataclasses import dataclass
from math import prod

import numpy as np

from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.daemon.rejections import MeterLog
from dayahead.engine import Engine, Forecast
from dayahead.engine.model import COLD_START
from dayahead.facts import GRID, LOAD, THROTTLED, column_of
from dayahead.numerics.arrays import BoolArray, IntArray
from dayahead.quality.change import shortfall
from dayahead.quality.impossible import Cause, cause_of_impossible
from dayahead.quality.meter import BRIGHT_SHARE
from dayahead.slots.behind_meter import INCLUDED
from dayahead.slots.inverters import part_names

SILENT_DAYLIGHT = 2 * HOUR
# How much good light a stuck or dead meter must have lasted through.
FAULTY_DAYLIGHT = 4 * HOUR
MOST_REJECTED = 0.5
# A loss is told of for this many days. A change that has lasted the second calls for training.
LOSS_DAYS, LASTING_DAYS, SMALLEST_CHANGE = 30, 12, 0.13
_FAULTS = {
    "frozen": "the reading has been stuck at one value since {}",
    "impossible": "the reading and what it includes have added up to the impossible since {}",
}
_NOTHING = {
    "generation": "no output since {}, which the weather doesn't explain: a trip, or a dead meter",
    "load": "no load since {}, which is not usual here: a blackout, or a dead meter",
}


class Watch:
    """Keeps the findings that change only with each slot, or each day."""

    def __init__(self) -> None:
        self._slot_key: object = None
        self._day_key: object = None
        self._faults: dict[str, str] = {}
        self._causes: list[Cause] = []

    def alarms(
        self, engine: Engine, forecast: Forecast | None, started: float, log: MeterLog
    ) -> dict[str, str]:
        """`started` is the engine's time when the daemon began to listen."""
        alarms = input_alarms(engine, forecast, started)
        if engine.now is not None:
            self._refresh(engine, engine.now, forecast)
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

    def _refresh(self, engine: Engine, now: float, forecast: Forecast | None) -> None:
        kind, today = engine.model.kind, engine.timeline.day_of(now)
        if (slot_key := (id(engine), engine.timeline.slot_of(now), id(forecast))) == self._slot_key:
            return
        self._slot_key, self._faults = slot_key, _faults(engine, now)
        # By identity, so that a revised day or a new fit counts.
        latest = [engine.memory.library.days.get(today - ago) for ago in (1, 2)]
        if (day_key := (today, kind, *latest)) != self._day_key:
            days = [past.record for past in engine.memory.library.before(today)]
            self._day_key, self._causes = day_key, kind.diagnose(days) if kind.diagnose else []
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
        "meter": _silence(engine, engine.now, started),
        "weather": forecast.weather_problem,
        "plant": _loss(engine, forecast.today),
        "retrain": _outgrown(engine, forecast.today),
    }
    return {name: text for name, text in found.items() if text}


def _silence(engine: Engine, now: float, started: float) -> str | None:
    """Many inverters sleep at night, so only silence in good light counts."""
    timeline, streams, today = engine.timeline, engine.memory.streams, engine.timeline.day_of(now)
    clear = np.concatenate([engine.model.kind.physics.clear(day) for day in (today - 1, today)])
    slots = timeline.slots(today - 1, 2)
    bright = slots[(clear > 0.1) & (slots < now)]

    def is_silent(since: float | None) -> bool:
        return bool((bright > (since or started)).sum() * timeline.step > SILENT_DAYLIGHT)

    if is_silent(newest := streams.newest(streams.metered(), now)):
        return f"no reading since {iso_time(newest or started)}"
    for series in (INCLUDED[what] for what in engine.site.meter.includes):
        if not (names := streams.parts_of(series, now)) and is_silent(None):
            return f"no {column_of(series)} has come, so the readings can't be used"
        for name in (name for name in names if is_silent(streams.newest([name], now))):
            # One that is sent only when it changes may still hold.
            held = np.isfinite(streams.means_of(name, slots, timeline.slot_of(now)))
            if is_silent(slots[held].max(initial=int(streams.newest([name], now) or 0))):
                said = column_of(name).replace("@", " from ", 1)
                since = iso_time(streams.newest([name], now) or started)
                return f"no {said} since {since}, so the readings can't be used"
    parts = (source for source in streams.shares if source)
    silent = [each for each in parts if is_silent(streams.newest(part_names(each)) or 1)]
    return f"no reading from {', '.join(silent)}; the others stand in" if silent else None


@dataclass(frozen=True)
class _Lately:
    """Yesterday's and today's slots."""

    slots: IntArray
    bright: BoolArray
    sound: BoolArray
    faults: dict[str, BoolArray]

    def since(self, fault: str, engine: Engine) -> str | None:
        """The day on which a fault began that has lasted, with no sound reading since."""
        after = self.slots > self.slots[self.sound].max(initial=0)
        faulty = self.faults.get(fault, False) & after
        if (faulty & self.bright).sum() * engine.timeline.step < FAULTY_DAYLIGHT:
            return None
        day, sound = engine.timeline.day_of(self.slots[faulty][0]), self.sound.any()
        while not sound and (eve := engine.memory.library.days.get(day - 1)):
            if fault.replace("idle", "outage") not in eve.record.set_aside:
                break
            day, sound = day - 1, (eve.power > 0).any()
        return iso_day(day)


def _faults(engine: Engine, now: float) -> dict[str, str]:
    kind, timeline, memory = engine.model.kind, engine.timeline, engine.memory
    today = timeline.day_of(now)
    if kind.known_ahead:
        failed = [d for d in (today, today + 1) if memory.cleaned(d, now).faults["outage"].any()]
        said = " and ".join(map(iso_day, failed))
        return {"meter": f"the prices of {said} are all zero, and not believed"} if failed else {}
    days = [memory.cleaned(day, now) for day in (today - 1, today)]
    clear = np.concatenate([kind.physics.clear(day) for day in (today - 1, today)])
    share = np.concatenate([day.share for day in days])
    faults = {name: np.concatenate([day.faults[name] for day in days]) for name in days[0].faults}
    faults["idle"] = np.concatenate([day.idle & np.ones(len(day.share), bool) for day in days])
    bright = clear > min(BRIGHT_SHARE, clear.max() / 2)
    sound = bright & np.isfinite(share) & ~faults["idle"]
    if kind.role == "generation":
        # A fault is only found once it has lasted, so a zero may be the start of one.
        sound &= share > 0
    lately = _Lately(timeline.slots(today - 1, 2), bright, sound, faults)
    alarms = {}
    for fault, text in _FAULTS.items():
        if since := lately.since(fault, engine):
            alarms["meter"] = text.format(since)
    if since := lately.since("idle", engine):
        snow = ", or snow" * any(day.snow for day in days)
        alarms["plant"] = _NOTHING[kind.role].format(since) + snow
    return alarms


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


def _loss(engine: Engine, today: int) -> str | None:
    changes = engine.memory.library.changes
    if (lost := 1 - shortfall(changes)) < SMALLEST_CHANGE or today > changes[-1].seen + LOSS_DAYS:
        return None
    return (
        f"output has been {lost:.0%} short since {iso_day(changes[-1].since)}, which the weather "
        "doesn't explain. The forecast follows it"
    )


def _outgrown(engine: Engine, today: int) -> str | None:
    model = engine.model
    if model.id == COLD_START:
        return None
    if set(model.includes) != set(engine.site.meter.includes):
        return "retrain advised: the bundle was trained with another meter.includes"
    changes = [each for each in engine.memory.library.changes if each.seen > model.trained_until]
    # A plant that has grown along with its capacity_kw is as the models know it.
    change = prod(each.factor for each in changes) - 1
    against_capacity = (1 + change) * model.trained_capacity / model.kind.capacity - 1
    if min(abs(change), abs(against_capacity)) < SMALLEST_CHANGE:
        return None
    if today < changes[-1].since + LASTING_DAYS:
        return None
    return f"retrain advised: the plant's best output has changed by {change:+.0%}"
