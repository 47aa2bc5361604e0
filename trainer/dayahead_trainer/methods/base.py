"""What fitting a method gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.members import AnyMember
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import Exportable, checked_graph

MIN_PAIRS = 8
VALIDATION_SHARE = 0.3

T = TypeVar("T")


class Unsuitable(HistoryError):
    """The site lacks what a method needs. The message says what."""


@dataclass(frozen=True)
class Fitted:
    """Members by name, and their graphs by file name."""

    members: dict[str, AnyMember] = field(default_factory=dict)
    graphs: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def with_graph(
        cls, name: str, member: AnyMember, models: Sequence[Exportable], rows: FloatArray
    ) -> Self:
        """The member with its models as one graph, checked against them on these real rows."""
        return cls({name: member}, {graph_file(name): checked_graph(name, models, rows)})

    def only(self, names: Sequence[str]) -> Self:
        graphs = {file: self.graphs[file] for file in map(graph_file, names) if file in self.graphs}
        return type(self)({name: self.members[name] for name in names}, graphs)

    def __or__(self, other: Self) -> Self:
        return type(self)(self.members | other.members, self.graphs | other.graphs)


def graph_file(name: str) -> str:
    return f"{name}.onnx"


def day_pairs(examples: Examples, gap_days: int) -> tuple[IntArray, IntArray]:
    earlier, later = examples.table.pairs(gap_days)
    if len(later) < MIN_PAIRS:
        raise Unsuitable(f"it needs {MIN_PAIRS} pairs of complete days, {gap_days} apart")
    return earlier, later


def validation_start(count: int) -> int:
    """Where the rows that choose a method's settings begin."""
    return round(count * (1 - VALIDATION_SHARE))


def best_setting(
    settings: Iterable[T],
    fit: Callable[[FloatArray, FloatArray, T], Exportable],
    inputs: FloatArray,
    targets: FloatArray,
) -> T:
    """The setting that, fitted to the earlier rows, has the least absolute error on the later."""
    split = validation_start(len(inputs))

    def error(setting: T) -> float:
        model = fit(inputs[:split], targets[:split], setting)
        return float(np.abs(model.predict(inputs[split:]) - targets[split:]).mean())

    return min(settings, key=error)
