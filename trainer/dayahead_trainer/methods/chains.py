"""`markov` and `naive-bayes`: choose the states, the window and the predictors (Silva 2016)."""

from itertools import product
from typing import Any, get_args

import numpy as np

from dayahead.basics.series import key_of
from dayahead.members.base import GAPS_DAYS
from dayahead.members.chains import Chain
from dayahead.members.spaces import Grouping, Space
from dayahead.site.schema import States, WindowRule
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, Unsuitable, day_pairs, validation_start
from dayahead_trainer.methods.spaces import grouping, meter_space, weather_space

STATES = 5
# Other predictors get fewer states, or few sequences would ever repeat.
OTHER_STATES = 3
LONGEST_WINDOW = 4


def fit_chain(name: str, examples: Examples) -> Fitted:
    """Whatever `[methods]` leaves open is chosen on validation days."""
    given = examples.site.methods
    rules: tuple[Any, ...] = (given.window_rule,) if given.window_rule else get_args(WindowRule)
    options = [
        Chain(states=states, rule=rule, days=days)
        for states, rule in product(_state_sets(examples), rules if name == "markov" else (name,))
        for days in _windows(rule, given.window_days)
    ]
    best = min(options, key=lambda option: _error(option, examples))
    if given.predictors is not None:
        others = [tuple(_predictor(examples, variable) for variable in given.predictors)]
    else:
        usable = [name for name in examples.variables("observed") if not key_of(name).is_angle]
        others = [(), *((_predictor(examples, variable),) for variable in usable)]
    options = [best.model_copy(update={"others": each}) for each in others]
    return Fitted({name: min(options, key=lambda option: _error(option, examples))})


def _windows(rule: str, given: int | None) -> range | list[int]:
    if given or rule in ("entropy", "support"):
        return [given or LONGEST_WINDOW]
    return range(1, LONGEST_WINDOW + 1)


def _state_sets(examples: Examples) -> list[Grouping]:
    means = examples.table.shapes.mean(axis=1)
    edges = np.linspace(means.min(), means.max(), STATES + 1)
    by_mean = Space(source="meter", names=("mean",), factors=(1.0,))
    sets: dict[States, Grouping] = {
        "k-means": grouping(examples, meter_space(examples), [STATES]),
        # The nearest middle is the bin that a day falls in.
        "bins": Grouping(space=by_mean, centres=tuple((x,) for x in (edges[:-1] + edges[1:]) / 2)),
    }
    chosen = examples.site.methods.states
    return [sets[chosen]] if chosen else list(sets.values())


def _predictor(examples: Examples, variable: str) -> Grouping:
    if variable not in examples.variables("observed"):
        raise Unsuitable(f"methods.predictors names {variable}, which history.observed lacks")
    space = weather_space(examples, "observed", variable, ("@",))
    return grouping(examples, space, [OTHER_STATES])


def _error(chain: Chain, examples: Examples) -> float:
    table, total = examples.table, 0.0
    trails = chain.trails(table)
    states = trails[:, 0, 0]
    typical = {state: table.shapes[states == state].mean(axis=0) for state in np.unique(states)}
    for gap_days in GAPS_DAYS:
        earlier, later = day_pairs(examples, gap_days)
        split = validation_start(len(later))
        known = trails[earlier[:split]], states[later[:split]]
        for before, after in zip(earlier[split:], later[split:], strict=True):
            state = chain.next_state(trails[before], *known)
            total += np.abs(typical[state] - table.shapes[after]).mean()
    return total
