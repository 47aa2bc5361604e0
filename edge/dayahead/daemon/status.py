"""The payload of the `status` topic."""

import json
from typing import Any

from dayahead import __version__
from dayahead.daemon.intake import Intake
from dayahead.engine import Engine, Forecast
from dayahead.engine.forecast import PAYLOAD_SCHEMA
from dayahead.facts import METER
from dayahead.features.library import DayTable
from dayahead.timeline import iso_day, iso_time

SHOWN_LABELS = 14


def offline_status(site_id: str) -> str:
    return json.dumps({"state": "offline", "schema": PAYLOAD_SCHEMA, "site": site_id})


def online_status(
    engine: Engine, forecast: Forecast | None, intake: Intake, alarms: dict[str, str]
) -> str:
    scoreboard, labels = engine.learning.scoreboard, sorted(engine.learning.labels.items())
    weights = forecast.mean_weights() if forecast else {}
    status = {
        "state": "online",
        "schema": PAYLOAD_SCHEMA,
        "site": engine.site.site.id,
        "version": __version__,
        "time": None if engine.now is None else iso_time(engine.now),
        "model": engine.model.id,
        "mode": forecast.mode if forecast else None,
        "alarms": alarms,
        "combine": engine.model.combine,
        "method": engine.model.method,
        "weights": {name: round(weight, 6) for name, weight in weights.items()},
        "level": round(engine.learning.level, 4),
        "labels": [
            {"date": iso_day(day), "cluster": label.cluster, "pattern": label.name}
            for day, label in labels[-SHOWN_LABELS:]
        ],
        "error": {
            "days": scoreboard.days,
            "mae_kw": _rounded(scoreboard.day_ahead_mae_kw),
            "bias_kw": _rounded(scoreboard.day_ahead_bias_kw),
        },
        "library_days": len(DayTable(engine.knowledge.library.days.values())),
        "inputs": _inputs(engine, intake),
        "missing_weather": forecast.missing_weather if forecast else (),
        "rejected": intake.rejected.total(),
        "last_rejection": intake.last_rejection,
    }
    return json.dumps(status, allow_nan=False)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")


def _inputs(engine: Engine, intake: Intake) -> dict[str, dict[str, Any]]:
    now, streams = engine.now, engine.knowledge.streams
    observed = [stream.newest() or 0 for name, stream in streams.items() if name != METER]
    newest = {
        "meter": streams[METER].newest() if METER in streams else None,
        "weather_observed": max(observed, default=None),
        "weather_forecast": engine.knowledge.runs.newest(now or 0),
    }
    return {
        name: {
            "age_seconds": max(round(now - time), 0) if time and now else None,
            "accepted": intake.accepted[name],
            "rejected": intake.rejected[name],
        }
        for name, time in newest.items()
    }
