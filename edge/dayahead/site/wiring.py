"""The keys that join a site to its broker, its equipment and its consumers."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    ValidationError,
    field_validator,
    model_validator,
)

from dayahead.basics.units import conversion, units_of
from dayahead.facts import NEIGHBOUR
from dayahead.site.fields import Section, SitePath, Topic, TopicFilter, Zone
from dayahead.site.history import Files, MeterUnit
from dayahead.site.json_paths import parse_path
from dayahead.site.ports import ModbusSource

Preset = Literal[
    "shelly",
    "tasmota",
    "opendtu",
    "victron",
    "telegraf",
    "kepware",
    "weewx",
    "home-assistant",
    "sparkplug",
]
TIME_FORMATS = ("iso", "s", "ms", "us", "ns", "arrival")
_NEED_A_FIELD = {
    "telegraf": "the field's name",
    "kepware": "the tag's id",
    "sparkplug": "the metric's name",
}


def _as_text(given: object) -> object:
    return "5" if given == 5 else given


class TopicsSection(Section):
    meter: Topic | None = None
    weather_observed: Topic | None = None
    weather_forecast: Topic | None = None
    limit: Topic | None = None
    availability: Topic | None = None
    schedule: Topic | None = None
    provider: Topic | None = None
    reissue: Topic | None = None
    forecast: Topic | None = None
    day_ahead: Topic | None = None
    status: Topic | None = None


class MqttSection(Section):
    host: Annotated[str, Field(min_length=1)] = "localhost"
    port: Annotated[StrictInt, Field(ge=1, le=65535)] | None = None
    client_id: Annotated[str, Field(min_length=1)] | None = None
    username: str | None = None
    password_file: SitePath | None = None
    tls: StrictBool = False
    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    path: Annotated[str, Field(pattern=r"^/[!-~]*$")] = "/mqtt"
    version: Annotated[Literal["5", "3.1.1"] | None, BeforeValidator(_as_text)] = None
    retain: StrictBool = True
    qos: Annotated[StrictInt, Field(ge=0, le=1)] = 1
    session_hours: Annotated[StrictFloat, Field(ge=0, le=100_000)] = 24.0
    prefix: Topic | None = None
    allow_reissue: StrictBool = False
    topics: TopicsSection = TopicsSection()

    @property
    def encrypted(self) -> bool:
        return self.tls or bool(self.ca_file or self.cert_file)

    @property
    def address(self) -> tuple[str, int]:
        plain, secure = (1883, 8883) if self.transport == "tcp" else (80, 443)
        return self.host, self.port or (secure if self.encrypted else plain)

    @model_validator(mode="after")
    def _credentials_complete(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if self.path != "/mqtt" and self.transport == "tcp":
            raise ValueError('path needs transport = "websockets"')
        return self


class InputSection(Section):
    """Where one series is found: in some equipment's own messages, or in its registers."""

    topic: TopicFilter = ""
    modbus: ModbusSource | None = None
    preset: Preset | None = None
    series: str = "power"
    field: str | None = None
    unit: str | None = None
    sign: Literal["positive", "negative"] = "positive"
    scale: StrictFloat = 1.0
    time_field: str | None = None
    time_format: str | None = None
    timezone: Zone | None = None
    quality_field: str | None = None
    quality_good: StrictBool | StrictInt | str | None = None
    on_change: StrictBool | None = None
    will_topic: TopicFilter | None = None

    @property
    def sent_on_change(self) -> bool:
        usual = self.preset in ("victron", "home-assistant", "sparkplug") or bool(self.will_topic)
        return usual if self.on_change is None else self.on_change

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, form: str | None) -> str | None:
        if form is not None and form not in TIME_FORMATS and "%" not in form:
            raise ValueError(f"must be one of {', '.join(TIME_FORMATS)}, or like %d.%m.%Y %H:%M")
        return form

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.topic) == bool(self.modbus):
            raise ValueError("needs either topic or modbus")
        of_any_input = {"modbus", "series", "unit", "sign", "scale"}
        if self.modbus and (stray := sorted(self.model_fields_set - of_any_input)):
            raise ValueError(f"{stray[0]} is for a topic, and not for modbus")
        if self.modbus and self.modbus.is_sunspec and self.unit:
            raise ValueError("SunSpec has its own units, so leave unit out")
        if self.modbus and not (self.modbus.is_sunspec or self.unit) and units_of(self.series):
            raise ValueError(f"a register needs a unit: {', '.join(units_of(self.series))}")
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.preset in _NEED_A_FIELD and not self.field:
            raise ValueError(f"the {self.preset} preset needs field, {_NEED_A_FIELD[self.preset]}")
        if self.preset == "victron" and not re.match(r"N/[^/+#]+/", self.topic):
            raise ValueError("a victron topic starts with N/ and the portal's id, with no wildcard")
        if self.preset == "sparkplug" and not re.fullmatch(
            r"spBv1\.0(/[^/#]+){3}(/[^/]+)?", self.topic
        ):
            raise ValueError("a sparkplug topic is spBv1.0/GROUP/+/NODE, then /DEVICE or /# if any")
        if not re.fullmatch(r"\w[\w.-]{0,63}", self.series):
            raise ValueError(
                "series is power, energy, limit, availability, battery_kw, load_kw, grid_kw, "
                "battery_soc, throttled or a weather variable"
            )
        if self.unit and not (self.series == "limit" and self.unit == "%"):
            conversion(self.series, self.unit)
        for path in (self.time_field, self.quality_field, None if self.preset else self.field):
            parse_path(path or "")
        return self


class NeighbourSection(Section):
    """Another plant's meter. With no topic, it is where that plant's own daemon listens."""

    id: Annotated[str, Field(pattern=r"^\w[\w-]{0,49}$")]
    topic: Topic | None = None
    preset: Preset | None = None
    field: str | None = None
    unit: Literal["W", "kW", "MW"] | None = None
    sign: Literal["positive", "negative"] = "positive"
    history: Files = ()
    history_column: str | None = None
    history_unit: MeterUnit | None = None

    @property
    def series(self) -> str:
        return f"{NEIGHBOUR}.{self.id}"

    @property
    def input(self) -> InputSection:
        keys = self.model_dump(include={"preset", "field", "unit", "sign"})
        return InputSection(topic=self.topic or f"dayahead/{self.id}/meter", **keys)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        try:
            _ = self.input
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self


class OutputsSection(Section):
    """Each is off, on at its usual place, or on at the place given."""

    sparkplug: StrictBool | Annotated[str, Field(pattern=r"^[^/+#]+/[^/+#]+$")] = False
    home_assistant: StrictBool | Topic = False
    evcc: StrictBool | Topic = False
    emhass: StrictBool | Topic = False
    plc: StrictBool | Topic = False
    portfolio: StrictBool | Topic = False
    plc_slots: Annotated[StrictInt, Field(ge=1, le=24)] = 8
    solcast: StrictBool | Topic = False
