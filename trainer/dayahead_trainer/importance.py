"""Which inputs matter: how much the error grows when each is shuffled."""

import re

import numpy as np

from dayahead.engine import Model
from dayahead.members.graph import SlotGraph
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import median_of
from dayahead_trainer.examples import Examples

_INPUTS = {
    "wx.surprise": "output against forecast, lately",
    "wx.index|wx.modelled": "modelled output",
    "recent|usual|lag|unrest": "recent readings",
    "lead|tomorrow": "lead time",
    "sun[.]|clear": "sun position",
    "clock|hour": "time of day",
}


def input_of(feature: str) -> str:
    """
    >>> input_of("wx.temp_air.north:near"), input_of("wx.index+1h"), input_of("sun.up")
    ('temp_air.north', 'modelled output', 'sun position')
    """
    if ":" in feature:
        return feature.removeprefix("wx.").rpartition(":")[0]
    return next((name for start, name in _INPUTS.items() if re.match(start, feature)), "calendar")


def input_importance(model: Model, examples: Examples, since: int) -> dict[str, float]:
    """For the first member that predicts slot by slot, on the days from `since`."""
    member = next(
        (m for m in model.members.values() if isinstance(m, SlotGraph) and not m.unit), None
    )
    if member is None:
        return {}
    blocks = []
    for situation in (s for s in examples.situations if s.today >= since):
        slots, rows = member.inputs(situation)
        target = examples.kind.target.transform(situation.features, examples.actual(situation))
        block = np.column_stack([rows, situation.envelope[slots], target[slots]])
        blocks.append(block[(situation.ahead & np.isnan(situation.measured))[slots]])
    table = np.concatenate(blocks)
    table = table[np.isfinite(table[:, -1])]
    if not len(table):
        return {}

    def error(rows: FloatArray) -> float:
        predicted = median_of(model.graphs[member.graph](rows))
        return float((np.abs(predicted - table[:, -1]) * table[:, -2]).mean()) + 1e-9

    rows, inputs = table[:, :-2], np.array([input_of(name) for name in member.features])
    shuffled, plain = np.random.default_rng(0).permutation(rows), error(rows)
    rises = {
        str(n): error(np.where(inputs == n, shuffled, rows)) / plain - 1 for n in np.unique(inputs)
    }
    return {name: round(rises[name], 4) for name in sorted(rises, key=lambda name: -rises[name])}
