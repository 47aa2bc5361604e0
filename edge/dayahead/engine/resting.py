"""Find the members that a forecast can do without.

A day-ahead issue runs them all, since that is how each gets its score, and its weight back.
"""

from collections.abc import Callable, Container, Mapping

import numpy as np

from dayahead.basics.names import fallback_name
from dayahead.engine.model import DEFAULT_COMBINE
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Issue
from dayahead.members.seasonal import SEASONAL
from dayahead.numerics.arrays import FloatArray

# A member rests if it had less than this weight at every lead of the latest issue.
LEAST_WEIGHT = 0.01
# All of them are woken if, in some slot, those that are there had less than this together.
LEAST_CARRIED = 0.85


def needed_curves(
    run: Callable[[Container[str]], dict[str, FloatArray]], table: ForecastTable, context: Context
) -> tuple[dict[str, FloatArray], frozenset[str]]:
    """The curves that `run` gives for the members that are needed, and the names of those at rest.

    Fallbacks come second, since the others' curves show whether they have a slot to stand in for.
    """
    everyone = set(context.model.voters(context.members))
    fallbacks = {
        fallback_name(n) for n in everyone if not context.members[n].is_provider
    } & everyone
    resting = _lightest(table, context) if context.may_rest else frozenset()
    curves = run(everyone - fallbacks - resting)
    curves |= run(fallbacks - resting - _idle_fallbacks(curves, table))
    if resting and not _carry_on_alone(curves, table, context):
        curves, resting = curves | run(resting - fallbacks), frozenset()
    spared = resting | (_idle_fallbacks(curves, table) & fallbacks) if context.lean else frozenset()
    return curves | run(everyone - curves.keys() - spared), resting


def _lightest(table: ForecastTable, context: Context) -> frozenset[str]:
    """Those that had next to no weight in the latest issue, if it was made in like conditions."""
    issue, model = _latest_issue(context), context.model
    if not (issue and issue.model == model.id):
        return frozenset()
    # Other rules can turn from one day to the next.
    if not model.corrected or model.combine != DEFAULT_COMBINE:
        return frozenset()
    if {*table.has_weather[table.lead == 1].tolist()} != {*(issue.has_weather > 0).tolist()}:
        return frozenset()
    fallbacks = {fallback_name(name): name for name in context.members}
    light = {
        name
        for name, curve in issue.members_kw.items()
        if name in context.members
        and name not in (*fallbacks, "physical")
        # A provider costs nothing, and would seem to have gone silent.
        and not context.members[name].is_provider
        and np.isfinite(curve[-len(context.situation.targets[0].clear) :]).all()
        and all(part.weights.get(name, 0) < LEAST_WEIGHT for part in (issue, *issue.later))
    }
    return frozenset(
        light | {fallback for fallback in context.members if fallbacks.get(fallback) in light}
    )


def _carry_on_alone(
    curves: Mapping[str, FloatArray], table: ForecastTable, context: Context
) -> bool:
    """Whether the members with these curves stand for the latest issue's weight in every slot."""
    issue = _latest_issue(context)
    for lead, rows in table.by_lead().items():
        if not (part := issue and issue.at_lead(lead)):
            return False
        weights = {name: weight for name, weight in part.weights.items() if name != SEASONAL}
        carried = sum(
            weights.get(name, 0) * np.isfinite(curve[rows, 0]) for name, curve in curves.items()
        )
        if np.any(carried < LEAST_CARRIED * sum(weights.values())):
            return False
    return True


def _idle_fallbacks(curves: Mapping[str, FloatArray], table: ForecastTable) -> frozenset[str]:
    """The fallbacks of the members with these curves that have no slot in which to stand in."""
    if not table.has_weather[table.live].all():
        return frozenset()
    return frozenset(
        fallback_name(n) for n, curve in curves.items() if np.isfinite(curve[:, 0]).all()
    )


def _latest_issue(context: Context) -> Issue | None:
    today = context.situation.today
    return context.issues.get(today) or context.issues.get(today - 1)
