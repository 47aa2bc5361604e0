"""What the controller fits by itself, and the examples that it fits to."""

from typing import Any

from dayahead.facts.packing import Coarse, Exact, Names, Packed, Small
from dayahead.facts.records import (
    Record,
)


class Example(Record):
    """What was known at a day's issue time, for some slots of that day and the next.

    It has a row for each of `times`, and a column for each of `names`. A value is its entry in
    `rows` times its column's entry in `sizes`. What the meter went on to read is in the `Day`s.
    """

    day: int
    capacity: float
    times: Exact
    names: Names
    sizes: Small
    rows: Coarse
    # The plant's limit at the time.
    limit_kw: float | None = None


class Regression(Record):
    """A self-trained member's parameters, from `days` days. `members.self_trained` has its formula.

    `guess` names the input that it corrects.
    """

    days: int
    guess: str
    names: tuple[str, ...]
    centre: Packed
    spread: Packed
    frequencies: Packed
    phases: Packed
    coefficients: Packed
    # The band: how the inputs stretch it, and its quantiles at a few values of the median.
    stretch: Packed
    knots: Packed
    band: Packed


class Regressions(Record):
    """The self-trained members, by name, as fitted to the days before `fitted_on`."""

    model: str
    fitted_on: int
    due_on: int
    members: dict[str, Regression] = {}
    limit_kw: float | None = None


class FittedPhysics(Record):
    """An array's orientation or a power curve, as fitted to the days before `fitted_on`.

    It holds only while the site file's `[site]` is still as in `plant`.
    """

    model: str
    fitted_on: int
    due_on: int
    plant: str
    parameters: dict[str, Any]
