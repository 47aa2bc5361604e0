"""Drive an engine through history, and keep what it would have published."""

from collections.abc import Callable, Iterable, Iterator

from dayahead.engine import Engine, Forecast
from dayahead.facts import Centroids, Day, Issue, Label, Outcome, Record
from dayahead_trainer.history import History
from dayahead_trainer.history.feed import Feed


class Replay:
    """`facts` gathers what the engine learned on the way. `save` is given every fact."""

    def __init__(
        self,
        engine: Engine,
        history: History,
        first_day: int,
        feedback: bool = True,
        save: Callable[[list[Record]], object] | None = None,
    ) -> None:
        self.engine, self._feedback, self._save = engine, feedback, save
        self._feed = Feed(history, engine.model.kind, engine.timeline.day_start(first_day))
        self.facts: list[Record] = []

    def run(self, days: Iterable[int], intraday: bool = False) -> Iterator[Forecast]:
        """Each day's forecast at the issue time, or with `intraday` one at every slot."""
        timeline = self.engine.timeline
        for day in days:
            for moment in (
                timeline.slots(day).tolist() if intraday else [timeline.issue_moment(day)]
            ):
                issued = self._advance(moment)
                yield issued[-1] if issued and not intraday else self.engine.forecast()
            self._advance(timeline.day_start(day + 1) - 1)

    def finish(self) -> None:
        """Close the last day."""
        assert self.engine.now is not None
        self._feed.deliver(self.engine, self.engine.now + 1, self._feedback)
        self.engine.jump(self.engine.now + 1)
        self._keep_facts()

    def _advance(self, moment: int) -> list[Forecast]:
        self._feed.deliver(self.engine, moment, self._feedback)
        issued = self.engine.advance(moment)
        self._keep_facts()
        return issued

    def _keep_facts(self) -> None:
        facts = self.engine.drain()
        if self._save:
            self._save(facts)
        self.facts += [f for f in facts if isinstance(f, Day | Issue | Outcome | Label | Centroids)]
