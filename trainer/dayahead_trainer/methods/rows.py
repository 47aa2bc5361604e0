"""One row a slot, for the members that predict slot by slot."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dayahead.basics.names import fallback_name
from dayahead.members.graph import SlotGraph
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, filled, known_quantile
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import Exportable
from dayahead_trainer.methods.base import Fitted, Unsuitable, graph_file

MIN_ROWS = 50
MOST_ROWS = 60_000
BLIND_EVERY = 3
NEAR_HOURS, LATER_ROWS_EVERY = 4, 4


@dataclass(frozen=True)
class Rows:
    """`target` is output as a share of `scale`, so weighing by `scale` gives errors in power."""

    names: tuple[str, ...]
    requires: tuple[str, ...]
    defaults: FloatArray
    values: FloatArray
    target: FloatArray
    scale: FloatArray
    days: FloatArray
    kind: str = "pv"

    def part(self, kept: slice | BoolArray) -> Self:
        arrays = {key: getattr(self, key)[kept] for key in ("values", "target", "scale", "days")}
        return replace(self, **arrays)

    @property
    def per_day(self) -> int:
        """A day's slots are much alike, so sizes are best counted in days."""
        return round(len(self.days) / len(np.unique(self.days)))


def slot_rows(examples: Examples, weather: bool) -> Rows:
    kind = examples.kind
    if weather:
        return rows_of(examples, *_feature_names(examples))
    return rows_of(examples, (*kind.features.common, *kind.features.meter), ())


def rows_of(
    examples: Examples, names: tuple[str, ...], requires: tuple[str, ...], once_each: bool = False
) -> Rows:
    """A row for each slot of each issue, and for a sample of those of the moments between.

    With `once_each`, only for each issue's tomorrow.
    """
    blocks = []
    moments = [(situation, situation.ahead) for situation in examples.situations]
    moments += [] if once_each else [(each, _sampled(each)) for each in examples.between_issues]
    # In order of time, since the last rows are the ones that validate.
    for situation, wanted in sorted(moments, key=lambda moment: moment[0].now):
        target = examples.kind.target.transform(situation.features, examples.actual(situation))
        if requires and situation.today % BLIND_EVERY == 0:
            situation = _blinded(situation)
        block = np.column_stack(
            [
                situation.matrix((*names, "scale", *requires)),
                target,
                np.full(len(target), situation.today),
            ]
        )
        usable = wanted & np.isnan(situation.measured) & (situation.clear > 0)
        usable[situation.targets[0].span] &= not once_each
        blocks.append(block[usable & np.isfinite(block[:, len(names) :]).all(1)])
    table = np.concatenate(blocks)
    if len(table) < MIN_ROWS:
        raise Unsuitable(f"it needs {MIN_ROWS} daylight slots, and there are {len(table)}")
    table = table[np.sort(np.random.default_rng(0).permutation(len(table))[:MOST_ROWS])]
    # Rounded as the controller will round them, so that both see the same splits.
    values, scale = table[:, : len(names)].astype(np.float32).astype(float), table[:, len(names)]
    defaults = filled(known_quantile(values, 0.5), 0.0).astype(np.float32).astype(float)
    return Rows(
        names,
        requires,
        defaults,
        filled(values, defaults),
        table[:, -2],
        scale,
        table[:, -1],
        examples.site.site.kind,
    )


def _sampled(situation: Situation) -> BoolArray:
    """The next hours, which are special to this moment, and one in a few of the rest."""
    picked = (np.arange(len(situation.times)) + situation.today) % LATER_ROWS_EVERY == 0
    return situation.ahead & (picked | (situation.hours_ahead < NEAR_HOURS))


def _blinded(situation: Situation) -> Situation:
    """As if the meter had been silent lately, so that the models learn to do without it."""
    blind = copy(situation)
    neutral = np.ones(len(situation.times))
    unknown = {name: neutral for name in situation.features if name.startswith("wx.surprise.")}
    vars(blind)["features"] = situation.features | unknown | {"wx.surprise.seen": 0 * neutral}
    return blind


def fit_slot_method(
    name: str, examples: Examples, levels: tuple[float, ...], fit: Callable[[Rows], Exportable]
) -> Fitted:
    """The member, and at a site with weather forecasts its fallback for when they stop coming."""
    variants = {name: False}
    if examples.variables("forecast"):
        variants = {name: True, fallback_name(name): False}
    fitted = Fitted()
    for variant, weather in variants.items():
        rows = slot_rows(examples, weather)
        member = SlotGraph(
            graph=graph_file(variant),
            features=rows.names,
            requires=rows.requires,
            defaults=tuple(rows.defaults),
            levels=levels,
        )
        fitted |= Fitted.with_graph(variant, member, [fit(rows)], rows.values)
    return fitted


def _feature_names(examples: Examples) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The features that the site's weather gives, and the one that can't be done without."""
    variables = (*examples.variables("forecast"), *examples.side_by_side)
    names = sorted(
        {
            name
            for situation in examples.situations
            for name, values in situation.features.items()
            if name.startswith("wx.")
            and (":" not in name or name[3:].rpartition(":")[0] in variables)
            and np.isfinite(values).any()
        }
    )
    first = [n for n in names if n in ("wx.index", "wx.temp_air:now")] or [
        n for n in names if n.endswith(":now")
    ]
    if not first:
        raise Unsuitable("it finds nothing of use in the weather forecasts")
    return (*examples.kind.features.common, *names), (first[0],)
