"""Tell the files that `dayahead export` wrote, which keys meant for a portal's would spoil."""

import re
from enum import IntEnum
from pathlib import Path

from dayahead.facts import AVAILABLE, STATES, column_of
from dayahead.site.history import ReadingKeys

ALWAYS_EXPORTED = ("meter.csv", "forecast.csv", "observed.csv")
_OTHERS = (*ALWAYS_EXPORTED[1:], "providers.csv")
_STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ"
_BESIDE = "|".join((AVAILABLE, *map(column_of, STATES), r"(?!power_kw)[a-z][a-z0-9_]*_kw"))
_METER_HEADER = rf"time,(power_kw|price)(,({_BESIDE}))*"
_ALTERING = ("meter_unit", "meter_type", "meter_sign", "stamps")
_SAMPLE_BYTES = 100_000


class Likeness(IntEnum):
    """An export bears no mark, and people write files of its form too. So there are degrees."""

    NONE = 0
    # It has an export's header, stamps and way of writing numbers.
    FORM = 1
    # And its name.
    FILE = 2
    # The others of an export lie beside it, and no site file does.
    FOLDER = 3


def likeness_of(path: Path) -> Likeness:
    found = _alone(path)
    if found < Likeness.FILE or any(path.parent.glob("*.toml")):
        return found
    whole = all(_alone(path.with_name(name)) == Likeness.FILE for name in ALWAYS_EXPORTED)
    return Likeness.FOLDER if whole else found


def is_export_of_nothing(path: Path) -> bool:
    """A controller that has had no weather still writes the files for it."""
    return path.stat().st_size < 20 and path.read_bytes().strip() in (b"time", b"issued,time")


def would_alter(keys: ReadingKeys) -> bool:
    """Whether these would change an export's readings."""
    ours, given = export_keys(keys).given, keys.given
    return any(given.get(key, ours[key]) != ours[key] for key in _ALTERING)


def export_keys(keys: ReadingKeys) -> ReadingKeys:
    """Nothing is left to infer. A weather variable can still be left out."""
    return ReadingKeys(
        meter_unit="kW",
        meter_type="power",
        meter_sign="positive",
        stamps="start",
        decimal=".",
        columns={name: "" for name, to in keys.columns.items() if not to},
    )


def _alone(path: Path) -> Likeness:
    try:
        with path.open("rb") as file:
            start = file.read(_SAMPLE_BYTES)
    except OSError:
        return Likeness.NONE
    lines = start.decode(errors="replace").splitlines()
    header, *rows = (lines[:-1] if len(start) == _SAMPLE_BYTES else lines) or [""]
    if path.name == "nominations.csv" and header.startswith("date,number,gate,"):
        return Likeness.FILE
    stamps = 2 if header.startswith("issued,") else 1
    cells = [row.split(",") for row in rows]
    if not re.match("(issued,)?time(,|$)", header) or not all(
        re.fullmatch(_STAMP, stamp) for row in cells for stamp in row[:stamps]
    ):
        return Likeness.NONE
    numbers = [cell for row in cells for cell in row[stamps:]]
    if not all(map(_as_we_write, numbers)):
        return Likeness.NONE
    if re.fullmatch(_METER_HEADER, header):
        # Whole numbers are written alike by all.
        telling = Likeness.FORM if "." in "".join(numbers) else Likeness.NONE
        return Likeness.FILE if path.name == "meter.csv" else telling
    return Likeness.FILE if path.name in _OTHERS else Likeness.NONE


def _as_we_write(cell: str) -> bool:
    try:
        return not cell or cell == f"{float(cell):.10g}"
    except ValueError:
        return False
