"""Which inputs matter: how much the error grows when each is shuffled."""

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.engine import Model
from dayahead.members.graph import SlotGraph
from dayahead.quantiles import median_of
from dayahead_trainer.examples import Examples

_INPUTS = {
    "wx.surprise": "output against forecast, lately",
    "wx.index": "forecast irradiance",
    "wx.modelled": "forecast irradiance",
    "recent.": "recent output",
    "usual": "recent output",
    "lead": "lead time",
}


def input_of(feature: str) -> str:
    """
    >>> input_of("wx.temp_air.north:near"), input_of("wx.index+1h"), input_of("sun.up")
    ('temp_air.north', 'forecast irradiance', 'sun position')
    """
    if ":" in feature:
        return feature.removeprefix("wx.").rpartition(":")[0]
    return next(
        (name for start, name in _INPUTS.items() if feature.startswith(start)), "sun position"
    )


def input_importance(model: Model, examples: Examples, since: int) -> dict[str, float]:
    """For the first member that predicts slot by slot, on the days from `since`."""
    member = next((m for m in model.members.values() if isinstance(m, SlotGraph)), None)
    if member is None:
        return {}
    blocks = []
    for situation in (s for s in examples.situations if s.today >= since):
        slots, rows = member.inputs(situation)
        facts = situation.features["scale"][slots], examples.actual(situation)[slots]
        blocks.append(np.column_stack([rows, *facts]))
    table = np.concatenate(blocks)
    table = table[np.isfinite(table[:, -1])]
    if not len(table):
        return {}

    def error(rows: FloatArray) -> float:
        predicted = median_of(model.graphs[member.graph](rows)) * table[:, -2]
        return float(np.abs(predicted - table[:, -1]).mean()) + 1e-9

    rows, inputs = table[:, :-2], np.array([input_of(name) for name in member.features])
    shuffled, plain = np.random.default_rng(0).permutation(rows), error(rows)
    rises = {
        str(n): error(np.where(inputs == n, shuffled, rows)) / plain - 1 for n in np.unique(inputs)
    }
    return {name: round(rises[name], 4) for name in sorted(rises, key=lambda name: -rises[name])}
