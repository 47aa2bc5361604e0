"""What fitting a method gives."""

from dataclasses import dataclass, field
from typing import Self

from dayahead.arrays import FloatArray, IntArray
from dayahead.errors import HistoryError
from dayahead.members import AnyMember
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import check_parity

MIN_PAIRS = 8
VALIDATION_SHARE = 0.3


class Unsuitable(HistoryError):
    """The site lacks what a method needs. The message says what."""


@dataclass(frozen=True)
class Export:
    """A graph, with real rows and what the fitted model made of them."""

    graph: bytes
    rows: FloatArray
    expected: FloatArray


@dataclass(frozen=True)
class Fitted:
    """Members by name, and their graphs by file name."""

    members: dict[str, AnyMember] = field(default_factory=dict)
    graphs: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def with_graph(cls, name: str, member: AnyMember, export: Export) -> Self:
        """The one way for a graph into a bundle, so none gets there unchecked."""
        check_parity(name, export.graph, export.rows, export.expected)
        return cls({name: member}, {graph_file(name): export.graph})

    def __or__(self, other: Self) -> Self:
        return type(self)(self.members | other.members, self.graphs | other.graphs)


def graph_file(name: str) -> str:
    return f"{name}.onnx"


def day_pairs(examples: Examples, lead: int) -> tuple[IntArray, IntArray]:
    earlier, later = examples.table.pairs(lead)
    if len(later) < MIN_PAIRS:
        raise Unsuitable(f"it needs {MIN_PAIRS} pairs of complete days, {lead} apart")
    return earlier, later


def validation_start(count: int) -> int:
    """Where the rows that choose a method's settings begin."""
    return round(count * (1 - VALIDATION_SHARE))
