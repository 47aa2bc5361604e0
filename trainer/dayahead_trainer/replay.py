"""Drive an engine through history, and keep what it would have published."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from dayahead.engine import Engine, Forecast
from dayahead.facts import Centroids, Day, Issue, Label, Outcome, Record
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import PlantForecast
from dayahead.nomination.gates import Gates
from dayahead.portfolio.engine import PortfolioEngine
from dayahead.portfolio.reports import forecast_report
from dayahead.site import Site
from dayahead_trainer.history import History
from dayahead_trainer.history.feed import Feed

# A plant's forecast for a portfolio, with the outcomes that were known at the time.
Report = tuple[PlantForecast, dict[int, Outcome]]

_KEPT = Day | Issue | Nomination | Outcome | Label | Centroids


def without_gates(site: Site) -> Site:
    """For a replay that needs only the day-aheads. Other gates change nothing that is learned."""
    return site.replacing("nomination", gates=()) if site.nomination else site


class Replay:
    """`facts` gathers what the engine learned on the way. `save` is given every fact.

    `reports` gathers what the plant would have told a `portfolio` at each of that one's gates.
    """

    def __init__(
        self,
        engine: Engine,
        history: History,
        first_day: int,
        feedback: bool = True,
        save: Callable[[list[Record]], object] | None = None,
        portfolio: Site | None = None,
    ) -> None:
        # A portfolio's readings come in its plants' reports.
        self.engine, self._feedback, self._save = engine, feedback and not history.reports, save
        self._feed = Feed(history, engine.model.kind, engine.timeline.day_start(first_day))
        self._to_tell, self._their_gates = deque(history.reports), portfolio and Gates(portfolio)
        self.facts: list[Record] = []
        self.reports: list[Report] = []

    def run(self, days: Iterable[int], intraday: bool = False) -> Iterator[Forecast]:
        """Each day's forecast at the issue time, or with `intraday` one at every slot."""
        engine, timeline = self.engine, self.engine.timeline
        for day in days:
            kept = {*timeline.slots(day).tolist()} if intraday else {timeline.issue_moment(day)}
            told = set[int]()
            if self._their_gates:
                told = {each.due for each in self._their_gates.openings(day)}
                told |= kept if intraday else set()
            for moment in sorted({*kept, *told, *(o.due for o in engine.gates.openings(day))}):
                issued = self._advance(moment)
                if moment in told:
                    report = forecast_report(engine.forecast(lean=True))
                    self.reports.append((report, dict(engine.learning.outcomes)))
                if moment in kept:
                    yield issued[-1] if issued and not intraday else engine.forecast()
            self._advance(timeline.day_start(day + 1) - 1)

    def finish(self) -> None:
        """Close the last day."""
        assert self.engine.now is not None
        self._feed.deliver(self.engine, self.engine.now + 1, self._feedback)
        self.engine.jump(self.engine.now + 1)
        self._keep_facts()

    def _advance(self, moment: int) -> list[Forecast]:
        self._feed.deliver(self.engine, moment, self._feedback)
        while self._to_tell and self._to_tell[0].issued <= moment:
            assert isinstance(self.engine, PortfolioEngine)
            self.engine.add_report(self._to_tell.popleft())
        issued = self.engine.advance(moment)
        self._keep_facts()
        return issued

    def _keep_facts(self) -> None:
        facts = self.engine.drain()
        if self._save:
            self._save(facts)
        self.facts += [fact for fact in facts if isinstance(fact, _KEPT)]
