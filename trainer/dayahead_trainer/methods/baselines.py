"""The members with at most one setting."""

from dayahead.members.baselines import Climatology, Persistence, Physical, SmartPersistence
from dayahead.members.scenarios import Scenarios
from dayahead.slots.weather import base_name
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
    if not {"ghi", "cloud_cover"} & {base_name(each) for each in examples.variables("forecast")}:
        raise Unsuitable("it needs weather forecasts of ghi or cloud_cover (history.forecast)")
    return Fitted({name: Scenarios()})
