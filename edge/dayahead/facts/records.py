"""What the engine learns and the store and the bundle keep.

These models are a released format: add fields with defaults, and never change or drop one.
Power is in kW, so a fact outlives a change of `capacity_kw`.
"""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.facts.packing import Coarse, Exact, Packed, Small
from dayahead.released import keeps_released_attributes

# Whether a slot's forecast had a weather forecast behind it. `any` takes in both sorts.
Regime = Literal["weather", "any"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, serialize_by_alias=True)


class WeatherRun(Record):
    """A weather forecast as it was received. Each time starts an interval."""

    issued: int
    times: Exact
    values: dict[str, Exact]


class ProviderRun(Record):
    """Somebody else's forecast of the plant, as it was received. Each time starts an interval."""

    provider: str
    issued: int
    times: Exact
    power_kw: Exact


class Day(Record):
    """A finished day: cleaned power by slot, and weather in 24 equal parts.

    `set_aside` counts the slots that cleaning took out, by reason.
    """

    day: int
    power_kw: Packed
    observed: dict[str, Packed] = {}
    forecast: dict[str, Packed] = {}
    set_aside: dict[str, int] = {}
    snow: bool = False


class Issue(Record):
    """The forecast made at a day's issue time, from then to the end of the next day.

    `blended_kw` is before the `level` and calibration, and `quantiles_kw` after. Both have a
    column for each of `quantiles.LEVELS`. `day_ahead` is the payload, as it was published.

    `later` has an issue for each day after that, at leads 2 and up. Those keep only the members'
    medians, and `unfaded_kw`: the blend's median before it was faded into the season's usual.
    """

    day: int
    model: str
    issued: int
    start: int
    day_ahead: str
    context: Packed
    weights: dict[str, float]
    level: float
    informed: Packed
    scale_kw: Packed
    members_kw: dict[str, Packed]
    blended_kw: Packed
    quantiles_kw: Packed
    value_kw: Packed
    lead: int = 1
    unfaded_kw: Packed = Field(default_factory=lambda: np.empty(0))
    later: tuple["Issue", ...] = ()
    # How likely each pattern was for the next day, by name.
    patterns: dict[str, float] = {}

    def at_lead(self, lead: int) -> "Issue | None":
        return next((issue for issue in (self, *self.later) if issue.lead == lead), None)


class Leads(Record):
    """What a day taught about the next hours, for each lead in slots.

    `gram` sums the products of the signals and, last, the day-ahead error, in kW². `scores` is a
    sample of the errors that remained, over their expected size.
    """

    signals: tuple[str, ...]
    gram: Small
    scores: Packed


class Outcome(Record):
    """How the forecasts of one day turned out.

    `errors_kw` holds each member's mean absolute error and the ensemble's on the same slots.
    `context` and `energy_kwh`, the summed quantiles, are of the day-ahead issue, and empty if
    there was none. The arrays from `actual_kw` on are a sample of the day's slots.

    All of that is at lead 1. `later` has the same for the forecasts from further back, by lead.
    """

    day: int
    model: str
    errors_kw: dict[Regime, dict[str, tuple[float, float]]]
    day_ahead_mae_kw: float | None
    day_ahead_bias_kw: float | None
    context: Packed
    energy_kwh: Packed
    energy_informed: bool
    snow: bool = False
    actual_kwh: float
    actual_kw: Packed
    hours: Packed
    informed: Packed
    level: Packed
    scale_kw: Packed
    members_kw: dict[str, Packed]
    blended_kw: Packed
    leads: Leads | None = None
    # The normal score of what happened in the day-ahead quantiles, in 24 parts of the day.
    surprises: Packed = Field(default_factory=lambda: np.empty(0))
    # At later leads: the mean absolute error that each of `combine.fading.TRUSTS` would have had.
    errors_by_trust_kw: dict[Regime, Packed] = {}
    later: dict[int, "Outcome"] = {}


class Example(Record):
    """What was known at a day's issue time, for some slots of that day and the next.

    It has a row for each of `times`, and a column for each of `names`. A value is its entry in
    `rows` times its column's entry in `sizes`. What the meter went on to read is in the `Day`s.
    """

    day: int
    capacity: float
    times: Exact
    names: tuple[str, ...]
    sizes: Small
    rows: Coarse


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


class FittedPhysics(Record):
    """An array's orientation or a power curve, as fitted to the days before `fitted_on`.

    It holds only while the site file's `[site]` is still as in `plant`.
    """

    model: str
    fitted_on: int
    due_on: int
    plant: str
    parameters: dict[str, Any]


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
    start: float
    end: float
    limit_kw: float | None = None
    available: float = 1.0


class Schedule(Record):
    """Planned limits and maintenance."""

    periods: tuple[Period, ...] = ()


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


@keeps_released_attributes
class Checkpoint(Record):
    """How far the engine has come. Raw readings before `sealed_day` have become slots for good."""

    now: float | None = None
    sealed_day: int | None = None
    open_days: tuple[int, ...] = ()
    # Readings that `--clock data` holds until it believes their stamps: series, time and value.
    unconfirmed: tuple[tuple[str, float, float], ...] = Field((), alias="doubted")
    # Each inverter's part in the plant's output, where several are summed.
    shares: dict[str, float] = {}


class Learned(BaseModel):
    """What an engine starts from, out of a bundle or a store."""

    days: list[Day] = []
    runs: list[WeatherRun] = []
    issues: list[Issue] = []
    outcomes: list[Outcome] = []
    labels: list[Label] = []
    centroids: Centroids | None = None
    schedule: Schedule = Schedule()
    readings: list[Readings] = []
    progress: Checkpoint = Checkpoint()
    provider_runs: list[ProviderRun] = []
    examples: list[Example] = []
    regressions: Regressions | None = None
    physics: FittedPhysics | None = None
