"""From a site's history to a bundle."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from dayahead import __version__, patterns
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Inputs, Manifest, Span, TrainedFor, Validation
from dayahead.engine import Engine, Model
from dayahead.engine.model import DEFAULT_COMBINE
from dayahead.errors import HistoryError
from dayahead.facts import Centroids, Learned, Outcome
from dayahead.features.library import MOST_DAYS
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead_trainer.examples import Examples, collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.learners.clusters import voted_centres
from dayahead_trainer.methods import fit_method
from dayahead_trainer.methods.base import Fitted, Unsuitable
from dayahead_trainer.orientation import fit_array
from dayahead_trainer.progress import SILENT, Progress
from dayahead_trainer.replay import feed_from, replay_day
from dayahead_trainer.scores import Comparison

MIN_DAYS = 14
VALIDATION_SHARE = 0.2
MOST_VALIDATION_DAYS = 45
PATTERN_COUNTS = range(4, 8)
# In every bundle: the last resort when all else sits out, and the yardstick for skill.
ALWAYS = ("physical", "persistence")


def train(
    site: Site, history: History, until: date | None = None, progress: Progress = SILENT
) -> Bundle:
    """Train on the local days before `until`, or on all of them.

    The ensemble is fitted twice. The first leaves out the last days and is run through them as
    on the controller. That gives honest scores, and the errors from which the second, fitted
    to everything, takes its first weights and calibration.
    """
    timeline = site.timeline
    if until:
        history = history.before(timeline.day_start(until.toordinal()))
    metered = history.meter.days(timeline)
    _require_days(len(metered), until)
    end = until.toordinal() if until else metered[-1] + 1
    held = min(int(VALIDATION_SHARE * len(metered)), MOST_VALIDATION_DAYS)
    split = metered[-held]
    # Sums in one thread come out the same on any number of cores.
    with threadpool_limits(1):
        array = fit_array(site, history.before(timeline.day_start(split)).meter)
        examples = collect_examples(kind_of(site, array), history, end, progress)
        _require_days(len(examples.table), until)
        fitted = _fit_members(site, examples, progress)
        validation, outcomes = _validate(site, history, examples, split, progress)
        return _bundle(site, history, examples, fitted, validation, outcomes)


def _require_days(count: int, until: date | None) -> None:
    if count < MIN_DAYS:
        raise HistoryError(
            f"history.meter has {count} complete days{f' before {until}' if until else ''}, and "
            f"training needs {MIN_DAYS}. `dayahead run` needs none: it learns from its first day."
        )


def _fit_members(site: Site, examples: Examples, progress: Progress, trial: bool = False) -> Fitted:
    """A method that the site file names must fit. A default one may be left out."""
    named = (site.forecast.method,) if site.forecast.method else site.forecast.members
    names = list(dict.fromkeys((*ALWAYS, *(named or examples.kind.default_members))))
    fitted = Fitted()
    for name in progress.over(names, "Fitting for validation" if trial else "Fitting members"):
        try:
            fitted |= fit_method(name, examples)
        except Unsuitable as reason:
            if not trial:
                if name in named:
                    raise Unsuitable(f"{name} can't be trained for this site: {reason}.") from None
                progress.note(f"Left out {name}: {reason}.")
    return fitted


def _validate(
    site: Site, history: History, examples: Examples, split: int, progress: Progress
) -> tuple[Validation | None, list[Outcome]]:
    earlier = examples.before(split, history)
    later = [int(day) for day in examples.table.days if day >= split]
    if len(earlier.table) < MIN_DAYS / 2 or len(later) < 2:
        return None, []
    trial = _bundle(site, history, earlier, _fit_members(site, earlier, progress, trial=True))
    if trial.manifest.method != site.forecast.method:
        return None, []
    engine = Engine(site, Model.from_bundle(site, trial), [trial.learned()])
    feed = feed_from(history, engine, split)
    days = [situation.today for situation in examples.situations if situation.today >= split]
    forecasts = [
        f for day in progress.over(days, "Validating") for f in replay_day(engine, feed, day)
    ]
    engine.jump(site.timeline.day_start(examples.end))
    scores = Comparison.of(forecasts, history.meter, "next-day").scores()
    return Validation(span=_span(later), scores=scores), [*engine.learning.outcomes.values()]


def _bundle(
    site: Site,
    history: History,
    examples: Examples,
    fitted: Fitted,
    validation: Validation | None = None,
    outcomes: Sequence[Outcome] = (),
) -> Bundle:
    manifest = Manifest(
        written_by=f"dayahead {__version__}",
        site=TrainedFor.of(site),
        array=examples.kind.array,
        members=fitted.members,
        method=site.forecast.method if site.forecast.method in fitted.members else None,
        combine=site.forecast.combine or DEFAULT_COMBINE,
        inputs=Inputs(
            forecast=examples.variables("forecast"), observed=examples.variables("observed")
        ),
        training=_span(examples.table.days.tolist()),
        validation=validation,
        simulated_forecast_noise=history.simulated_forecast_noise,
    )
    learned = Learned(
        days=[past.record for past in examples.days.values()][-MOST_DAYS:],
        runs=examples.runs,
        outcomes=list(outcomes),
        centroids=_day_patterns(examples),
    )
    return Bundle.of(manifest, fitted.graphs, learned)


def _day_patterns(examples: Examples) -> Centroids:
    shapes = examples.table.shapes
    centroids = Centroids(model="", shapes=voted_centres(shapes, PATTERN_COUNTS), counts=())
    labels = [patterns.nearest(centroids, shape) for shape in shapes]
    counts = np.bincount(labels, minlength=len(centroids.shapes))
    return centroids.model_copy(update={"counts": tuple(counts.tolist())})


def _span(days: list[int]) -> Span:
    return Span(first=date.fromordinal(days[0]), last=date.fromordinal(days[-1]), days=len(days))
