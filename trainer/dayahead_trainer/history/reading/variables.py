"""Weather columns under our names and in our units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.basics.units import IRRADIANCE, Conversion, conversion, spelled, units_of
from dayahead.decode.open_meteo_names import Variable, alike_in_naming, conversion_of, variable_of
from dayahead.decode.values import is_variable_name
from dayahead.numerics.arrays import FloatArray
from dayahead.quality.weather import possible_range, screened
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.units import unit_among, unit_claimed

_ALIASES = {
    "ghi": r"irradiance|global_(horizontal_)?(ir)?radia(nce|tion)|solar_radiation|globalstrahlung",
    "temp_air": r"(air_|ambient_|outdoor_)?temp(erature?)?",
    "relative_humidity": r"humidity|rh",
    "cloud_cover": r"clouds|cloudiness|total_cloud_cover",
    "precipitation": r"precip|rainfall",
}
# Irradiation in an interval, and what makes Wh/m² of it.
_IRRADIATION = {
    "wh/m2": 1, "kwh/m2": 1e3, "j/m2": 1 / HOUR, "kj/m2": 1e3 / HOUR, "mj/m2": 1e6 / HOUR,
    "j/cm2": 1e4 / HOUR,
}  # fmt: skip
# Other ways to write our own unit, or one that is as good for hourly rows.
_AS_OURS = {"precipitation": ("mm/h", "kg/m2", "l/m2"), "wind_direction": ("°n", "°t")}


class Read(NamedTuple):
    """A column in the variable's unit, with any impossible values still in it.

    `place` is where in its interval a stamp is, if the variable's name shows that.
    """

    name: str
    column: Column
    values: FloatArray
    place: str | None


def variables_of(tables: Sequence[list[Column]], notes: Notes) -> Iterator[Read]:
    for columns in tables:
        theirs = _open_meteos(columns)
        names = [_name(column, theirs.get(column)) for column in columns]
        for name, column in zip(names, columns, strict=True):
            if not name:
                continue
            if names.count(name) > 1 and column.header.key != name:
                name = column.header.key
            if not is_variable_name(name) or "#" in column.header.name:
                raise HistoryError(
                    f"{column.path}: {column.header.name!r} can't be a weather variable's name. "
                    'Rename it in [history.columns], or to "" to leave it out.'
                )
            factor, offset = _conversion(name, column, theirs.get(column), notes)
            raw = column.values * factor + offset
            if np.isfinite(screened(name, raw)).sum() < np.isfinite(raw).sum() / 2:
                low, high = possible_range(name)
                raise HistoryError(
                    f"{column.path}: {name} is mostly outside {low:g} to {high:g}. Put its unit "
                    f"in the header, in brackets: one of {', '.join(units_of(name))}."
                )
            place = None
            if theirs and not column.keys.stamps:
                place = "end" if column in theirs and theirs[column].preceding else "start"
            yield Read(name, column, raw, place)


def _open_meteos(columns: list[Column]) -> dict[Column, Variable]:
    """Empty unless the table is Open-Meteo's, by its offset line or its name for irradiance.

    Its sums and means are of the interval before their stamp.
    """
    found = {column: each for column in columns if (each := variable_of(column.header.key))}
    if not found or columns[0].source.exported:
        return {}
    found = alike_in_naming(found)
    if columns[0].timing.offset_line is not None:
        return found
    # Without that line, a name that is ours too follows our rules.
    own = {c: each for c, each in found.items() if each.theirs != each.ours}
    return own if any(each.preceding for each in own.values()) else {}


def _name(column: Column, theirs: Variable | None) -> str:
    for written, name in column.keys.columns.items():
        if column.header.answers_to(written):
            return name
    if column.source.exported:
        return column.header.name
    if theirs and (theirs.model or theirs.member):
        return theirs.name
    stem, _, last = column.header.key.rpartition("_")
    return _ours(stem) if spelled(last, units_of(_ours(stem))) else _ours(column.header.key)


def _ours(key: str) -> str:
    found = variable_of(key)
    known = (name for name, form in _ALIASES.items() if re.fullmatch(form, key))
    return next(known, found.ours if found and found.theirs == key else key)


def _irradiance_unit_above(column: Column) -> str:
    """The one that the lines above the table give, as in uom:"Wh m-2"."""
    table = column.stamps.table
    form = r"\b([kM]?(?:Wh?|J))(?:/(c?m)(?:\^?2|²)|[ .·](c?m)\^?(?:-2|⁻²))"
    headed = {
        each for header in table.headers for text in header.texts for each in re.findall(form, text)
    }
    said = {
        f"{top}/{one or other}2" for top, one, other in {*re.findall(form, table.preamble)} - headed
    }
    return said.pop() if len(said) == 1 else ""


def _conversion(name: str, column: Column, theirs: Variable | None, notes: Notes) -> Conversion:
    units, header = units_of(name), column.described
    claimed = unit_claimed(header)
    if units == IRRADIANCE and not claimed and not unit_among(header, units):
        header = replace(header, unit=(claimed := _irradiance_unit_above(column)))
    plain = claimed.lower().replace(" ", "").replace("²", "2").replace("^", "")
    if column.source.exported:
        return 1.0, 0.0
    if theirs and not units:
        written = re.search(r"\((.*)\)", header.name)
        return conversion_of(theirs, written[1] if written else None)
    if units == IRRADIANCE and plain in _IRRADIATION and column.cadence:
        return _IRRADIATION[plain] * HOUR / column.cadence, 0.0
    unit = unit_among(header, units)
    if units and claimed and not unit and plain not in _AS_OURS.get(key_of(name).variable, ()):
        notes.warn(
            f"{column.path}: {header.name!r} is in {claimed}, which is not known, and is read as "
            f"{next(iter(units))}. Convert it to one of {', '.join(units)}, or leave it out."
        )
    return conversion(name, unit)
