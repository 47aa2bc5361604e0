"""The steps of training, in order."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from operator import or_

from threadpoolctl import threadpool_limits

from dayahead.basics.errors import HistoryError
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Choice
from dayahead.facts import Example
from dayahead.kinds import kind_of
from dayahead.learning.examples import example_of
from dayahead.learning.self_training import TRAINING_DAYS
from dayahead.site import Site
from dayahead_trainer.examples import Examples, collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.methods import FITTERS
from dayahead_trainer.methods.base import Fitted, Unsuitable
from dayahead_trainer.methods.rows import slot_rows
from dayahead_trainer.methods.slot_models import quick_error
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.survey import change_notes, suspicions
from dayahead_trainer.training.meta import meta_graph
from dayahead_trainer.training.packing import (
    facts_size,
    pack,
    starting_facts,
    with_examples,
    within,
)
from dayahead_trainer.training.physics import fit_physics
from dayahead_trainer.training.selection import ALWAYS, choose_members, packed_size
from dayahead_trainer.training.sources import fit_mixes
from dayahead_trainer.training.validation import HeldOut

MIN_DAYS = 14
VALIDATION_SHARE = 0.2
MOST_VALIDATION_DAYS = 60
_MANIFEST_BYTES = 30_000


def train(
    site: Site, history: History, until: date | None = None, progress: Progress = SILENT
) -> Bundle:
    """Train on the local days before `until`, or on all of them.

    Every method is fitted twice. The first fit leaves out the last days, and its errors on them
    choose the members. Those that are kept are then run through these days as on the controller.
    That gives the ensemble's scores, and the errors from which the second fit, to everything,
    takes its first weights and calibration.
    """
    if until:
        history = history.before(site.timeline.day_start(until.toordinal()))
    metered = history.meter.days(site.timeline)
    require_days(len(metered), until)
    end = until.toordinal() if until else metered[-1] + 1
    split = metered[-min(int(VALIDATION_SHARE * len(metered)), MOST_VALIDATION_DAYS)]
    # Sums in one thread come out the same on any number of cores.
    with threadpool_limits(1):
        before_split = history.before(site.timeline.day_start(split))
        physics, mixes = fit_physics(site, before_split), fit_mixes(site, before_split)
        examples = collect_examples(site, kind_of(site, physics), history, end, progress, mixes)
        if examples.changes:
            # The first fit was to the plant before and after, and suits neither.
            kind = kind_of(site, fit_physics(site, before_split, examples.changes))
            examples = collect_examples(site, kind, history, end, progress, mixes)
        suspected = suspicions(site, examples.days, history.impossible)
        warnings = [*history.warnings, *map(str, suspected)]
        require_days(len(examples.table), until, warnings)
        examples.work_out_features()
        if (
            examples.side_by_side
            and site.weather.combine == "best"
            and not _better_side_by_side(examples.before(split, history))
        ):
            mixes = {
                name: mix.model_copy(update={"side_by_side": False}) for name, mix in mixes.items()
            }
            examples = examples.mixed_only(mixes)
        held_out = HeldOut(history, examples, examples.before(split, history))
        named = (site.forecast.method,) if site.forecast.method else site.forecast.members
        optional = () if named else examples.kind.defaults.candidates
        names = list(
            dict.fromkeys((*ALWAYS, *(named or examples.kind.defaults.members), *optional))
        )
        fitted, trial, unsuitable = _fit_twice(names, named, examples, held_out.earlier, progress)
        scores = held_out.member_scores(trial) if held_out.can_validate(trial) else {}

        learned = starting_facts(examples)
        room = site.forecast.max_bundle_mb * 1e6 - _MANIFEST_BYTES
        choices = choose_members(fitted, scores, optional, room - facts_size(learned))
        if lost := [name for name in named if not choices[name].kept]:
            raise Unsuitable(f"{lost[0]} can't be kept: {choices[lost[0]].why}. Raise it.")
        kept = [name for name, choice in choices.items() if choice.kept]
        fitted, trial = fitted.only(kept), trial.only([n for n in kept if n in trial.members])

        made, validation = _self_training_examples(examples), None
        if held_out.can_validate(trial):
            validation, learned.outcomes = held_out.run(trial, made, progress)
            # The very figures that chose the members, those left out included.
            validation = validation.model_copy(update={"scores": validation.scores | scores})
        if site.forecast.combine == "meta-nn":
            fitted |= Fitted(graphs=meta_graph(learned.outcomes, list(fitted.members)))
        room -= sum(map(packed_size, fitted.graphs.values()))
        return pack(
            examples,
            fitted,
            with_examples(within(learned, room), made, room),
            validation=validation,
            choices=choices | unsuitable,
            warnings=(*warnings, *change_notes(examples.days)),
            suspected=tuple(each.cause.name for each in suspected),
            simulated_forecast_noise=history.simulated_forecast_noise,
        )


def require_days(count: int, until: date | None, causes: Sequence[str] = ()) -> None:
    if count < MIN_DAYS:
        raise HistoryError(
            f"history.meter has {count} complete days{f' before {until}' if until else ''}, and "
            f"training needs {MIN_DAYS}. `dayahead run` needs none: it learns from its first day."
            + "".join(f"\n{cause}" for cause in causes)
        )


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


def _better_side_by_side(examples: Examples) -> bool:
    """Whether the models do better with each source beside the mix than with the mix alone."""
    rivals = [examples, replace(examples, mixes={})]
    side_by_side, together = in_parallel(
        lambda each: quick_error(slot_rows(each, weather=True)), rivals
    )
    return side_by_side < together


def _fit_twice(
    names: list[str],
    named: Sequence[str],
    examples: Examples,
    earlier: Examples,
    progress: Progress,
) -> tuple[Fitted, Fitted, dict[str, Choice]]:
    """A method that the site file names must fit. Any other may be left out."""
    sets = [examples, earlier] if len(earlier.table) >= MIN_DAYS / 2 else [examples]
    jobs = [(name, each) for each in sets for name in names]
    results = in_parallel(lambda job: try_fitting(*job), jobs, "Fitting methods", progress)
    reasons = {name: why for name, why in zip(names, results, strict=False) if isinstance(why, str)}
    for name in named:
        if name in reasons:
            raise Unsuitable(f"{name} can't be trained for this site: {reasons[name]}.")
    final, trial = (
        reduce(or_, (each for each in part if isinstance(each, Fitted)), Fitted())
        for part in (results[: len(names)], results[len(names) :])
    )
    return final, trial, {name: Choice(kept=False, why=why) for name, why in reasons.items()}


def _self_training_examples(examples: Examples) -> list[Example]:
    """Those that the controller would have kept, had it been there."""
    forecast = examples.site.forecast
    if forecast.method or not forecast.self_training:
        return []
    # The validation run starts earlier, and needs as many again by then.
    situations = examples.situations[-TRAINING_DAYS - MOST_VALIDATION_DAYS :]
    return [example for situation in situations if (example := example_of(situation))]
