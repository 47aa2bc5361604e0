"""Fit `meta-nn`: for each member, a network that predicts its error (Wang 2019, 5.2.1.2)."""

from collections.abc import Sequence

import numpy as np

from dayahead.combine.meta import META_GRAPH, REGIMES, past_errors
from dayahead.facts import Outcome
from dayahead.numerics.arrays import filled, known_mean
from dayahead_trainer.export.graphs import checked_graph
from dayahead_trainer.methods.base import MIN_PAIRS
from dayahead_trainer.methods.day_models import sampled_networks

NETWORKS = 3


def meta_graph(outcomes: Sequence[Outcome], names: Sequence[str]) -> dict[str, bytes]:
    """The graph gives the logarithm of each member's error, with weather and then without.

    It learns from validation days, since errors on training days flatter the flexible members.
    """
    outcomes = [outcome for outcome in outcomes if len(outcome.context)]
    if len(outcomes) < MIN_PAIRS:
        return {}
    contexts = np.array([outcome.context for outcome in outcomes])
    errors = np.hstack([past_errors(outcomes, regime, names) for regime in REGIMES])
    logs = np.log(errors + 0.05 * np.nanmean(errors) + 1e-9)
    logs = filled(logs, filled(known_mean(logs), np.nanmax(logs)))
    learners = [sampled_networks(contexts, log[:, None], None, [None] * NETWORKS) for log in logs.T]
    return {META_GRAPH: checked_graph("meta-nn", learners, contexts)}
