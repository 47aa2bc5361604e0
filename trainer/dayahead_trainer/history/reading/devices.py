"""Tell the files and rows of several inverters, which add up, from stretches of one meter."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.choosing import Term
from dayahead_trainer.history.reading.notes import Ambiguous, Notes, Question, listed

# Two that share less than this much time, or this share of the shorter one's, follow each other.
LEAST_SHARED, LEAST_SHARE = 3 * HOUR, 0.1


def side_by_side(term: Term, notes: Notes) -> list[Term]:
    """What is to be summed. An inverter that replaces another goes on in its place."""
    if len(term) < 2 or (rule := term[0].keys.overlap) == "later":
        return [term]
    groups: dict[object, Term] = defaultdict(list)
    for column in term:
        groups[column.device or (column if rule else "")].append(column)
    if len(groups) == 1:
        _refuse_interleaved(term)
        return [term]
    layers: list[tuple[Term, list[FloatArray]]] = []
    for columns, span in sorted(((g, _span(g)) for g in groups.values()), key=lambda p: p[1][0]):
        free = (each for each in layers if not any(_overlap(span, taken) for taken in each[1]))
        if (layer := next(free, None)) is None:
            layers.append(layer := ([], []))
        layer[0].extend(columns)
        layer[1].append(span)
    if len(layers) == 1:
        return [term]
    if not rule:
        names = listed([*dict.fromkeys(column.device or column.path.name for column in term)])
        notes.say(f'The meter is the sum of {names}; history.overlap = "later" changes that.')
    return [columns for columns, _ in layers]


def _refuse_interleaved(term: Term) -> None:
    """Two exports of one meter have the same stamps. Two inverters' may differ by seconds."""
    ordered = sorted(((_span([column]), column) for column in term), key=lambda pair: pair[0][0])
    for (span, first), (later, second) in pairwise(ordered):
        if _overlap(span, later) and abs(first.cadence - second.cadence) < 0.1 * first.cadence:
            shared = second.times[second.times <= span[1]]
            if np.isin(shared, first.times).mean() < 0.5:
                raise Ambiguous(
                    f"{first.path} and {second.path.name} cover the same hours, with other stamps. "
                    'Set history.overlap to "sum" if each is a part of the plant, or to "later" if '
                    "both are of one meter.",
                    Question("overlap", ("sum", "later")),
                )


def _span(columns: Term) -> FloatArray:
    times = np.concatenate([column.times for column in columns])
    return np.array([np.fmin.reduce(times, initial=np.inf), np.fmax.reduce(times, initial=-np.inf)])


def _overlap(one: FloatArray, other: FloatArray) -> bool:
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return bool(shared > max(LEAST_SHARED, LEAST_SHARE * min(np.ptp(one), np.ptp(other))))
