"""Run the first fit through the days that it was not given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dayahead.bundle.manifest import Scores, Validation
from dayahead.calibrate.limits import within_limits
from dayahead.engine import Engine, Model
from dayahead.facts import Example, Learned, Outcome
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead_trainer.examples import Examples
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.importance import input_importance
from dayahead_trainer.methods.base import Fitted
from dayahead_trainer.progress import Progress
from dayahead_trainer.replay import Replay
from dayahead_trainer.scores import Comparison, MemberComparison
from dayahead_trainer.training.packing import pack, span_of, starting_facts


@dataclass(frozen=True)
class HeldOut:
    """`earlier` is what the first fit was given, and the rest of `examples` is held out."""

    history: History
    examples: Examples
    earlier: Examples

    @property
    def days(self) -> list[int]:
        return [int(day) for day in self.examples.table.days if day >= self.earlier.end]

    @property
    def _site(self) -> Site:
        """`meta-nn`'s networks come from this very run, so `meta-knn` stands in during it."""
        site = self.examples.site
        pending = site.forecast.combine == "meta-nn"
        return site.replacing("forecast", combine="meta-knn") if pending else site

    @cached_property
    def _actual(self) -> Series:
        """With estimates where output was held down, or the lowest forecast would win."""
        made = Output.of(self.examples.site, self.history)
        days = [past for past in self.examples.days.values() if past.record.held.any()]
        if not days:
            return made.made
        times = np.concatenate([past.times[past.record.held] for past in days]).astype(float)
        power = np.concatenate([past.record.power_kw[past.record.held] for past in days])
        step = self.examples.kind.timeline.step
        slots = np.unique(made.made.times // step * step).astype(np.int64)
        read = made.made.measured_at(slots, step)
        return Series.of(np.append(slots, times), np.append(read, power))

    def can_validate(self, trial: Fitted) -> bool:
        method = self.examples.site.forecast.method or "physical"
        return len(self.days) >= 2 and method in trial.members

    def member_scores(self, trial: Fitted) -> dict[str, Scores]:
        """Each member's own next-day scores, which don't depend on the others."""
        site, kind = self._site, self.examples.kind
        model = Model.from_bundle(site, pack(self.earlier, trial, Learned()))
        times, live, curves = [], [], dict[str, list[FloatArray]]()
        for situation in (s for s in self.examples.situations if s.today >= self.earlier.end):
            tomorrow, lit = situation.targets[1].span, situation.clear > 0
            times.append(situation.times[tomorrow])
            live.append(lit[tomorrow])
            for name, curve in model.curves(situation, model.members).items():
                curves.setdefault(name, []).append(within_limits(curve, lit, situation)[tomorrow])
        actual = self._actual.measured_at(np.concatenate(times), kind.timeline.step)
        read = np.isfinite(actual)
        members = {name: np.concatenate(parts)[read] for name, parts in curves.items()}
        rows = MemberComparison(
            np.concatenate(live)[read], actual[read] / kind.capacity, members, kind
        )
        return rows.member_scores()

    def run(
        self, trial: Fitted, made: Sequence[Example], progress: Progress
    ) -> tuple[Validation, list[Outcome]]:
        """As on the controller, with the self-trained members and the providers."""
        site, split = self._site, self.earlier.end
        bundle = pack(self.earlier, trial, starting_facts(self.earlier))
        model, learned = Model.from_bundle(site, bundle), bundle.learned()
        learned.examples = [example for example in made if example.day < split]
        replay = Replay(Engine(site, model, [learned]), self.history, split)
        days = [each.today for each in self.examples.situations if each.today >= split]
        issues = [forecast.as_issue() for forecast in replay.run(progress.over(days, "Validating"))]
        replay.finish()
        validation = Validation(
            span=span_of(self.days),
            scores=Comparison.of(issues, model.kind, self._actual, "next-day").scores(),
            importance=input_importance(model, self.examples, split),
        )
        return validation, list({f.day: f for f in replay.facts if isinstance(f, Outcome)}.values())
