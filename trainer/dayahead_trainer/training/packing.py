"""Put fitted members and the starting facts into a bundle."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from dayahead import __version__
from dayahead.bundle import Bundle
from dayahead.bundle.manifest import Inputs, Manifest, Span, TrainedFor
from dayahead.engine.model import DEFAULT_COMBINE
from dayahead.facts import Centroids, Example, Learned, Outcome
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.wind.physics import PowerCurve
from dayahead.learning import patterns
from dayahead.learning.self_training import TRAINING_DAYS
from dayahead.memory.library import MOST_DAYS
from dayahead_trainer.examples import Examples
from dayahead_trainer.learners.clusters import voted_centres
from dayahead_trainer.methods.base import Fitted
from dayahead_trainer.training.selection import packed_size

PATTERN_COUNTS = range(4, 8)
# The share of the size budget that the starting facts may take. The rest is for graphs.
FACTS_SHARE = 0.7
FEWEST_DAYS = 30


def starting_facts(examples: Examples, outcomes: Sequence[Outcome] = ()) -> Learned:
    """The day library loses its oldest days, and the outcomes theirs, if they are too large."""
    learned = Learned(
        days=[past.record for past in examples.days.values()][-MOST_DAYS:],
        runs=examples.runs,
        provider_runs=examples.provider_runs,
        outcomes=list(outcomes),
        centroids=_day_patterns(examples),
    )
    return within(learned, FACTS_SHARE * examples.site.forecast.max_bundle_mb * 1e6)


def within(learned: Learned, room_bytes: float) -> Learned:
    while facts_size(learned) > room_bytes and (
        len(learned.days) > FEWEST_DAYS or learned.outcomes
    ):
        learned.days = learned.days[-max(len(learned.days) * 9 // 10, FEWEST_DAYS) :]
        learned.outcomes = learned.outcomes[len(learned.outcomes) // 20 + 1 :]
    return learned


def with_examples(learned: Learned, made: Sequence[Example], room_bytes: float) -> Learned:
    """With as many of the newest as fit. The controller makes the rest again from the library."""
    kept, left = [], room_bytes - facts_size(learned)
    for example in reversed(made[-TRAINING_DAYS:]):
        # Each on its own packs worse than all together, so this errs on the safe side.
        if (left := left - packed_size(example.model_dump_json().encode())) < 0:
            break
        kept.append(example)
    return learned.model_copy(update={"examples": kept[::-1]})


def facts_size(learned: Learned) -> int:
    return packed_size(learned.model_dump_json().encode())


def pack(examples: Examples, fitted: Fitted, learned: Learned, **described: Any) -> Bundle:
    """`described` holds further keys of the manifest."""
    forecast, physics = examples.site.forecast, examples.kind.physics.parameters
    variables = examples.variables("forecast")
    sources = [
        n
        for variable, mix in examples.mixes.items()
        for n, w in mix.weights.items()
        if (w or mix.side_by_side) and variable in variables
    ]
    manifest = Manifest(
        written_by=f"dayahead {__version__}",
        site=TrainedFor.of(examples.site),
        array=physics if isinstance(physics, Array) else None,
        power_curve=physics if isinstance(physics, PowerCurve) else None,
        members=fitted.members,
        method=forecast.method if forecast.method in fitted.members else None,
        combine=forecast.combine or DEFAULT_COMBINE,
        inputs=Inputs(
            forecast=(*variables, *sources),
            observed=examples.variables("observed"),
        ),
        sources=examples.mixes,
        includes=examples.site.meter.includes,
        training=span_of(examples.table.days.tolist()),
        **described,
    )
    return Bundle.of(manifest, fitted.graphs, learned)


def span_of(days: Sequence[int]) -> Span:
    return Span(first=date.fromordinal(days[0]), last=date.fromordinal(days[-1]), days=len(days))


def _day_patterns(examples: Examples) -> Centroids:
    shapes = examples.table.shapes
    centroids = Centroids(model="", shapes=voted_centres(shapes, PATTERN_COUNTS), counts=())
    labels = [patterns.nearest(centroids, shape) for shape in shapes]
    counts = np.bincount(labels, minlength=len(centroids.shapes))
    return centroids.replacing(counts=tuple(counts.tolist()))
