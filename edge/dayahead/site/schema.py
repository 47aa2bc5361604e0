"""The keys of a site file. `docs/reference/site-file.md` describes each."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from dayahead.basics.names import CombineName, MethodName
from dayahead.basics.series import included_series, key_of
from dayahead.basics.timeline import MINUTE, MOST_DAYS_AHEAD, Timeline
from dayahead.basics.units import conversion, units_of
from dayahead.facts import BESIDE_METER, column_of
from dayahead.site.explaining import site_error
from dayahead.site.fields import Clock, Section, SitePath
from dayahead.site.history import HistorySection
from dayahead.site.net import NetSection
from dayahead.site.nomination import NominationSection, ScenariosSection
from dayahead.site.plant import MeterSection, PlantSection
from dayahead.site.portfolio import PortfolioSection, check_plants
from dayahead.site.ports import ModbusSection, WebSection
from dayahead.site.wiring import InputSection, MqttSection, NeighbourSection, OutputsSection


class ForecastSection(Section):
    step_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] = 15
    issue_time: Clock = time(10)
    days_ahead: Annotated[StrictInt, Field(ge=1, le=MOST_DAYS_AHEAD)] = 1
    quantiles: tuple[Annotated[StrictInt, Field(ge=1, le=99)], ...] = (10, 50, 90)
    value: Literal["median", "mean"] = "median"
    method: MethodName | None = None
    members: tuple[MethodName, ...] = ()
    combine: CombineName | None = None
    self_training: StrictBool = True
    best: Annotated[StrictInt, Field(ge=1)] = 3
    max_bundle_mb: Annotated[StrictFloat, Field(ge=0.1)] = 3.0
    error_days: Annotated[StrictInt, Field(ge=1, le=60)] = 7

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> Self:
        if self.method and self.members:
            raise ValueError("give either method or members, not both")
        return self


Representation = Literal[
    "irradiance-mean",
    "irradiance-profile",
    "temperature-mean",
    "temperature-range",
    "temperature-profile",
]
States = Literal["k-means", "bins"]
WindowRule = Literal["fixed", "entropy", "support"]


class MethodsSection(Section):
    """Settings of single methods. Training chooses those left out, on validation days."""

    persistence_days: Annotated[StrictInt, Field(ge=1, le=3)] | None = None
    representation: Representation | None = None
    states: States | None = None
    window_rule: WindowRule | None = None
    window_days: Annotated[StrictInt, Field(ge=1, le=10)] | None = None
    predictors: tuple[str, ...] | None = None
    meta_weighting: Literal["linear", "softmax", "best-linear", "best-softmax"] = "softmax"
    neighbours: Annotated[StrictInt, Field(ge=0, le=8)] = 4
    arx_windows: Annotated[
        tuple[Annotated[StrictInt, Field(ge=14, le=730)], ...], Field(min_length=1)
    ] = (56, 84, 112, 714, 721, 728)
    qws_hourly: bool = False
    qws_weights: Literal["free", "sum-to-one", "lasso", "ridge"] = "sum-to-one"
    calibration_windows: Annotated[
        tuple[Annotated[StrictInt, Field(ge=7, le=120)], ...], Field(min_length=1)
    ] = (14, 21, 28, 120)


SourceRule = Literal[
    "best", "side-by-side", "mean", "linear", "exponential", "mape", "geometric", "twofold",
    "genetic", "ensemble",
]  # fmt: skip
WebAddress = Annotated[str, Field(pattern=r"^https?://[^\s?#]+$")]


MOST_WEATHER_MODELS = 8
USUAL_AROUND_KM = 25.0
ModelName = Annotated[str, Field(pattern=r"^\w{1,40}$")]
ModelNames = Annotated[tuple[ModelName, ...], Field(min_length=1, max_length=MOST_WEATHER_MODELS)]


class WeatherSection(Section):
    max_age_hours: Annotated[StrictFloat, Field(ge=1, le=168)] = 48.0
    combine: SourceRule = "best"
    model: ModelName | ModelNames | None = None
    around_km: Annotated[StrictFloat, Field(ge=0, le=100)] | None = None
    api_key_file: SitePath | None = None
    url: WebAddress | None = None
    archive_url: WebAddress | None = None
    single_runs_url: WebAddress | None = None

    @field_validator("model", mode="wrap")
    @classmethod
    def _named_plainly(cls, given: Any, validated: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validated(given)
        except ValidationError:
            raise ValueError(
                f'must be a name such as "icon_global", or a list of up to {MOST_WEATHER_MODELS}'
            ) from None

    @property
    def models(self) -> tuple[str, ...]:
        """None at all leaves the choice to Open-Meteo."""
        return (self.model,) if isinstance(self.model, str) else (*dict.fromkeys(self.model or ()),)


class DaemonSection(Section):
    model: SitePath | None = None
    state: SitePath | None = None
    clock: Literal["system", "data"] = "system"
    keep_days: Annotated[StrictInt, Field(ge=30)] = 1100
    metrics_file: SitePath | None = None


INSTALLED_SITE_FILE, INSTALLED_STATE = Path("/etc/dayahead/site.toml"), Path("/var/lib/dayahead")
# These have another meaning, as have the series with units.
_NO_PARTS = ("load", "grid", "price", "withheld")
_DEFAULT_TOPICS = {
    "meter": "meter",
    "weather_observed": "weather/observed",
    "weather_forecast": "weather/forecast",
    "limit": "limit",
    "availability": "availability",
    "schedule": "schedule",
    "provider": "provider",
    "reissue": "reissue",
    "forecast": "forecast",
    "day_ahead": "forecast/day-ahead",
    "status": "status",
}


def _plain(value: Any) -> Any:
    """numpy's numbers and arrays as Python's, which is all that a site file can hold."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _check_included(kind: str, what: str) -> None:
    if kind != "load" and what not in ("battery", "load"):
        raise ValueError(f'meter.includes of a plant can be "battery" and "load", not {what!r:.40}')
    taken = what in _NO_PARTS or what.endswith("_kw") or units_of(what)
    if kind == "load" and (taken or not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", what)):
        raise ValueError(
            f'meter.includes of a load names its parts, such as "battery" or "charger", in up to '
            f"32 small letters, digits or _. It can't be {what!r:.40}"
        )


class Site(Section):
    site: PlantSection
    forecast: ForecastSection = ForecastSection()
    methods: MethodsSection = MethodsSection()
    history: HistorySection = HistorySection()
    meter: MeterSection = MeterSection()
    weather: WeatherSection = WeatherSection()
    mqtt: MqttSection = MqttSection()
    inputs: tuple[InputSection, ...] = ()
    neighbours: Annotated[tuple[NeighbourSection, ...], Field(max_length=16)] = ()
    outputs: OutputsSection = OutputsSection()
    web: WebSection | None = None
    modbus: ModbusSection | None = None
    net: NetSection | None = None
    nomination: NominationSection | None = None
    scenarios: ScenariosSection | None = None
    portfolio: PortfolioSection | None = None
    daemon: DaemonSection = DaemonSection()

    _source: Path | None = None
    _plants: tuple["Site", ...] = ()

    def model_post_init(self, context: Any) -> None:
        self._source = (context or {}).get("source")
        self._plants = (context or {}).get("plants", ())

    @property
    def plants(self) -> tuple["Site", ...]:
        """A portfolio's `sites`, and then its `remote` ones, as their files describe them."""
        return self._plants

    @property
    def own_plants(self) -> tuple["Site", ...]:
        """Those of `plants` that run in the portfolio's process."""
        return self._plants[: len(self.portfolio.sites) if self.portfolio else 0]

    @property
    def settlement_step(self) -> int:
        """The length of a nomination's blocks, in seconds."""
        asked = self.nomination.step_minutes if self.nomination else None
        return (asked or self.forecast.step_minutes) * MINUTE

    @property
    def timeline(self) -> Timeline:
        forecast, zone = self.forecast, ZoneInfo(self.site.timezone)
        return Timeline(
            zone, forecast.step_minutes * MINUTE, forecast.issue_time, forecast.days_ahead
        )

    @property
    def prefix(self) -> str:
        return (self.mqtt.prefix or f"dayahead/{self.site.id}").rstrip("/")

    @property
    def client_id(self) -> str:
        return self.mqtt.client_id or f"dayahead-{self.site.id}"

    @property
    def around_km(self) -> float:
        """How far off the points around the plant lie; 0 if it has none."""
        given = self.weather.around_km
        return USUAL_AROUND_KM * bool(self.history.around) if given is None else given

    @property
    def inputs_on_change(self) -> bool:
        return any(each.sent_on_change for each in self.inputs if each.series == "power")

    @property
    def beside_meter(self) -> dict[str, str]:
        """The series that are read beside the meter, by what files and payloads call them."""
        is_plant = self.site.kind in ("pv", "wind")
        series = BESIDE_METER if is_plant else map(included_series, self.meter.includes)
        return {column_of(name): name for name in series}

    def input_series(self, given: InputSection) -> str:
        """An input's series. For what the meter includes, its name there will do."""
        name = f"{given.series}_kw" if given.series in self.meter.includes else given.series
        return self.beside_meter.get(name, given.series)

    @property
    def topics(self) -> dict[str, str]:
        """Each topic in full, by its key in `[mqtt.topics]`."""
        return {
            key: getattr(self.mqtt.topics, key) or f"{self.prefix}/{suffix}"
            for key, suffix in _DEFAULT_TOPICS.items()
        }

    def state_folder(self, flag: Path | None = None) -> Path:
        """The flag's, the site file's, the installed service's, or one under the current folder."""
        usual = Path("state", self.site.id)
        if self._source and self._source.is_relative_to(INSTALLED_SITE_FILE.parent):
            usual = INSTALLED_STATE / ("" if self._source == INSTALLED_SITE_FILE else self.site.id)
        return flag or self.daemon.state or usual

    def replacing(self, section: str, **keys: Any) -> Self:
        """A copy in which the keys that are not None replace the section's, as flags do.

        The copy is checked like a site file. A wrong key or value raises SiteError.
        """
        tables = {name: getattr(self, name) for name in self.model_fields_set}
        old = getattr(self, section, None)
        table = {key: getattr(old, key) for key in getattr(old, "model_fields_set", ())}
        keys = {key: _plain(value) for key, value in keys.items()}
        for key, value in keys.items():
            if value is not None:
                table[key] = value
            elif isinstance(old, Section) and key not in type(old).model_fields:
                table[key] = None  # so that a misspelt key is reported whatever its value
        # A flag for one way to choose methods overrules the file's other way.
        for one, other in (("method", "members"), ("members", "method")):
            if keys.get(one) and not keys.get(other):
                table.pop(other, None)
        context = {"source": self._source, "plants": self._plants}
        try:
            return self.model_validate(tables | {section: table}, context=context)
        except ValidationError as error:
            raise site_error(error) from None

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        kind, outputs = self.site.kind, self.outputs
        if self.net and kind != "load":
            raise ValueError("[net] belongs in the file of the load that it is net of")
        if (self.around_km or self.history.around) and kind != "pv":
            raise ValueError("weather.around_km and history.around are for pv")
        if self.history.around and not self.around_km:
            raise ValueError("history.around needs a weather.around_km of more than 0")
        if self.neighbours and kind in ("load", "price"):
            raise ValueError("neighbours are for pv and wind")
        if kind == "price" and (outputs.plc or outputs.sparkplug or outputs.home_assistant):
            raise ValueError("outputs: a price can go to evcc and emhass; the rest are for power")
        if outputs.solcast and kind in ("load", "price"):
            raise ValueError("outputs.solcast is for pv and wind")
        if kind == "price" and (self.modbus or any(each.modbus for each in self.inputs)):
            raise ValueError("Modbus is for power, and a price has none")
        if kind == "price" and self.meter.includes:
            raise ValueError("meter.includes is for power, and a price has none")
        for what in self.meter.includes:
            _check_included(kind, what)
        for each in self.inputs:
            if key_of(series := self.input_series(each)).is_beside_meter:
                conversion(series, each.unit)
        return self

    @model_validator(mode="after")
    def _can_be_polled(self) -> Self:
        polled = [(self.input_series(each), each.modbus) for each in self.inputs if each.modbus]
        if polled and self.daemon.clock == "data":
            raise ValueError('a register has no stamp, so a modbus input needs clock = "system"')
        for series, source in polled:
            if (
                source.is_sunspec
                and series not in ("power", "energy")
                and not key_of(series).is_power_beside
            ):
                raise ValueError(f"SunSpec gives power or energy. For {series}, give a register")
        labels = [(series, source.label) for series, source in polled]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"two inputs read {twice[0][0]} as {twice[0][1]}; name each its own")
        return self

    @model_validator(mode="after")
    def _can_be_nominated(self) -> Self:
        if (rule := self.nomination) is None:
            return self
        step, reach = self.forecast.step_minutes, self.forecast.days_ahead
        if self.site.kind == "price":
            raise ValueError("[nomination] is for power, and a price has none")
        if rule.needs_capacity and not self.site.capacity_kw:
            raise ValueError('nomination: give site.capacity_kw, or against = "nomination"')
        if (rule.step_minutes or step) % step:
            raise ValueError(f"nomination.step_minutes must be a multiple of the forecast's {step}")
        for gate in (gate for gate in rule.gates if gate.days_ahead > reach):
            needed = f"forecast.days_ahead = {gate.days_ahead}"
            raise ValueError(f"nomination: the gate {gate.label} needs {needed}")
        return self

    @model_validator(mode="after")
    def _is_a_sum_or_not(self) -> Self:
        if (self.site.kind == "portfolio") != (self.portfolio is not None):
            raise ValueError('kind = "portfolio" and a [portfolio] table go together')
        if self.outputs.portfolio and self.site.kind not in ("pv", "wind"):
            raise ValueError("outputs.portfolio is for pv and wind")
        if self.portfolio:
            own = self.inputs, self.neighbours, self.meter.includes, self.history.meter
            if any(own) or self.forecast.method or self.forecast.members:
                raise ValueError(
                    "a portfolio has no meter, history or methods of its own. Those belong in its "
                    "plants' files"
                )
            if not self._plants:
                raise ValueError("a portfolio's plants are files, so read it with load_site")
            check_plants(self)
        return self

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        ids = [self.site.id, *(neighbour.id for neighbour in self.neighbours)]
        if len(set(ids)) < len(ids):
            raise ValueError("neighbours: each needs an id of its own, which is not the site's")
        topics = list(self.topics.values())
        if shared := {topic for topic in topics if topics.count(topic) > 1}:
            raise ValueError(f"mqtt.topics: {shared.pop()} is used twice; each needs its own")
        return self
