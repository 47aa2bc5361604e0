"""Join the correction by lead to the forecasts that the engine has issued."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.combine.leads import HORIZON, Forecaster, Sharpener, signals
from dayahead.engine.model import Model
from dayahead.facts import Issue, Leads
from dayahead.features.recent import Recent
from dayahead.features.situation import Situation
from dayahead.members.short_term import ShortTermMember
from dayahead.quantiles import LEVELS


def sharpen(
    model: Model, sharpener: Sharpener, issues: Mapping[int, Issue], situation: Situation,
    blended: FloatArray, percentiles: FloatArray,
) -> FloatArray:  # fmt: skip
    """`blended` is on the situation's wanted slots, and `percentiles` on those ahead."""
    recent, wanted = situation.recent, situation.wanted
    base, scale = _issued(recent, [issues[day] for day in (recent.today - 1,) if day in issues])
    base[recent.start :][wanted], scale[recent.start :] = blended, situation.features["scale"]
    origin = np.array([recent.start + situation.ahead.argmax()])
    leads = np.arange(HORIZON // model.kind.timeline.step)
    return sharpener.sharpened(
        signals(recent, base, scale, origin, leads, _members(model)), percentiles
    )


def lesson_of(
    model: Model, sharpener: Sharpener, issues: Sequence[Issue], recent: Recent
) -> Leads | None:
    """Each slot of the day is an origin, with the latest issue that was out by then."""
    parts, times = [], recent.times[recent.origins]
    for count, issue in enumerate(issues, 1):
        current: BoolArray = (times >= issue.start) & (
            times < (issues[count].start if issues[count:] else np.inf)
        )
        if current.any():
            origins: IntArray = recent.origins[current]
            base = _issued(recent, issues[:count])
            parts.append(
                (origins, signals(recent, *base, origins, sharpener.anchors, _members(model)))
            )
    return sharpener.lesson(recent, parts) if parts else None


def _issued(recent: Recent, issues: Sequence[Issue]) -> tuple[FloatArray, FloatArray]:
    """The issues' quantiles and envelope on the recent slots, later ones over earlier."""
    base, scale = (
        np.full((len(recent.times), len(LEVELS)), np.nan),
        np.full(len(recent.times), np.nan),
    )
    for issue in issues:
        first = int(issue.start - recent.times[0]) // recent.kind.timeline.step
        span = slice(first, first + len(issue.scale_kw))
        base[span], scale[span] = issue.level * issue.blended_kw, issue.scale_kw
    return base / recent.kind.capacity, scale / recent.kind.capacity


def _members(model: Model) -> dict[str, Forecaster]:
    return {
        name: partial(member.ahead, graphs=model.graphs)
        for name, member in model.members.items()
        if isinstance(member, ShortTermMember)
    }
