"""What the engine is told, and the days and patterns that it makes of that.

These models, and the others of this package, are a released format: add fields with defaults, and
never change or drop one. Power is in kW, so a fact outlives a change of `capacity_kw`.
"""

from functools import cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.facts.inputs import InputFault, Role
from dayahead.facts.packing import Exact, Packed, PackedByName
from dayahead.facts.plant import Findings
from dayahead.numerics.arrays import BoolArray, FloatArray, filled

# Whether a slot's forecast had a weather forecast behind it. `any` takes in both sorts.
Regime = Literal["weather", "any"]


@cache
def _one_set(fields: frozenset[str]) -> set[str]:
    return set(fields)


class Record(BaseModel):
    model_config = ConfigDict(
        frozen=True, populate_by_name=True, serialize_by_alias=True, defer_build=True
    )

    def model_post_init(self, _context: Any) -> None:
        self._share_fields_set()

    def replacing(self, **fields: Any) -> Self:
        """A copy with these fields, which are taken as they are."""
        return self.model_copy(update=fields)._share_fields_set()

    def _share_fields_set(self) -> Self:
        """A set of its own would be a quarter of a small record's memory."""
        shared = _one_set(frozenset(self.model_fields_set))
        object.__setattr__(self, "__pydantic_fields_set__", shared)
        return self


class WeatherRun(Record):
    """A weather forecast as it was received. Each time starts an interval.

    `impossible` has the columns that were left out as impossible, each with a typical value.
    """

    issued: int
    times: Exact
    values: dict[str, Exact]
    impossible: dict[str, float] = {}


class ProviderRun(Record):
    """Somebody else's forecast of the plant, as it was received. Each time starts an interval."""

    provider: str
    issued: int
    times: Exact
    power_kw: Exact
    # A typical one of its values, if they were left out as impossible.
    impossible_kw: float | None = None


class Change(Record):
    """From the day `since`, the plant makes `factor` times what it did. That was `seen` on a day.

    The physical model's gain is multiplied by `gain`, which is the same unless it was far off.
    """

    since: int
    seen: int
    factor: float
    gain: float


class Day(Record):
    """A finished day: cleaned power by slot, and weather in 24 equal parts.

    `set_aside` counts the slots that cleaning took out, by reason. Where output was held down,
    `power_kw` is an estimate of what was available, and `held_kw` what was made. That is NaN in
    the other slots, and empty on a day with none. `changes` are those known as the day closed.

    `forecast` and `observed` lack the inputs that have `faults`. `inputs` has, as it came, each
    input that they don't show so: those, single sources, providers, and series beside the meter.
    """

    day: int
    power_kw: Packed
    observed: PackedByName = {}
    forecast: PackedByName = {}
    set_aside: dict[str, int] = {}
    snow: bool = False
    held_kw: Packed = Field(default_factory=lambda: np.empty(0))
    # The median reading in the dark.
    night_kw: float | None = None
    changes: tuple[Change, ...] = ()
    inputs: dict[Role, PackedByName] = {}
    faults: tuple[InputFault, ...] = ()
    # What its readings showed of the plant's state, if anything.
    plant: Findings | None = None
    # A load's rare large loads, which `power_kw` is without. Empty on a day with none.
    bursts_kw: Packed = Field(default_factory=lambda: np.empty(0))

    @property
    def read_kw(self) -> FloatArray:
        """With any bursts."""
        return self.power_kw + self.bursts_kw if len(self.bursts_kw) else self.power_kw

    @property
    def held(self) -> BoolArray:
        return (
            np.isfinite(self.held_kw) if len(self.held_kw) else np.zeros(len(self.power_kw), bool)
        )

    @property
    def made_kw(self) -> FloatArray:
        """With no estimate in it."""
        return filled(self.held_kw, self.power_kw) if len(self.held_kw) else self.power_kw

    def scaled(self, factor: float) -> Self:
        """As a plant would have had it that is so many times as strong."""
        if factor == 1:
            return self
        return self.replacing(power_kw=self.power_kw * factor, held_kw=self.held_kw * factor)


class Label(Record):
    day: int
    model: str
    cluster: int
    name: str


class Centroids(Record):
    """The day patterns, as they stood after `day`."""

    day: int = 0
    model: str
    shapes: Packed
    counts: tuple[int, ...]


class Period(Record):
    """A limit or an outage: of the whole plant, or of a `part`, which is this `share` of it.

    A forecast's periods have a `basis` besides the calendar: a calendar's period that is `located`
    in a metered part, a part that has `stopped`, or the `live` state.
    """

    start: float
    end: float
    limit_kw: float | None = None
    available: float = 1.0
    part: str = ""
    share: float = 1.0
    basis: Literal["calendar", "located", "stopped", "live"] = "calendar"
    # For a load: nobody is there.
    away: bool = False

    @property
    def told(self) -> dict[str, Any]:
        """What it says of its time, as a calendar's payload has it."""
        said = {"limit_kw": self.limit_kw, "available": self.available, "part": self.part}
        return said | {"away": True} if self.away else said


class Schedule(Record):
    """A calendar of limits and outages, or all that a forecast assumes of them.

    `elapsed` is what had already been of its earlier editions. `problem` says what was wrong with
    its last message.
    """

    periods: tuple[Period, ...] = ()
    name: str = ""
    elapsed: tuple[Period, ...] = ()
    problem: str | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.periods or self.elapsed or self.problem)


class Readings(Record):
    """Raw samples of one series: the meter, or an observed weather variable."""

    name: str
    times: Exact
    values: Exact


class SlotMeans(Record):
    """Time-weighted means of one series, before any cleaning."""

    name: str
    times: Exact
    values: Exact


class Checkpoint(Record):
    """How far the engine has come. Raw readings before `sealed_day` have become slots for good."""

    now: float | None = None
    sealed_day: int | None = None
    open_days: tuple[int, ...] = ()
    # Readings that `--clock data` holds until it believes their stamps: series, time and value.
    unconfirmed: tuple[tuple[str, float, float], ...] = Field((), alias="doubted")
    # Each inverter's part in the plant's output, where several are summed.
    shares: dict[str, float] = {}
    # The hours in which each keeps up with the others, as `plant/stops.py` writes them.
    habits: dict[str, str] = {}
    # The stamps of stored issues that were made by a clock which has since gone back.
    void_issues: tuple[int, ...] = ()
