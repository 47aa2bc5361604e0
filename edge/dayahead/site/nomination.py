"""The keys of `[nomination]`: the rule that charges a deviation, the gates, and the files."""

from datetime import time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictFloat, StrictInt, field_validator, model_validator

from dayahead.basics.timeline import MOST_DAYS_AHEAD
from dayahead.site.fields import Clock, Hours, Section, SitePath

# The gate at `forecast.issue_time`; and in a score, whichever issue was the last for each slot.
DAY_AHEAD, FINAL = "day-ahead", "final"

Rate = Annotated[StrictFloat, Field(ge=0)]
Minutes = Annotated[StrictInt, Field(ge=0, le=1440)]


class Band(Section):
    """The cost of each kWh of shortfall or surplus beyond `from`, up to the next band."""

    start: Annotated[StrictFloat, Field(ge=0, lt=1, alias="from")] = 0.0
    short: Rate
    long: Rate


class Weight(Hours):
    weight: Rate


class Rule(Section):
    """What a deviation from the nomination is charged."""

    bands: Annotated[tuple[Band, ...], Field(max_length=12)] = ()
    against: Literal["capacity", "nomination"] = "capacity"
    squared: Annotated[StrictFloat, Field(gt=0)] | None = None
    weights: tuple[Weight, ...] = ()
    tolerance: Annotated[StrictFloat, Field(gt=0, lt=1)] | None = None

    @property
    def charges(self) -> bool:
        return bool(self.bands or self.squared)

    @property
    def needs_capacity(self) -> bool:
        shares = self.squared or self.tolerance or any(band.start for band in self.bands)
        return self.against == "capacity" and bool(shares)

    @property
    def rule_keys(self) -> dict[str, Any]:
        """As a site file would have them, without those of gates and files."""
        keys = set(Rule.model_fields)
        return self.model_dump(mode="json", include=keys, by_alias=True, exclude_defaults=True)

    @model_validator(mode="after")
    def _one_sort_of_charge(self) -> Self:
        if self.bands and self.squared:
            raise ValueError("give either bands or squared, not both")
        if self.squared and self.against != "capacity":
            raise ValueError("a squared error is against capacity")
        if self.weights and not self.charges:
            raise ValueError("weights need bands or squared, to weigh")
        if any(one.start >= other.start for one, other in pairwise(self.bands)):
            raise ValueError("bands must be in rising order of from, each with its own")
        return self


class Gate(Section):
    """A time of day at which a nomination is issued, or a series of them."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$")] | None = None
    at: Clock | None = None
    every_minutes: Annotated[Minutes, Field(ge=5)] | None = None
    until: Clock | None = None
    covers: Literal["today", "tomorrow"] | int | None = None
    notice_minutes: Minutes = 0
    hours: Annotated[StrictFloat, Field(gt=0, le=25)] | None = None

    @property
    def label(self) -> str:
        usual = f"every-{self.every_minutes}" if self.every_minutes else f"{self.at:%H%M}"
        return self.name or usual

    @property
    def days_ahead(self) -> int:
        covers = self.covers or ("today" if self.every_minutes else "tomorrow")
        return covers if isinstance(covers, int) else ("today", "tomorrow").index(covers)

    @property
    def times(self) -> list[time]:
        first, last = (t.hour * 60 + t.minute for t in (self.at or time(), self.until or time.max))
        return [time(*divmod(m, 60)) for m in range(first, last + 1, self.every_minutes or 1440)]

    @field_validator("covers", mode="before")
    @classmethod
    def _a_day(cls, covers: Any) -> Any:
        later = type(covers) is int and 1 <= covers <= MOST_DAYS_AHEAD
        if not (later or covers in ("today", "tomorrow", None)):
            raise ValueError(f'must be "today", "tomorrow", or up to {MOST_DAYS_AHEAD} days ahead')
        return covers

    @model_validator(mode="after")
    def _has_times(self) -> Self:
        if self.at is None and not self.every_minutes:
            raise ValueError('a gate needs a time, as in at = "06:00", or every_minutes')
        if self.until is not None and not self.every_minutes:
            raise ValueError("until is for a gate with every_minutes")
        if not self.times:
            raise ValueError("until is earlier than at. Across midnight, give two gates")
        return self


class NominationSection(Rule):
    gates: Annotated[tuple[Gate, ...], Field(max_length=24)] = ()
    folder: SitePath | None = None
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] = "kW"
    separator: Literal[",", ";", "\t", "|"] = ","
    decimal: Literal[".", ","] = "."
    digits: Annotated[StrictInt, Field(ge=0, le=9)] | None = None
    step_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] | None = None
    prices: SitePath | None = None
    price_unit: Literal["MWh", "kWh"] = "MWh"

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        if self.separator == self.decimal:
            raise ValueError('a decimal comma needs another separator, such as ";"')
        names = [DAY_AHEAD, FINAL, *(gate.label.lower() for gate in self.gates)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name {twice[0]} is taken. Give each gate a name of its own")
        return self


class ScenariosSection(Section):
    count: Annotated[StrictInt, Field(ge=1, le=200)] = 20
    curve: Literal["value", "output", "export"] = "output"
    ramp_kw: Annotated[StrictFloat, Field(gt=0)] | None = None
    ramp_minutes: Annotated[StrictInt, Field(ge=5, le=360)] = 60
