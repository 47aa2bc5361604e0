"""Keep what was known at each issue time, and pair it with what the meter went on to read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dayahead.basics.timeline import HOUR, staggered
from dayahead.facts import Example
from dayahead.interfaces.kind import Kind
from dayahead.learning.limit import limit_changed, limit_kw_of
from dayahead.members.self_trained_inputs import (
    feed_of,
    inputs_of,
    is_feed_input,
    is_input_for,
    tells_of_snow,
)
from dayahead.memory.library import DayLibrary
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled

# Slots within an hour are much alike. These bound the memory and the time that a fit takes.
MOST_ROWS_A_DAY, MOST_INPUTS = 20, 160


def example_of(situation: Situation, factor: float = 1.0) -> Example | None:
    """None if no slot of today or tomorrow is still open."""
    open_slots = situation.ahead & np.isnan(situation.measured) & (situation.clear > 0)
    slots = np.flatnonzero(open_slots & (situation.lead_days == 1))
    if not len(slots):
        return None
    count = min(-(-len(slots) * situation.kind.timeline.step // HOUR), MOST_ROWS_A_DAY)
    slots = slots[(staggered(situation.today, count) * len(slots)).astype(int)]
    needed = {_kept_as(name): situation.features[name] for name in situation.kind.target.reads}
    columns = {name: values[slots] for name, values in (needed | inputs_of(situation)).items()}
    names = sorted((n for n in columns if np.isfinite(columns[n]).any()), key=_rank)[:MOST_INPUTS]
    if not names:
        return None
    rows = np.column_stack([columns[name] for name in names])
    rows = np.where(np.isfinite(rows), rows, np.nan)
    # Powers of two, so that the columns lose nothing more by being scaled.
    sizes = 2.0 ** np.ceil(np.log2(np.maximum(np.fmax.reduce(np.abs(rows)), 1e-6)))
    return Example(
        day=situation.today,
        # The day's readings are divided by this, which puts them on the features' scale.
        capacity=situation.kind.capacity / factor,
        times=situation.times[slots],
        names=tuple(names),
        sizes=sizes,
        rows=rows / sizes,
        limit_kw=limit_kw_of(situation.kind),
    )


def is_outdated(example: Example, limit_kw: float | None) -> bool:
    """Whether its features were shaped by another limit than this one."""
    if not limit_changed(example.limit_kw, limit_kw):
        return False
    scale = (example.rows * example.sizes)[:, np.equal(example.names, _kept_as("scale"))]
    peak_kw = filled(scale, 0).max(initial=0) * example.capacity
    return limit_changed(example.limit_kw, limit_kw, peak_kw)


def feed_in(example: Example, guess: str) -> frozenset[str]:
    """The weather variables, sources and providers that it had for the member with this guess."""
    return frozenset(
        feed_of(name) for name in example.names if is_feed_input(name) and is_input_for(guess, name)
    )


def input_names(example: Example) -> tuple[str, ...]:
    return tuple(name for name in example.names if not name.startswith(_kept_as("")))


@dataclass(frozen=True)
class TrainingRows:
    """The slots that have been measured since. `example` is each one's place among the examples."""

    names: tuple[str, ...]
    values: FloatArray
    target: FloatArray
    scale: FloatArray
    example: IntArray

    @classmethod
    def of(
        cls,
        examples: Sequence[Example],
        names: tuple[str, ...],
        library: DayLibrary,
        kind: Kind,
        today: int,
    ) -> Self:
        # Snow passes. Days under it teach only a model that is left to read the feed's snow itself.
        with_snow = any(map(tells_of_snow, names))
        wanted = (*map(_kept_as, kind.target.reads), *names)
        counts = [len(example.times) for example in examples]
        table: Any = np.full((sum(counts), len(wanted)), np.nan, np.float32)
        actual, start, misjudged = np.empty(len(table)), 0, library.misjudged
        places = {name: place for place, name in enumerate(wanted)}
        for example, count in zip(examples, counts, strict=True):
            own = [at for at, name in enumerate(example.names) if name in places]
            columns = [places[example.names[at]] for at in own]
            table[start : start + count, columns] = (example.rows * example.sizes)[:, own]
            measured = _measured(example, library, kind, today, with_snow)
            fair = example.day + 1 not in misjudged
            actual[start : (start := start + count)] = measured if fair else np.nan
        needed = dict(
            zip(kind.target.reads, table.T[: len(kind.target.reads)].astype(float), strict=True)
        )
        return cls(
            names,
            table[:, len(needed) :],
            kind.target.transform(needed, actual),
            filled(needed["scale"], 0),
            np.repeat(np.arange(len(examples)), counts),
        )

    def where(self, kept: BoolArray) -> Self:
        return type(self)(
            self.names, self.values[kept], self.target[kept], self.scale[kept], self.example[kept]
        )

    def column(self, name: str) -> FloatArray:
        return self.values[:, self.names.index(name)].astype(float)


def _measured(
    example: Example, library: DayLibrary, kind: Kind, today: int, with_snow: bool
) -> FloatArray:
    actual = np.full(len(example.times), np.nan)
    for day in (example.day, example.day + 1):
        past = library.days.get(day) if day < today else None
        if past and (with_snow or not past.record.snow):
            places = (example.times - past.start).astype(int) // kind.timeline.step
            inside = (places >= 0) & (places < len(past.record.power_kw))
            actual[inside] = past.record.power_kw[places[inside]]
    return actual / example.capacity


def _kept_as(name: str) -> str:
    """The column of a feature that the target needs, which is no input."""
    return f"target.{name}"


def _rank(name: str) -> tuple[bool, bool]:
    """What is cut from a very wide feed is its variables' further features, not the variables."""
    first = name.endswith((":now", ":anomaly", ":east", ":north", ":departure"))
    return is_feed_input(name), not first
