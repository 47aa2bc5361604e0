"""The members with at most one setting."""

import numpy as np

from dayahead.members.baselines import Climatology, Persistence, Physical, SmartPersistence
from dayahead.members.scenarios import Scenarios
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, Unsuitable
from dayahead_trainer.methods.search import best_member


def fit_physical(name: str, examples: Examples) -> Fitted:
    return Fitted({name: Physical()})


def fit_persistence(name: str, examples: Examples) -> Fitted:
    """Not searched, since skill is measured against it."""
    return Fitted({name: Persistence(days=examples.site.methods.persistence_days or 1)})


def fit_smart_persistence(name: str, examples: Examples) -> Fitted:
    given = examples.site.methods.persistence_days
    options = [SmartPersistence(days=days) for days in ([given] if given else (1, 2, 3))]
    return Fitted({name: best_member(options, examples)})


def fit_climatology(name: str, examples: Examples) -> Fitted:
    return Fitted({name: best_member([Climatology(days=days) for days in (20, 45, 90)], examples)})


def fit_scenarios(name: str, examples: Examples) -> Fitted:
    if not any(np.isfinite(past.modelled).any() for past in examples.table.rows[-60:]):
        raise Unsuitable(
            f"it needs weather forecasts of {examples.kind.physics.driver} (history.forecast)"
        )
    return Fitted({name: Scenarios()})
