"""The forecasts that were issued, and how they turned out."""

from enum import StrEnum
from typing import Annotated

import numpy as np
from pydantic import Field

from dayahead.facts.packing import Names, Packed, PackedByName, Symmetric
from dayahead.facts.records import Record, Regime, Schedule


class Lack(StrEnum):
    """An input that a forecast was made without. The values are the stored names."""

    MODEL = "model"
    WEATHER = "weather"
    WHOLE_WEATHER = "all of the weather"
    FRESH_WEATHER = "fresh weather"
    PROVIDERS = "providers"
    READINGS = "a day of readings"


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
    has_weather: Packed = Field(alias="informed")
    scale_kw: Packed
    members_kw: PackedByName
    blended_kw: Packed
    quantiles_kw: Packed
    value_kw: Packed
    lead: int = 1
    unfaded_kw: Packed = Field(default_factory=lambda: np.empty(0))
    later: tuple["Issue", ...] = ()
    # How likely each pattern was for the next day, by name.
    patterns: dict[str, float] = {}
    # Whether it was made after its time, and how many it has replaced.
    late: bool = False
    revision: int = 0
    # When its weather was issued; the inputs that it lacked, and then by name the columns of
    # weather and the inputs that sat out; and what of that is a fault.
    weather_issued: int | None = None
    lacks: tuple[Annotated[Lack | str, Field(union_mode="left_to_right")], ...] = ()
    weather_problem: str | None = None
    # The plant's limit at the time.
    limit_kw: float | None = None
    # The outages and limits that it assumed for the next day. Release 0.2.0 didn't keep them.
    schedule: Schedule | None = None

    def at_lead(self, lead: int) -> "Issue | None":
        return next((issue for issue in (self, *self.later) if issue.lead == lead), None)


class NowcastStatistics(Record):
    """What a day taught about the next hours, for each anchor slot ahead.

    `gram` sums the products of the signals and, last, the day-ahead error, in kW². `scores` is a
    sample of the errors that remained, over their expected size.
    """

    signals: Names
    gram: Symmetric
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
    energy_has_weather: bool = Field(alias="energy_informed")
    snow: bool = False
    actual_kwh: float
    actual_kw: Packed
    hours: Packed
    has_weather: Packed = Field(alias="informed")
    level: Packed
    scale_kw: Packed
    members_kw: PackedByName
    blended_kw: Packed
    nowcasts: NowcastStatistics | None = Field(None, alias="leads")
    # Quantile residuals: the day-ahead's normal score of what happened, in 24 parts of the day.
    residuals: Packed = Field(default_factory=lambda: np.empty(0), alias="surprises")
    # The variance of the slots' scores about those of their parts.
    within: float | None = None
    # At later leads: the mean absolute error that each of `combine.fading.TRUSTS` would have had.
    errors_by_trust_kw: dict[Regime, Packed] = {}
    later: dict[int, "Outcome"] = {}
    # The share of slots that fell within q10 to q90 as published. Here `any` means no weather.
    coverage: dict[Regime, float] = {}
    # The plant's limit at the first of its issues.
    limit_kw: float | None = None

    def without_curves(self) -> "Outcome":
        errors = self.errors_kw
        # On most days every slot had weather, and one copy will do.
        if "any" in errors and errors["any"] == errors.get("weather"):
            errors = dict.fromkeys(errors, errors["any"])
        return self.replacing(members_kw={}, errors_kw=errors)
