"""What the tables of a site file are made of."""

import re
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dayahead.basics.text import as_on_disk, did_you_mean


def beside_site_file(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / Path(as_on_disk(str(path))).expanduser()


def _plain_topic(topic: str) -> str:
    if not topic or topic.startswith("$") or re.search(r"[+#\x00-\x1f]", topic):
        raise ValueError("must be an MQTT topic with no + or # in it and no $ at its start")
    return topic


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, sorted(available_timezones()))
        raise ValueError(f"must be an IANA zone such as Europe/Berlin{hint}") from None
    return name


def topic_filter(topic: str) -> str:
    *inner, last = topic.split("/")
    levels = [level for level in (*inner, last) if level != "+"]
    if not topic or re.search(r"[+#\x00-\x1f]", "/".join(levels[:-1] if last == "#" else levels)):
        raise ValueError("must be an MQTT topic, in which + is a whole level and # the last")
    return topic


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _local_clock_time(clock: Any) -> Any:
    if isinstance(clock, time):
        return clock
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:00)?", str(clock)):
        raise ValueError('must be a local time from "00:00" to "23:59"')
    hour, minute, *_ = clock.split(":")
    return time(int(hour), int(minute))


Clock = Annotated[time, BeforeValidator(_local_clock_time)]
OneOrMore = BeforeValidator(_listed)
TopicFilter = Annotated[str, AfterValidator(topic_filter)]
Zone = Annotated[str, AfterValidator(known_zone)]
SitePath = Annotated[Path, AfterValidator(beside_site_file)]
Topic = Annotated[str, AfterValidator(_plain_topic)]
Tilt = Annotated[StrictFloat, Field(ge=0, le=90)]
Azimuth = Annotated[StrictFloat, Field(ge=0, le=360)]
Power = Annotated[StrictFloat, Field(gt=0)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class Section(BaseModel):
    # The default engine would take 5 MB for our few patterns.
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, extra="forbid", regex_engine="python-re", defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, table: Any) -> Any:
        allowed = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(table, dict) and (unknown := [key for key in table if key not in allowed]):
            named = ", ".join(f"{key}{did_you_mean(key, allowed)}" for key in unknown)
            raise ValueError(f"unknown key {named}. Allowed: {', '.join(allowed)}")
        return table


class Hours(Section):
    """A part of the local day. One that ends no later than it starts runs past midnight."""

    start: Clock = time(0)
    end: Clock = time(0)
    days: Annotated[tuple[Weekday, ...], OneOrMore] = ()
    months: tuple[Annotated[StrictInt, Field(ge=1, le=12)], ...] = ()

    def covers(self, local: datetime) -> bool:
        after, before = local.time() >= self.start, local.time() < self.end
        return (
            ((after and before) if self.start < self.end else (after or before))
            and (not self.days or get_args(Weekday)[local.weekday()] in self.days)
            and (not self.months or local.month in self.months)
        )

    @field_validator("end", mode="before")
    @classmethod
    def _midnight(cls, clock: Any) -> Any:
        return "00:00" if clock == "24:00" else clock
