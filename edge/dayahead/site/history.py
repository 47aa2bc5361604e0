"""The keys that say where history is, and settle what its files leave open."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from dayahead.site.fields import OneOrMore, Section, SitePath, Zone

MeterUnit = Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]
FILE_LISTS = ("meter", "forecast", "around", "observed", "providers")


class ReadingKeys(Section):
    """How to read a file. Whatever is left out is told from the file itself."""

    meter_column: Annotated[tuple[str, ...], OneOrMore] = ()
    meter_unit: MeterUnit | None = None
    meter_type: Literal["power", "energy", "counter"] | None = None
    meter_sign: Literal["positive", "negative"] | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    time_column: str | None = None
    timezone: Zone | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    overlap: Literal["sum", "later"] | None = None
    columns: dict[str, str] = Field(default_factory=dict)

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key in ReadingKeys.model_fields if (value := getattr(self, key))}


class HistoryFile(ReadingKeys):
    """A file, folder or pattern with keys of its own. `exported` says that dayahead wrote it."""

    file: SitePath
    exported: StrictBool | None = None

    def __str__(self) -> str:
        return str(self.file)


def _form(entry: object) -> str:
    return "[table]" if isinstance(entry, dict | HistoryFile) else "[path]"


Entry = Annotated[
    Annotated[SitePath, Tag("[path]")] | Annotated[HistoryFile, Tag("[table]")],
    Discriminator(_form),
]
Files = Annotated[tuple[Entry, ...], OneOrMore]


class HistorySection(ReadingKeys):
    meter: Files = ()
    forecast: Files = ()
    around: Files = ()
    observed: Files = ()
    providers: Files = ()
    schedule: SitePath | None = None
    since: date | None = None

    @model_validator(mode="after")
    def _meter_keys_are_the_meters(self) -> Self:
        for name in FILE_LISTS[1:]:
            tables = (each for each in getattr(self, name) if isinstance(each, HistoryFile))
            for key in (
                key
                for each in tables
                for key in each.given
                if key.startswith(("meter_", "overlap"))
            ):
                raise ValueError(f"{key} is for the meter's files, and not those of {name}")
        return self
