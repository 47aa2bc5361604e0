"""The status of a running site. `docs/schemas/status.json` describes it."""

import time
from collections import Counter
from typing import Any

import numpy as np

from dayahead import __version__
from dayahead.basics.series import MAIN, SeriesKey, key_of
from dayahead.basics.timeline import iso_day, iso_time
from dayahead.daemon.health.nominations import last_issues
from dayahead.daemon.health.plant_state import state_status
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.snapshot import about, offline_status
from dayahead.engine import Engine, Forecast
from dayahead.engine.model import COLD_START
from dayahead.facts import AVAILABLE, LIMIT
from dayahead.members.providers import PROVIDER_PREFIX
from dayahead.memory.library import DayTable

SHOWN_LABELS, SET_ASIDE_DAYS = 14, 7


def online_status(
    engine: Engine,
    forecast: Forecast | None,
    intake: Intake,
    alarms: dict[str, str],
    error: dict[str, Any] | None = None,
) -> dict[str, Any]:
    next_day, *later = engine.learning.by_lead.values()
    labels = sorted(engine.learning.labels.items())
    weights = forecast.mean_weights() if forecast else {}
    physics = engine.kind.physics.parameters
    fitted_days = max((each.fit.days for each in engine.self_training.members.values()), default=0)
    return offline_status(engine.site) | {
        "state": "online",
        "version": __version__,
        **about(engine.site),
        "sent": iso_time(time.time()),
        "time": None if engine.now is None else iso_time(engine.now),
        "model": engine.model.id,
        "mode": forecast.mode if forecast else None,
        "learned": _learned(engine, fitted_days),
        "alarms": alarms,
        "combine": engine.model.combine,
        "method": engine.model.method,
        "weights": {name: round(weight, 6) for name, weight in weights.items()},
        "level": round(next_day.level, 4),
        "labels": [
            {"date": iso_day(day), "cluster": label.cluster, "pattern": label.name}
            for day, label in labels[-SHOWN_LABELS:]
        ],
        "error": error or {"days": 0, "mae_kw": None, "bias_kw": None},
        "nominations": last_issues(engine),
        **({"plants": dict(forecast.plants)} if forecast and forecast.plants else {}),
        "later_days": [
            {
                "lead": each.lead,
                "trust": round(each.trust["weather"], 3),
                "level": round(each.level, 4),
                "mae_kw": _rounded(each.scoreboard.day_ahead_mae_kw),
            }
            for each in later
        ],
        "patterns": {n: round(p, 3) for n, p in forecast.patterns().items()} if forecast else {},
        "self_trained_days": fitted_days,
        "physics": physics.model_dump(mode="json") if physics else None,
        "providers": _providers(engine, weights),
        "library_days": len(DayTable(engine.memory.library.days.values())),
        "set_aside": _set_aside(engine),
        "inputs": _inputs(engine, intake),
        "missing_weather": list(forecast.missing_weather) if forecast else [],
        "weather_sources": _weather_sources(engine),
        "sat_out": [
            {"input": str(fault.input), "since": iso_day(fault.since), "cause": fault.cause}
            for fault in (forecast.faults if forecast else ())
        ],
        **state_status(engine, forecast),
        "rejected": intake.rejected.total(),
        "last_rejection": intake.last_rejection,
    }


def _learned(engine: Engine, self_trained_days: int) -> str:
    """For people. `mode` is `cold-start` with no bundle, however much has been learned."""
    if engine.site.portfolio:
        return "the sum of its plants' forecasts"
    model = engine.model
    sources = [f"self-trained on {self_trained_days} days"] * bool(self_trained_days)
    if model.id != COLD_START:
        sources.insert(0, f"trained on history up to {iso_day(model.trained_until)}")
    if sources:
        return ", and ".join(sources)
    return "a first guess, not trained yet" if engine.trains_itself else "not trained"


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")


def _set_aside(engine: Engine) -> dict[str, Any]:
    """What was not learned from in the last days, as shares of the slots that can have output."""
    today, library = engine.timeline.day_of(engine.now or 0), engine.memory.library
    days = [library.days[d] for d in range(today - SET_ASIDE_DAYS, today) if d in library.days]
    live = [int((past.clear > 0).sum()) for past in days]
    slots, reasons = max(sum(live), 1), Counter[str]()
    for past, count in zip(days, live, strict=True):
        # A stuck meter is stuck at night too.
        reasons.update({why: min(n, count) for why, n in past.record.set_aside.items()})
    del reasons["power at night"]
    return {
        "days": len(days),
        "share": round(sum(int(np.isnan(past.power).sum()) for past in days) / slots, 3),
        "by_reason": {why: round(count / slots, 3) for why, count in reasons.most_common()},
        "estimated": round(sum(int(past.record.held.sum()) for past in days) / slots, 3),
        "snow_days": sum(past.record.snow for past in days),
        "burst_days": sum(len(past.record.bursts_kw) > 0 for past in days),
    }


def _weather_sources(engine: Engine) -> dict[str, dict[str, int]]:
    """The age of each source's newest run. An ensemble's members count as their feed."""
    now, newest = engine.now or 0, dict[str, int]()
    for name, issued in engine.memory.runs.newest_by_name(now).items():
        source = MAIN if (key := key_of(name)).is_ensemble_member else key.source or MAIN
        newest[source] = max(newest.get(source, 0), issued)
    return {source: {"age_seconds": round(now - newest[source])} for source in sorted(newest)}


def _providers(engine: Engine, weights: dict[str, float]) -> dict[str, dict[str, float | None]]:
    """How each has done over the last season, beside our own forecast of the same slots."""
    now, season, book = engine.now or 0, engine.learning.next_day.season, engine.memory.providers
    outcomes = list(engine.learning.outcomes.values())[-season.days :]
    scored = {name for outcome in outcomes for name in outcome.errors_kw["any"]}
    providers = {}
    for member in sorted(scored | {PROVIDER_PREFIX + name for name in book.names}):
        if (name := member.removeprefix(PROVIDER_PREFIX)) != member:
            (theirs, ours), newest = season.errors_kw(member), book.newest(name, now)
            providers[name] = {
                "age_seconds": None if newest is None else round(now - newest),
                "weight": round(weights.get(member, 0), 6),
                "days": season.scored_days("any", member),
                "mae_kw": _rounded(theirs),
                "our_mae_kw": _rounded(ours),
            }
    return providers


def _inputs(engine: Engine, intake: Intake) -> dict[str, dict[str, Any]]:
    now, streams = engine.now or 0, engine.memory.streams
    neighbours = {key_of(neighbour.series) for neighbour in engine.site.neighbours}
    newest = {
        "meter": streams.newest(streams.metered(), now),
        "weather_observed": streams.newest(set(streams.observed()) - neighbours, now),
        "weather_forecast": engine.memory.runs.newest(now),
        "limit": streams.newest([SeriesKey(LIMIT)], now),
        "availability": streams.newest([SeriesKey(AVAILABLE)], now),
        "schedule": None,
    } | ({"neighbours": streams.newest(neighbours, now)} if neighbours else {})
    beside = [
        key for each in engine.site.beside_meter.values() for key in streams.parts_of(each, now)
    ]
    if beside or intake.rejected["beside_meter"]:
        newest["beside_meter"] = streams.newest(beside, now)
    book = engine.memory.providers
    if book.names or intake.accepted["provider"] or intake.rejected["provider"]:
        newest["provider"] = book.newest_of_all(now)
    return {
        name: {
            "age_seconds": None if moment is None else round(now - moment),
            "accepted": intake.accepted[name],
            "rejected": intake.rejected[name],
        }
        for name, moment in newest.items()
    }
