"""What the alarms and the status say of the gates, and of a portfolio's plants."""

from typing import TYPE_CHECKING, Any, cast

from dayahead.basics.text import and_more
from dayahead.basics.timeline import MINUTE, iso_day, iso_time
from dayahead.engine import Engine, Forecast
from dayahead.engine.forecast import LATE, SILENT
from dayahead.site.nomination import DAY_AHEAD

if TYPE_CHECKING:
    from dayahead.portfolio.engine import PortfolioEngine

MOST_NAMED = 6


def gate_alarm(engine: Engine) -> dict[str, str]:
    """For the gates that did not issue on time today. It stands until they next do, or midnight.

    A site's first day is excused. So is a reissue, which follows an issue that was on time.
    """
    if not engine.site.nomination or engine.now is None:
        return {}
    today, issued = engine.timeline.day_of(engine.now), engine.gates.issued
    if not any(each.issued < engine.timeline.day_start(today) for each in issued):
        return {}
    past = {each.gate: each.due for each in engine.gates.openings(today) if each.due < engine.now}
    said = []
    for gate, due in past.items():
        made = [each.issued for each in issued if (each.gate, each.due) == (gate.label, due)]
        span = engine.gates.span(gate, due)
        if span.start < span.end and (late := min(made, default=engine.now) - due) > MINUTE:
            how = f"issued {late / MINUTE:.0f} minutes late" if made else "has not issued"
            said.append(f"the gate {gate.label} of {iso_time(due)} {how}")
    return {"gate": f"{', and '.join(said)}. Check what the recipient has"} if said else {}


def last_issues(engine: Engine) -> dict[str, dict[str, Any]]:
    last = {each.gate: each for each in engine.gates.issued if not each.void}
    return {
        gate: {"date": iso_day(each.day), "number": each.number, "issued": iso_time(each.issued)}
        for gate, each in sorted(last.items(), key=lambda item: item[0] != DAY_AHEAD)
    }


def portfolio_alarm(engine: Engine, forecast: Forecast | None) -> dict[str, str]:
    reports, said = cast("PortfolioEngine", engine).plants.forecasts, []
    for name, state in forecast.plants.items() if forecast else ():
        last = reports.get(name)
        since = f"since {iso_time(last.issued)}" if last else "yet"
        if state in (LATE, SILENT):
            rest = "its last forecast stands in" if state == LATE else "an estimate stands in"
            said.append(f"{name} has not reported {since}, so {rest}")
        elif last and last.alarms:
            said.append(f"{name} has its own alarm: {', '.join(last.alarms)}")
    text = "; ".join(said[:MOST_NAMED]) + and_more(len(said) - MOST_NAMED)
    return {"portfolio": text} if said else {}
