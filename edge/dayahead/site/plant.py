"""The keys that describe the plant and its meter."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    StrictBool,
    StrictFloat,
    field_validator,
    model_serializer,
    model_validator,
)

from dayahead.site.fields import Azimuth, OneOrMore, Power, Section, Tilt, Zone
from dayahead.site.horizon import Horizon

# The parts' sizes may miss the plant's by this share.
PARTS_TOLERANCE = 0.02

PartName = Annotated[str, Field(pattern=r"^[^\s\x00-\x1f]([^\x00-\x1f]{0,118}\S)?$")]
Share = Annotated[StrictFloat, Field(ge=0, le=1)]
Country = Annotated[str, Field(pattern=r"^[A-Z]{2}(-\w+)?$")]


class Plane(Section):
    """Panels on one sort of mount. A tracker with one axis has its `tilt` and `azimuth` at rest."""

    tilt: Tilt = 0.0
    azimuth: Azimuth = 180.0
    share: Annotated[StrictFloat, Field(gt=0)] = 1.0
    tracker: bool | Literal["one-axis", "two-axis"] = False
    max_rotation: Tilt = 55.0
    ground_cover: Annotated[StrictFloat, Field(gt=0, lt=1)] = 0.35
    limit_kw: Power | None = None
    backtracking: StrictBool = True
    bifaciality: Share = 0.0

    @model_validator(mode="after")
    def _has_one_direction(self) -> Self:
        if self.tracker == "two-axis" and (self.tilt or self.azimuth != 180):
            raise ValueError("a two-axis tracker faces the sun, so has no tilt or azimuth")
        return self

    @model_serializer(mode="wrap")
    def _as_0_2_0_reads_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """That release refuses a bundle or a fit with keys that it doesn't know."""
        usual = ("backtracking", True), ("bifaciality", 0)
        return dict(item for item in dump(self).items() if item not in usual)


class PartSection(Section):
    """A block, an inverter or a turbine. `readings` are words in the topics that meter it."""

    name: PartName
    capacity_kw: Power
    readings: Annotated[tuple[PartName, ...], OneOrMore] = ()


class PlantSection(Section):
    id: str
    kind: Literal["pv", "wind", "load", "price", "portfolio"] = "pv"
    timezone: Zone
    latitude: Annotated[StrictFloat, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[StrictFloat, Field(ge=-180, le=180)] | None = None
    altitude_m: Annotated[StrictFloat, Field(ge=-500, le=6000)] = 0.0
    capacity_kw: Power | None = None
    limit_kw: Power | None = None
    export_limit_kw: Annotated[StrictFloat, Field(ge=0)] | None = None
    tilt: Tilt | None = None
    azimuth: Azimuth | None = None
    bifaciality: Share = 0.0
    albedo: Share = 0.2
    planes: tuple[Plane, ...] = ()
    parts: Annotated[tuple[PartSection, ...], Field(max_length=256)] = ()
    horizon: Horizon = ()
    temperature_coefficient: Annotated[StrictFloat, Field(ge=-0.01, le=0)] = -0.004
    cut_out_speed: Annotated[StrictFloat, Field(ge=10, le=50)] = 25.0
    holidays: Annotated[tuple[date | Country, ...], OneOrMore] = ()
    unit: Annotated[str, Field(pattern=r"^.{0,12}(/|per )[kM]Wh$")] = "per MWh"

    @property
    def per_kwh(self) -> float:
        """What turns this site's price into one for a kWh."""
        return 0.001 if self.unit.endswith("MWh") else 1.0

    @field_validator("id")
    @classmethod
    def _fits_in_a_topic(cls, name: str) -> str:
        if not name.strip() or len(name) > 64 or re.search(r"[/+#\x00-\x1f]", name):
            raise ValueError("is part of MQTT topics, so needs 1 to 64 characters and no /, + or #")
        return name

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"pv": ("latitude", "longitude", "capacity_kw"), "wind": ("capacity_kw",)}.get(
            self.kind, ()
        )
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"a {self.kind} site needs {' and '.join(missing)}")
        if self.kind == "price" and (self.capacity_kw or self.limit_kw):
            raise ValueError("a price has no capacity_kw or limit_kw")
        if self.export_limit_kw is not None and self.kind in ("load", "price"):
            raise ValueError("export_limit_kw belongs in the file of the plant that it holds down")
        if self.horizon and self.kind != "pv":
            raise ValueError("horizon is for pv")
        if self.planes and (self.tilt is not None or self.azimuth is not None):
            raise ValueError("give either tilt and azimuth, or [[site.planes]], not both")
        if self.planes and self.bifaciality:
            raise ValueError("with [[site.planes]], give bifaciality in each of those")
        return self

    @model_validator(mode="after")
    def _parts_make_the_plant(self) -> Self:
        names, total = [part.name for part in self.parts], sum(p.capacity_kw for p in self.parts)
        if names and self.kind in ("price", "portfolio"):
            raise ValueError(f"a {self.kind} has no parts")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two parts are named {twice[0]}")
        if names and abs(total / (self.capacity_kw or total) - 1) > PARTS_TOLERANCE:
            raise ValueError(
                f"the parts add up to {total:g} kW, but capacity_kw is {self.capacity_kw:g}. "
                "List every part in [[site.parts]]"
            )
        return self


class MeterSection(Section):
    on_change: StrictBool = False
    includes: Annotated[tuple[str, ...], Field(max_length=8), OneOrMore] = ()
    battery_full_percent: Annotated[StrictFloat, Field(ge=50, le=100)] = 95.0
