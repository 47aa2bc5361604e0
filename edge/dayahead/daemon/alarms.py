"""Alarms about the inputs and the model. `docs/operations.md` says what to do about each."""

import numpy as np

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.engine import Engine, Forecast
from dayahead.engine.model import COLD_START
from dayahead.numerics.arrays import IntArray
from dayahead.quality.change import lasting_change
from dayahead.slots.inverters import part_names

SILENT_DAYLIGHT = 2 * HOUR


def input_alarms(engine: Engine, forecast: Forecast | None, started: float) -> dict[str, str]:
    """`started` is the engine's time when the daemon began to listen."""
    alarms, now, timeline = {}, engine.now, engine.timeline
    if now is None or forecast is None:
        return {}
    newest = engine.memory.streams.newest(engine.memory.streams.metered(), now)
    # Many inverters sleep at night, so only silence in good light counts.
    today = timeline.day_of(now)
    bright = np.concatenate(
        [
            timeline.slots(day)[engine.model.kind.physics.clear(day) > 0.1]
            for day in (today - 1, today)
        ]
    )
    if ((bright > (newest or started)) & (bright < now)).sum() * timeline.step > SILENT_DAYLIGHT:
        alarms["meter"] = f"no reading since {iso_time(newest or started)}"
    elif silent := _silent_parts(engine, bright[bright < now]):
        alarms["meter"] = f"no reading from {', '.join(silent)}; the others stand in"
    if forecast.weather_problem:
        alarms["weather"] = forecast.weather_problem
    # Days long before the training ended are the model's business, not a change.
    past = engine.memory.library.before(today)
    days = [
        day for day in past if day.day > engine.model.trained_until - 10 and not day.record.snow
    ]
    if (
        engine.model.kind.defaults.drifts
        and engine.model.id != COLD_START
        and (change := lasting_change(days))
    ):
        alarms["retrain"] = f"retrain advised: the plant's best output has changed by {change:+.0%}"
    return alarms


def _silent_parts(engine: Engine, bright: IntArray) -> list[str]:
    streams, most = engine.memory.streams, SILENT_DAYLIGHT / engine.timeline.step
    return [
        source
        for source in streams.shares
        if source and (bright > (streams.newest(part_names(source)) or 0)).sum() > most
    ]
