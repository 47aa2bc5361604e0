"""What the alarms and the status say of the plant's parts, limits and calendars."""

from typing import Any

import numpy as np

from dayahead.basics.text import and_more
from dayahead.basics.timeline import HOUR, iso_time
from dayahead.engine import Engine, Forecast
from dayahead.facts import LIMIT, Issue, Period, Schedule
from dayahead.facts.plant import Disproof
from dayahead.plant.course import Course

MOST_NAMED = 6
# The status has so many of each calendar's next periods.
SHOWN_PERIODS = 3
# A day-ahead is stale once the plant's state has moved this share of its energy.
STALE_SHARE = 0.05


def state_alarms(engine: Engine, forecast: Forecast) -> dict[str, str]:
    found = dict(map(_ended, forecast.plant.disproofs))
    if stops := sorted(forecast.plant.stops, key=lambda stop: stop.since):
        label, sizes = engine.memory.plant.parts.label, forecast.plant.sizes
        named = (f"{label(stop.part)} since {iso_time(stop.since)}" for stop in stops[:MOST_NAMED])
        found["part"] = (
            f"no output from {', '.join(named)}{and_more(len(stops) - MOST_NAMED)}, while the "
            f"others produce. That is {sum(sizes[stop.part] for stop in stops):.0%} of the plant, "
            "and counts as out. If it will last, declare it with: dayahead outage add"
        )
    return found


def calendar_alarm(engine: Engine, forecast: Forecast | None) -> dict[str, str]:
    calendars, topic = engine.memory.plant.calendars, engine.site.topics["schedule"]
    problems = [(name, each.problem) for name, each in sorted(calendars.items()) if each.problem]
    for name, period in forecast.plant.contradicted.items() if forecast else ():
        what = engine.memory.plant.parts.label(period.part) if period.part else "the plant"
        said = f"a limit of {period.limit_kw:g} kW on" if period.available == 1 else "an outage of"
        still = "The forecast still follows the calendar"
        problems.append((name, f"has {said} {what}, but the readings show more. {still}"))
    named = (f"{topic}/{name}".rstrip("/") + f" {text}" for name, text in problems[:MOST_NAMED])
    return {"schedule": ". ".join(named) + and_more(len(problems) - MOST_NAMED)} if problems else {}


def staleness(issue: Issue, latest: Forecast) -> str | None:
    """How far the outages and limits that are now known would move the frozen day-ahead."""
    if issue.schedule is None or not (issue.schedule.periods or latest.schedule.periods):
        return None
    timeline, cap = latest.site.timeline, latest.site.site.export_limit_kw
    slots = timeline.slots(issue.day + 1)
    whole_kw = issue.value_kw[-len(slots) :, None]
    courses = [
        Course(s.periods, slots, timeline.step, cap) for s in (issue.schedule, latest.schedule)
    ]
    for name, curve in (("export", Course.export), ("output", Course.output)):
        then, now = (curve(each, whole_kw) * timeline.step / HOUR for each in courses)
        moved, issued = np.abs(now - then).sum(), np.abs(then).sum()
        if moved > STALE_SHARE * issued + 1e-9:
            by = f" by {moved / issued:.0%}" if issued else ""
            return (
                f"is stale{by}: its {name} of {then.sum():,.6g} kWh would be {now.sum():,.6g} with "
                "the outages and limits that are now known"
            )
    return None


def state_status(engine: Engine, forecast: Forecast | None) -> dict[str, Any]:
    now, plant = engine.now or 0, engine.memory.plant
    status: dict[str, Any] = {
        "calendars": {
            name: _calendar(each, now)
            for name, each in sorted(plant.calendars.items())
            if each.problem or any(period.end > now for period in each.periods)
        }
    }
    if forecast and forecast.site.site.kind != "price":
        course, stopped = forecast.course, {stop.part for stop in forecast.plant.stops}
        piece = np.searchsorted(course.pieces.starts, now, "right").clip(1) - 1
        sizes = forecast.plant.sizes or plant.parts.declared
        status["plant"] = {
            "available": round(float(course.available[piece]), 4),
            "limit_kw": float(kw) if (kw := course.limit_kw[piece]) < np.inf else None,
            "parts": {n: {"share": round(s, 4), "stopped": n in stopped} for n, s in sizes.items()},
        }
    return status


def _calendar(calendar: Schedule, now: float) -> dict[str, Any]:
    ahead = sorted((each for each in calendar.periods if each.end > now), key=lambda p: p.start)
    periods = [*map(_period, ahead[:SHOWN_PERIODS])]
    return {"count": len(ahead), "periods": periods, "problem": calendar.problem}


def _period(period: Period) -> dict[str, Any]:
    times = {"start": iso_time(period.start), "end": iso_time(period.end)}
    return times | period.told


def _ended(disproof: Disproof) -> tuple[str, str]:
    topic = "limit" if disproof.variable == LIMIT else "availability"
    told = (
        f"the limit of {disproof.value:g} kW"
        if topic == "limit"
        else f"{disproof.value:.0%} in service"
    )
    return topic, (
        f"from {iso_time(disproof.at)}, the readings were more than {told} allows, so it no longer "
        f"counts. Its end may have been lost: publish how things stand on the {topic} topic"
    )
