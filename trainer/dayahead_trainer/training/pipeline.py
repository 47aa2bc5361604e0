"""The steps of training, in order."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from operator import or_

from threadpoolctl import threadpool_limits

from dayahead.basics.errors import HistoryError
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Choice, Validation
from dayahead.engine import Engine, Model
from dayahead.facts import Outcome
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead_trainer.examples import Examples, collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.importance import input_importance
from dayahead_trainer.methods import FITTERS
from dayahead_trainer.methods.base import Fitted, Unsuitable
from dayahead_trainer.methods.rows import slot_rows
from dayahead_trainer.methods.slot_models import quick_error
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.replay import Replay
from dayahead_trainer.scores import Comparison
from dayahead_trainer.training.meta import meta_graph
from dayahead_trainer.training.packing import facts_size, pack, span_of, starting_facts
from dayahead_trainer.training.physics import fit_physics
from dayahead_trainer.training.selection import ALWAYS, choose_members
from dayahead_trainer.training.sources import fit_mixes

MIN_DAYS = 14
VALIDATION_SHARE = 0.2
MOST_VALIDATION_DAYS = 60
_MANIFEST_BYTES = 30_000


def train(
    site: Site, history: History, until: date | None = None, progress: Progress = SILENT
) -> Bundle:
    """Train on the local days before `until`, or on all of them.

    Every method is fitted twice. The first fit leaves out the last days, and is run through them
    as on the controller. That gives honest scores, the choice of members, and the errors from
    which the second fit, to everything, takes its first weights and calibration.
    """
    if until:
        history = history.before(site.timeline.day_start(until.toordinal()))
    metered = history.meter.days(site.timeline)
    require_days(len(metered), until)
    end = until.toordinal() if until else metered[-1] + 1
    split = metered[-min(int(VALIDATION_SHARE * len(metered)), MOST_VALIDATION_DAYS)]
    # Sums in one thread come out the same on any number of cores.
    with threadpool_limits(1):
        physics = fit_physics(site, history.before(site.timeline.day_start(split)))
        mixes = fit_mixes(site, history)
        examples = collect_examples(site, kind_of(site, physics), history, end, progress, mixes)
        require_days(len(examples.table), until)
        examples.work_out_features()
        if (
            examples.side_by_side
            and site.weather.combine == "best"
            and not _better_side_by_side(examples)
        ):
            mixes = {
                name: mix.model_copy(update={"side_by_side": False}) for name, mix in mixes.items()
            }
            examples = replace(examples, mixes=mixes)
        earlier = examples.before(split, history)
        named = (site.forecast.method,) if site.forecast.method else site.forecast.members
        optional = () if named else examples.kind.defaults.candidates
        names = list(
            dict.fromkeys((*ALWAYS, *(named or examples.kind.defaults.members), *optional))
        )
        fitted, trial, unsuitable = _fit_twice(names, named, examples, earlier, progress)
        validation, outcomes = _validate(history, examples, earlier, trial, progress)

        learned = starting_facts(examples, outcomes)
        room = site.forecast.max_bundle_mb * 1e6 - facts_size(learned) - _MANIFEST_BYTES
        choices = choose_members(fitted, outcomes, optional, room)
        if lost := [name for name in named if not choices[name].kept]:
            raise Unsuitable(f"{lost[0]} can't be kept: {choices[lost[0]].why}. Raise it.")
        fitted = fitted.only([name for name, choice in choices.items() if choice.kept])
        learned.outcomes = [_of_members(outcome, fitted) for outcome in learned.outcomes]
        if site.forecast.combine == "meta-nn":
            fitted |= Fitted(graphs=meta_graph(outcomes, list(fitted.members)))
        return pack(
            examples,
            fitted,
            learned,
            validation=validation,
            choices=choices | unsuitable,
            simulated_forecast_noise=history.simulated_forecast_noise,
        )


def require_days(count: int, until: date | None) -> None:
    if count < MIN_DAYS:
        raise HistoryError(
            f"history.meter has {count} complete days{f' before {until}' if until else ''}, and "
            f"training needs {MIN_DAYS}. `dayahead run` needs none: it learns from its first day."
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


def _validate(
    history: History, examples: Examples, earlier: Examples, trial: Fitted, progress: Progress
) -> tuple[Validation | None, list[Outcome]]:
    site, split = examples.site, earlier.end
    held = [int(day) for day in examples.table.days if day >= split]
    if len(held) < 2 or (site.forecast.method or "physical") not in trial.members:
        return None, []
    bundle = pack(earlier, trial, starting_facts(earlier))
    if site.forecast.combine == "meta-nn":
        site = site.replacing("forecast", combine="meta-knn")  # its networks come from this run
    model = Model.from_bundle(site, bundle)
    replay = Replay(Engine(site, model, [bundle.learned()]), history, split)
    days = [situation.today for situation in examples.situations if situation.today >= split]
    issues = [forecast.as_issue() for forecast in replay.run(progress.over(days, "Validating"))]
    replay.finish()
    scores = Comparison.of(issues, model.kind, history.meter, "next-day").scores()
    importance = input_importance(model, examples, split)
    validation = Validation(span=span_of(held), scores=scores, importance=importance)
    return validation, list({f.day: f for f in replay.facts if isinstance(f, Outcome)}.values())


def _of_members(outcome: Outcome, fitted: Fitted) -> Outcome:
    curves = {name: curve for name, curve in outcome.members_kw.items() if name in fitted.members}
    return outcome.model_copy(update={"members_kw": curves})
