"""Join the correction of the next hours to the curve that it corrects.

It is learned as it is used. When a day closes, the curve is made again as it stood at some moments
of that day, from the day's facts. So it doesn't matter when forecasts were asked for.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dayahead.basics.errors import BundleError
from dayahead.basics.timeline import HOUR, staggered
from dayahead.engine.table import Context, ForecastTable
from dayahead.members.base import Graphs
from dayahead.members.short_term import ShortTermMember
from dayahead.memory.recent import Recent
from dayahead.nowcast.regression import HORIZON
from dayahead.nowcast.signals import Signals, signals
from dayahead.numerics.arrays import FloatArray, IntArray, distinct
from dayahead.numerics.quantiles import LEVELS

# Each hindcast costs a forecast. Its curve also stands for the origins this soon after it.
HINDCASTS_A_DAY, HINDCAST_SPAN = 4, 3 * HOUR


def signals_now(table: ForecastTable, context: Context) -> Signals:
    """For the current slot as the origin, at every slot ahead within reach."""
    situation = context.situation
    origin = np.array([situation.recent.start + situation.ahead.argmax()])
    slots_ahead = np.arange(HORIZON // situation.kind.timeline.step)
    found = signals_at(table, context, situation.recent, origin, slots_ahead)
    if not situation.kind.defaults.has_base_load:
        return found
    # After a large load, the correction would go on falling as that load did.
    least = situation.recent.base_load(int(origin[0]))[slots_ahead]
    return replace(found, least=np.minimum(least, found.base[0]))


def signals_at(
    table: ForecastTable, context: Context, recent: Recent, origins: IntArray, slots_ahead: IntArray
) -> Signals:
    """The table must have its level. Yesterday's issue speaks for the slots before its first."""
    model, situation, step = context.model, context.situation, recent.kind.timeline.step
    base = np.full((len(recent.times), len(LEVELS)), np.nan)
    envelope = np.full(len(recent.times), np.nan)
    if issue := context.issues.get(recent.today - 1):
        first = int(issue.start - recent.times[0]) // step
        span = slice(first, first + len(issue.scale_kw))
        base[span] = issue.level * issue.blended_kw / recent.kind.capacity
        envelope[span] = issue.scale_kw / recent.kind.capacity
    near = table.lead == 1
    base[-near.sum() :] = (table.level[:, None] * table.blended)[near]
    envelope[recent.start :] = situation.envelope[situation.lead_days == 1]
    short_term = {
        name: partial(_ahead, member, model.graphs)
        for name, member in model.members.items()
        if isinstance(member, ShortTermMember)
    }
    return signals(recent, base, envelope, origins, slots_ahead, short_term)


def _ahead(
    member: ShortTermMember,
    graphs: Graphs,
    recent: Recent,
    origins: IntArray,
    slots_ahead: IntArray,
) -> FloatArray:
    """One whose graph can't be loaded says nothing."""
    try:
        return member.ahead(recent, origins, slots_ahead, graphs)
    except BundleError:
        return np.full((len(origins), len(slots_ahead)), np.nan)


def hindcast_origins(recent: Recent) -> Iterator[IntArray]:
    """Runs of a finished day's slots, each of which is served by a hindcast at its first.

    They are spread over the hours in and just before output, and fall at other times each day.
    """
    step = recent.kind.timeline.step
    span = max(HINDCAST_SPAN // step, 1)
    soon = recent.origins[:, None] + np.arange(2 * HOUR // step)
    origins = recent.origins[
        np.isfinite(recent.power[soon]).any(axis=1) & recent.clear[soon].any(axis=1)
    ]
    firsts = distinct((staggered(recent.today, HINDCASTS_A_DAY) * len(origins)).astype(int))
    for run in np.split(origins, firsts)[1:] if len(origins) else ():
        yield run[run < run[0] + span]
