"""What a plant tells the portfolios that it is in. These are payloads as well as records."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dayahead.facts.packing import Small
from dayahead.facts.records import Record
from dayahead.numerics.quantiles import LEVELS

# A portfolio's series: how far the limits that its plants stood at lay below their ceilings.
WITHHELD = "withheld_kw"
RESIDUAL_PARTS = 24

Step = Annotated[int, Field(ge=300, le=3600)]
Moment = Annotated[int, Field(ge=0, le=2**33)]
DayNumber = Annotated[int, Field(ge=719_163, le=820_000)]


class PlantForecast(Record):
    """A plant's export in each slot from the start of its day to its horizon.

    `quantiles_kw` has a column for each of `quantiles.LEVELS`. Past slots have what was made.
    """

    type: Literal["forecast"] = "forecast"
    plant: str
    issued: Moment
    mode: Literal["full", "no-weather", "cold-start"]
    # The names of the plant's own alarms that bear on its forecast.
    alarms: Annotated[tuple[Annotated[str, Field(max_length=32)], ...], Field(max_length=32)] = ()
    start: Moment
    step: Step
    quantiles_kw: Small
    available: Small
    has_weather: Small
    # How far the limit that it assumes lies below the most that it can ever export.
    withheld_kw: Small

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        count, beside = len(self.available), (self.available, self.has_weather)
        if self.quantiles_kw.shape != (count, len(LEVELS)) or not count:
            raise ValueError(f"quantiles_kw must have {len(LEVELS)} columns, and a row a slot")
        if any(each.shape != (count,) or not ((each >= 0) & (each <= 1)).all() for each in beside):
            raise ValueError("available and has_weather must have a share for each slot")
        if self.withheld_kw.shape != (count,) or not np.isfinite(self.withheld_kw).all():
            raise ValueError("withheld_kw must have a number for each slot")
        if not np.isfinite(self.quantiles_kw).all() or (np.diff(self.quantiles_kw) < 0).any():
            raise ValueError("quantiles_kw must be finite, and rise")
        return self


class PlantDays(Record):
    """A plant's finished days: its export in the last ones, and how its day-aheads erred.

    `residuals` has a row for each of `days`, and `within` a number, as in an `Outcome`.
    """

    type: Literal["days"] = "days"
    plant: str
    issued: Moment
    start: Moment
    step: Step
    export_kw: Small
    # As in a forecast, but only where it stood at its limit.
    withheld_kw: Small
    days: tuple[DayNumber, ...]
    residuals: Small
    within: Small

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        count = len(self.days)
        if self.export_kw.ndim != 1 or self.withheld_kw.shape != self.export_kw.shape:
            raise ValueError("export_kw and withheld_kw must have a number for each slot")
        if self.within.shape != (count,) or self.residuals.shape != (count, RESIDUAL_PARTS):
            raise ValueError("residuals and within must have a row for each day")
        if (np.abs(self.residuals) > 6).any() or (np.abs(self.within - 18) > 18).any():
            raise ValueError("residuals must be normal scores, and within their variance")
        return self


PlantReport = PlantForecast | PlantDays
