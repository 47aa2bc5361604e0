"""The steps of training, in order."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial

from threadpoolctl import threadpool_limits

from dayahead.basics.errors import HistoryError
from dayahead.bundle import Bundle
from dayahead.facts import Example
from dayahead.kinds import kind_of
from dayahead.learning.examples import example_of
from dayahead.learning.limit import limit_kw_of
from dayahead.learning.self_training import TRAINING_DAYS
from dayahead.site import Site
from dayahead_trainer.examples import Examples, collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.methods.base import Fitted
from dayahead_trainer.methods.rows import slot_rows
from dayahead_trainer.methods.slot_models import quick_error
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.survey import change_notes, input_faults, suspicions
from dayahead_trainer.training.ensemble import MIN_DAYS, fit_ensemble
from dayahead_trainer.training.meta import meta_graph
from dayahead_trainer.training.packing import (
    facts_size,
    pack,
    starting_facts,
    with_examples,
    within,
)
from dayahead_trainer.training.physics import fit_physics
from dayahead_trainer.training.selection import packed_size
from dayahead_trainer.training.sources import fit_mixes
from dayahead_trainer.training.validation import HeldOut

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
    site = site.model_copy(update={"nomination": None})  # it plays no part in what is learned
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
        survey = partial(suspicions, site, examples.days, history.impossible)
        if len(examples.table) < MIN_DAYS:
            require_days(len(examples.table), until, [*history.warnings, *map(str, survey())])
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
        learned, made = starting_facts(examples), _self_training_examples(examples)
        room = site.forecast.max_bundle_mb * 1e6 - _MANIFEST_BYTES
        found = fit_ensemble(held_out, made, room - facts_size(learned), survey, progress)
        fitted, learned.outcomes = found.fitted, found.outcomes
        if site.forecast.combine == "meta-nn":
            fitted |= Fitted(graphs=meta_graph(learned.outcomes, list(fitted.members)))
        room -= sum(map(packed_size, fitted.graphs.values()))
        return pack(
            examples,
            fitted,
            with_examples(within(learned, room), made, room),
            validation=found.validation,
            choices=found.choices,
            warnings=(
                *history.warnings,
                *map(str, found.suspected),
                *change_notes(examples.days),
                *(note for note, _ in input_faults(p.record for p in examples.days.values())),
            ),
            suspected=tuple(each.cause.name for each in found.suspected),
            limit_kw=limit_kw_of(kind_of(site)),
            simulated_forecast_noise=history.simulated_forecast_noise,
        )


def require_days(count: int, until: date | None, causes: Sequence[str] = ()) -> None:
    if count < MIN_DAYS:
        raise HistoryError(
            f"history.meter has {count} complete days{f' before {until}' if until else ''}, and "
            f"training needs {MIN_DAYS}. `dayahead run` needs none: it learns from its first day."
            + "".join(f"\n{cause}" for cause in causes)
        )


def _better_side_by_side(examples: Examples) -> bool:
    """Whether the models do better with each source beside the mix than with the mix alone."""
    rivals = [examples, replace(examples, mixes={})]
    side_by_side, together = in_parallel(
        lambda each: quick_error(slot_rows(each, weather=True)), rivals
    )
    return side_by_side < together


def _self_training_examples(examples: Examples) -> list[Example]:
    """Those that the controller would have kept, had it been there."""
    forecast = examples.site.forecast
    if forecast.method or not forecast.self_training:
        return []
    # The validation run starts earlier, and needs as many again by then.
    situations = examples.situations[-TRAINING_DAYS - MOST_VALIDATION_DAYS :]
    return [example for situation in situations if (example := example_of(situation))]
