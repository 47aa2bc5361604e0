"""A bundle's manifest. `models/manifest.schema.json` is generated from it."""

from datetime import date
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from dayahead.basics.names import CombineName
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.wind.physics import PowerCurve
from dayahead.members import AnyMember
from dayahead.site import Site
from dayahead.slots.sources import Mix

# 2 differs from 1 only in the operator that holds the trees.
FORMAT_VERSION = 2


class ManifestSection(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class TrainedFor(ManifestSection):
    """The site file's keys that a trained model depends on."""

    id: str
    kind: str
    timezone: str
    latitude: float | None
    longitude: float | None
    capacity_kw: float | None
    step_minutes: int

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls.model_validate(site.site.model_dump() | site.forecast.model_dump())


class Inputs(ManifestSection):
    """The weather variables that the members were trained on."""

    forecast: tuple[str, ...] = ()
    observed: tuple[str, ...] = ()


class Span(ManifestSection):
    """Local dates, both included, and how many of the days between had enough data."""

    first: date
    last: date
    days: int


class Scores(ManifestSection):
    """Errors over the slots that had a forecast, as shares of capacity where there is one."""

    slots: int
    mae: float
    rmse: float
    bias: float
    pinball: float | None = None
    coverage_80: float | None = None
    skill: float | None = None
    mape: float | None = None


class Validation(ManifestSection):
    """Next-day scores of the same ensemble, fitted without these days.

    `importance` is how much the error grows, as a share, when an input is shuffled.
    """

    span: Span
    scores: dict[str, Scores]
    importance: dict[str, float] = {}


class Choice(ManifestSection):
    kept: bool
    why: str


class Manifest(ManifestSection):
    format_version: Literal[1, 2] = 2
    written_by: str
    site: TrainedFor
    array: Array | None = None
    power_curve: PowerCurve | None = None
    members: dict[str, AnyMember]
    method: str | None = None
    combine: CombineName
    inputs: Inputs
    sources: dict[str, Mix] = {}
    training: Span
    validation: Validation | None = None
    choices: dict[str, Choice] = {}
    simulated_forecast_noise: float | None = None
    # What the meter's readings were taken to include, and what else they seemed to show.
    includes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    suspected: tuple[str, ...] = ()
    # The plant's limit in training.
    limit_kw: float | None = None
    sha256: dict[str, str] = {}

    @property
    def physics(self) -> Array | PowerCurve | None:
        if self.array is None:
            return self.power_curve
        return self.array.model_copy(update={"capacity_kw": self.site.capacity_kw})

    @model_validator(mode="after")
    def _can_always_forecast(self) -> Self:
        if not any(member.type == "physical" for member in self.members.values()):
            raise ValueError("there is no physical member to fall back on")
        return self
