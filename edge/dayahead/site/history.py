"""The keys that say where history is, and settle what its files leave open."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from dayahead.site.fields import OneOrMore, Section, SitePath, Zone

Files = Annotated[tuple[SitePath, ...], OneOrMore]
MeterUnit = Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]


class HistorySection(Section):
    meter: Files = ()
    forecast: Files = ()
    observed: Files = ()
    providers: Files = ()
    since: date | None = None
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
    columns: dict[str, str] = Field(default_factory=dict)
