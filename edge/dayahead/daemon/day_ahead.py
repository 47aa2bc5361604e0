"""Replace a late day-ahead forecast that can gain by it, and tell of a poor one."""

from dayahead.basics.timeline import HOUR, MINUTE, iso_day
from dayahead.engine import Engine, Forecast
from dayahead.engine.model import COLD_START

OVERDUE_SECONDS = MINUTE
# A feed that sends once a day is not stale.
STALE_WEATHER = 36 * HOUR


class Reviser:
    """Looks again whenever a run, a provider's forecast or a model has come."""

    def __init__(self) -> None:
        self._seen: object = None

    def revised(self, engine: Engine, runs_accepted: int) -> list[Forecast]:
        if engine.now is None or not (issue := engine.todays_issue) or not issue.late:
            return []
        books = (
            engine.memory.runs.newest(engine.now),
            engine.memory.providers.newest_of_all(engine.now),
        )
        if (inputs := (issue.day, engine.model.id, runs_accepted, books)) == self._seen:
            return []
        issued, self._seen = engine.reissue(only_if_better=True), inputs
        return issued


def day_ahead_problem(
    engine: Engine, latest: Forecast | None, running_seconds: float
) -> str | None:
    """It stands until midnight, when nothing can be done about it any more."""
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
    elif "weather" in issue.lacks and latest and "weather" not in latest.lacks:
        flaw = "was made before the weather came"
    elif "model" in issue.lacks and engine.model.id != COLD_START:
        flaw = "was made before the bundle came"
    elif "weather" not in issue.lacks and "all of the weather" in issue.lacks:
        flaw = "had weather for only a part of the day"
    elif "weather" not in issue.lacks and age > STALE_WEATHER:
        flaw = f"rests on weather that was {age / HOUR:.0f} h old"
    else:
        return None
    if issue.late and engine.site.daemon.clock == "system":
        return f"{named} {flaw}. It is replaced when better inputs come"
    return f"{named} {flaw}. It stays frozen, unless you run: dayahead reissue"
