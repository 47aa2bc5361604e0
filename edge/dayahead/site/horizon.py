"""`site.horizon`: pairs of azimuth and elevation, or a file of them as PVGIS writes or reads it."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from dayahead.basics.text import decode_text
from dayahead.site.fields import beside_site_file

Points = tuple[tuple[float, float], ...]

LARGEST_FILE_BYTES, MOST_POINTS = 1_000_000, 1440
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ROW = r"[+-]?\.?\d"
_LONE_HEADER = r"(?i).*(elev|height|hori|h_hor|deg|°).*"
# PVGIS' "basic" form has no header: the horizon, and the sun's paths in winter and summer.
_PVGIS_COLUMNS = 6


def _from_file(given: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, str | Path):
        return given
    path = beside_site_file(Path(given), info)
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"the file can't be read: {error.strerror}") from None
    if len(raw) > LARGEST_FILE_BYTES:
        raise ValueError("the file is over 1 MB, which no horizon is")
    try:
        text = decode_text(raw)
    except UnicodeError:
        text = decode_text(raw, "latin-1")
    return _pvgis_json(text) if text.lstrip().startswith("{") else _table(text)


def _pvgis_json(text: str) -> Points:
    try:
        profile = json.loads(text)["outputs"]["horizon_profile"]
        return tuple((_from_south(float(row["A"])), float(row["H_hor"])) for row in profile)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError("the file is not PVGIS' JSON, with outputs.horizon_profile") from None


def _table(text: str) -> Points:
    """A lone column is PVGIS' user horizon: elevations at even steps, clockwise from north."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    lines = [line.replace('"', "").strip(" \t,;") for line in text.strip().splitlines()]
    rows = _rows([line for line in lines if line and not line.startswith("# ")])
    if len(rows) < 2 or len({len(row) for row in rows}) > 1:
        raise ValueError(
            "the file must have rows of numbers that are all alike: PVGIS' horizon, an azimuth "
            "and an elevation, or an elevation alone"
        )
    if len(rows[0]) == 1:
        # A row that is passed over would turn all the others.
        others = [line for line in lines if not re.match(f"{_ROW}|# ", line)]
        if wrong := [line for line in others if not re.fullmatch(_LONE_HEADER, line)]:
            raise ValueError(f"the file has {wrong[0]!r:.40} in its column of elevations")
        return tuple((360 * place / len(rows), row[0]) for place, row in enumerate(rows))
    if "H_hor" in text or len(rows[0]) == _PVGIS_COLUMNS:
        return tuple((_from_south(row[0]), row[1]) for row in rows)
    if len(rows[0]) > 2:
        raise ValueError(f"the file has {len(rows[0])} columns, and no header that names H_hor")
    return tuple((row[0], row[1]) for row in rows)


def _rows(lines: list[str]) -> list[list[float]]:
    """From the first line that starts with a number to the last. Titles lie outside those."""
    numeric = [at for at, line in enumerate(lines) if re.match(_ROW, line)]
    lines = lines[numeric[0] : numeric[-1] + 1] if numeric else []
    if any(re.search(r"\d\s*[;\s]\s*[\d+-]", line) for line in lines) or _is_lone_column(lines):
        lines = [line.replace(",", ".") for line in lines]
    rows = [re.split(r"[\s,;]+", line) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if not all(re.fullmatch(_NUMBER, cell) for cell in row):
            raise ValueError(f"the file has {line!r:.40} among its rows of numbers")
    return [[float(cell) for cell in row] for row in rows]


def _is_lone_column(lines: list[str]) -> bool:
    """With decimal commas. Azimuths would rise from row to row, and reach beyond 90."""
    firsts = [line.partition(",")[0] for line in lines]
    plain = all(re.fullmatch(r"\d+(,\d+)?", line) for line in lines)
    return plain and all(int(first) < 90 for first in firsts)


def _from_south(azimuth: float) -> float:
    """PVGIS counts from south, with west positive."""
    return azimuth + 180


def _checked(points: Points) -> Points:
    for azimuth, elevation in points:
        if not 0 <= azimuth <= 360:
            raise ValueError(f"{azimuth:g} is no azimuth: count 0 to 360, clockwise from north")
        if not -10 <= elevation < 90:
            raise ValueError(f"{elevation:g} is no elevation: give [azimuth, elevation] in degrees")
    return points


Horizon = Annotated[
    Points, Field(max_length=MOST_POINTS), BeforeValidator(_from_file), AfterValidator(_checked)
]
