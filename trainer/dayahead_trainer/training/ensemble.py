"""Fit each method twice, choose the members, and validate them together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import call, or_
from typing import Any

from dayahead.bundle.manifest import Choice, Validation
from dayahead.facts import Example, Outcome
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods import FITTERS
from dayahead_trainer.methods.base import Fitted, Unsuitable
from dayahead_trainer.parallel import started
from dayahead_trainer.progress import Progress
from dayahead_trainer.survey import Suspicion
from dayahead_trainer.training.selection import ALWAYS, choose_members
from dayahead_trainer.training.validation import HeldOut

MIN_DAYS = 14


@dataclass(frozen=True)
class Ensemble:
    """`outcomes` are those of the validation days. `suspected` is what the survey found."""

    fitted: Fitted
    choices: dict[str, Choice]
    validation: Validation | None
    outcomes: list[Outcome]
    suspected: list[Suspicion]


def fit_ensemble(
    held_out: HeldOut,
    made: Sequence[Example],
    room_bytes: float,
    survey: Callable[[], list[Suspicion]],
    progress: Progress,
) -> Ensemble:
    """The first fit is validated while the second, to all the days, is still being made."""
    examples, earlier = held_out.examples, held_out.earlier
    forecast, defaults = examples.site.forecast, examples.kind.defaults
    named = (forecast.method,) if forecast.method else forecast.members
    optional = () if named else defaults.candidates
    names = list(dict.fromkeys((*ALWAYS, *(named or defaults.members), *optional)))
    firsts = [partial(try_fitting, n, earlier) for n in names if len(earlier.table) >= MIN_DAYS / 2]
    seconds = [partial(try_fitting, name, examples) for name in names]
    jobs: list[Callable[[], Any]] = [*firsts, *seconds, survey]

    with started(call, jobs) as (*results, surveyed):
        trial = _together([r() for r in progress.over(results[: len(firsts)], "Fitting methods")])
        scores = held_out.member_scores(trial) if held_out.can_validate(trial) else {}

        @cache
        def validated(kept: tuple[str, ...]) -> tuple[Validation | None, list[Outcome]]:
            if not held_out.can_validate(chosen := trial.only(kept)):
                return None, []
            validation, outcomes = held_out.run(chosen, made, progress)
            # The very figures that chose the members, those left out included.
            return validation.model_copy(update={"scores": validation.scores | scores}), outcomes

        # The second fit nearly always leads to the same choice.
        if trial.members.keys() >= {*named}:
            validated(_kept(choose_members(trial, scores, optional, room_bytes)))
        finals = [r() for r in progress.over(results[len(firsts) :], "Fitting to all the days")]
        suspected = surveyed()

    reasons = {name: why for name, why in zip(names, finals, strict=True) if isinstance(why, str)}
    for name in (name for name in named if name in reasons):
        raise Unsuitable(f"{name} can't be trained for this site: {reasons[name]}.")
    choices = choose_members(fitted := _together(finals), scores, optional, room_bytes)
    if lost := [name for name in named if not choices[name].kept]:
        raise Unsuitable(f"{lost[0]} can't be kept: {choices[lost[0]].why}. Raise it.")
    kept = _kept(choices)
    validation, outcomes = validated(tuple(name for name in kept if name in trial.members))
    choices |= {name: Choice(kept=False, why=why) for name, why in reasons.items()}
    return Ensemble(fitted.only(kept), choices, validation, outcomes, suspected)


def try_fitting(name: str, examples: Examples) -> Fitted | str:
    """The fitted method, or what the site lacks for it."""
    if name not in examples.kind.defaults.methods:
        return (
            f"it is not for {examples.site.site.kind}, which can use "
            f"{', '.join(examples.kind.defaults.methods)}"
        )
    try:
        return FITTERS[name](name, examples)
    except Unsuitable as reason:
        return str(reason)


def _together(results: Sequence[Fitted | str]) -> Fitted:
    return reduce(or_, (each for each in results if isinstance(each, Fitted)), Fitted())


def _kept(choices: dict[str, Choice]) -> tuple[str, ...]:
    return tuple(name for name, choice in choices.items() if choice.kept)
