"""The zone that a file names for its times, and the way from a zone's clock to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.dates import parse_piece
from dayahead_trainer.history.reading.notes import Ambiguous, Question
from dayahead_trainer.history.reading.records import NEM12
from dayahead_trainer.history.reading.stamps import Stamps

_NAMED_ZONES = {
    "utc?|gmt|universal time": "UTC",
    "ces?t|mes?z": "Europe/Brussels",
    "ees?t": "Europe/Athens",
    "wet/west": "Europe/Lisbon",
}
_ZONE_WORD = r"time.?(?:zone|reference|standard)|tz|zeitzone"


def stated_zone(stamps: Stamps, site: ZoneInfo) -> tzinfo:
    """The one that the file names, else the site's."""
    table = stamps.table
    if table.preamble.startswith(NEM12) and site.key.startswith("Australia/"):
        # The market keeps Brisbane's time, but for Western Australia's.
        return site if site.key == "Australia/Perth" else ZoneInfo("Etc/GMT-10")
    if table.preamble.upper().startswith("PVSYST"):
        return _fixed(min(offsets_of(site)))
    said = _said_of_zone(stamps)
    if "solar time" in said.lower():
        raise Ambiguous(
            f"{table.path}: its times are solar time, which no zone keeps. Download it in "
            "universal time, or give it the nearest history.timezone.",
            Question("timezone"),
        )
    if (offset := stated_offset(stamps)) is not None:
        # Portals label a zone with summer time by one of its offsets.
        return site if offset in offsets_of(site) else _fixed(offset)
    places = [each for each in re.findall(r"\w+/[\w/+-]+", said) if each in available_timezones()]
    named = (z for form, z in _NAMED_ZONES.items() if re.search(rf"(?i)(\b|_)({form})\b", said))
    zone = next(map(ZoneInfo, [*places, *named]), site)
    return site if offsets_of(zone) == offsets_of(site) and not places else zone


def stated_offset(stamps: Stamps) -> float | None:
    found = re.search(r"(?i)(?:utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?", _said_of_zone(stamps))
    if not found or "Etc/" in found.string:
        return None
    return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * MINUTE)


def labelled_offset(stamps: Stamps) -> float | None:
    """As `stated_offset`, or that of a lone "MEZ", which some mean for winter time all year."""
    seasons = set(
        re.findall(r"(?i)\b(?:cet|mez|eet)\b|\b(?:cest|mesz|eest)\b", _said_of_zone(stamps))
    )
    lone = parse_piece(f"0:00 {seasons.pop()}") if len(seasons) == 1 else None
    return lone.offset if lone and lone.offset is not None else stated_offset(stamps)


def offsets_of(zone: tzinfo) -> set[float]:
    moments = (datetime(2024, month, 15, tzinfo=UTC).astimezone(zone) for month in (1, 7))
    return {(moment.utcoffset() or timedelta()).total_seconds() for moment in moments}


def _said_of_zone(stamps: Stamps) -> str:
    """In the header of its times, a column of zones, or a line above."""
    table = stamps.table
    said = [text for at in stamps.columns for text in table.headers[at].texts]
    said += [table.first_cells()[at] for at in table.named(_ZONE_WORD)]
    said += [zone for name, zone in table.stated.items() if re.fullmatch(_ZONE_WORD, name)]
    lines = rf"(?im)^\W*(?:(?:{_ZONE_WORD})[:= ]+|(?:all )?time(?:stamp)?s (?:are )?in )(.*)"
    return " ".join(said + re.findall(lines, table.preamble))


def _fixed(seconds: float) -> tzinfo:
    return timezone(timedelta(seconds=seconds))


def localised(clock: FloatArray, zone: tzinfo) -> FloatArray:
    """Wall-clock times as UTC; NaN for those that a clock change skipped.

    In the hour that a change repeats, the place where the stamps turn back starts winter time.
    """
    if len(clock) > 1 and np.median(np.diff(clock[:1000])) < 0:
        return localised(clock[::-1], zone)[::-1]
    index = pd.DatetimeIndex((clock * 1000).round().astype("M8[ms]"))
    summer, winter = (
        (
            index.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT")
            - pd.Timestamp(0, tz="UTC")
        )
        .total_seconds()
        .to_numpy()
        for dst in (True, False)
    )
    times, twice = np.minimum(summer, winter), np.flatnonzero(np.abs(winter - summer) > 0)
    for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        steps = np.diff(clock[run])
        # Sorted by the clock, the repeats lie side by side instead.
        late = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
        times[run[1:][late]] = np.maximum(summer, winter)[run[1:][late]]
    return times
