"""What the alarms and the status say of the gates, and of a portfolio's plants."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from dayahead.basics.text import and_more
from dayahead.basics.timeline import DAY, HOUR, MINUTE, iso_day, iso_time
from dayahead.engine import Engine, Forecast
from dayahead.engine.forecast import LATE, SILENT
from dayahead.facts.nominations import GRACE_SECONDS
from dayahead.site.nomination import DAY_AHEAD

if TYPE_CHECKING:
    from dayahead.portfolio.engine import PortfolioEngine

MOST_NAMED = 6


def gate_alarm(engine: Engine) -> dict[str, str]:
    """For what a recipient may lack, or have wrongly: a late or missed issue, or a void one."""
    if not engine.site.nomination or engine.now is None:
        return {}
    said = [*_missed(engine, engine.now)]
    if void := [each.file for each in engine.gates.issued if (each.voided or 0) > engine.now - DAY]:
        said.append(f"a wrong clock issued {void[0]}{and_more(len(void) - 1)}, now void")
    return {"gate": f"{', and '.join(said)}. Check what the recipient has"} if said else {}


def _missed(engine: Engine, now: float) -> Iterator[str]:
    """Each gate's last opening today; and yesterday's, if nothing has covered its slots since.

    A site's first day is excused. So is a reissue, which follows an issue that was on time.
    """
    gates, today = engine.gates, engine.timeline.day_of(now)
    issued = [each for each in gates.issued if not each.void]
    first_day = engine.timeline.day_of(min((each.issued for each in issued), default=now))
    for day in range(max(today - 1, first_day + 1), today + 1):
        for opening in {each.gate: each for each in gates.openings(day) if each.due < now}.values():
            (due, gate), span = opening, gates.span(opening)
            since = [each for each in issued if each.day == span.day and each.issued >= due]
            if span.start >= span.end or (day < today and (since or span.end <= now)):
                continue
            made = [each.issued for each in issued if (each.gate, each.due) == (gate.label, due)]
            if (late := min(made, default=now) - due) > GRACE_SECONDS:
                how = f"issued {late / MINUTE:.0f} minutes late" if made else "has not issued"
                yield f"the gate {gate.label} of {iso_time(due)} {how}"


def last_issues(engine: Engine) -> dict[str, dict[str, Any]]:
    last = {each.gate: each for each in engine.gates.issued if not each.void}
    return {
        gate: {"date": iso_day(each.day), "number": each.number, "issued": iso_time(each.issued)}
        for gate, each in sorted(last.items(), key=lambda item: item[0] != DAY_AHEAD)
    }


def portfolio_alarm(engine: Engine, forecast: Forecast | None) -> dict[str, str]:
    plants, said = cast("PortfolioEngine", engine).plants, []
    is_live = engine.site.daemon.clock == "system"
    for name, state in forecast.plants.items() if forecast else ():
        last, days = plants.forecasts.get(name), plants.days.get(name)
        since = f"since {iso_time(last.issued)}" if last else "yet"
        if state in (LATE, SILENT):
            rest = "its last forecast stands in" if state == LATE else "an estimate stands in"
            said.append(f"{name} has not reported {since}, so {rest}")
        elif last and last.alarms:
            said.append(f"{name} has its own alarm: {', '.join(last.alarms)}")
        elif last and is_live and last.issued - (days.issued if days else 0) > DAY + HOUR:
            said.append(f"{name} has not reported its meter, so the sum is not scored")
    text = "; ".join(said[:MOST_NAMED]) + and_more(len(said) - MOST_NAMED)
    return {"portfolio": text} if said else {}
