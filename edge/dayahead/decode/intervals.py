"""Weather services give instants, or sums up to a stamp. Ours are means from a stamp on."""

from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.basics.units import conversion
from dayahead.decode.values import finite_number
from dayahead.numerics.arrays import FloatArray, filled

Columns = dict[str, FloatArray]
# When a reply was made, if it says; its intervals' starts; and their values.
Reply = tuple[float | None, FloatArray, Columns]


def column_of(name: str, cells: Any, unit: str | None = None) -> FloatArray:
    """A list of numbers and nulls, in our unit."""
    try:
        factor, offset = conversion(name, unit)
    except ValueError as error:
        raise MessageError(str(error)) from None
    values = [np.nan if cell is None else finite_number(cell, name) for cell in cells]
    return np.array(values, float) * factor + offset


def columns_of(rows: list[dict[str, Any]], names: dict[str, str], units: dict[str, str]) -> Columns:
    return {
        ours: column_of(ours, [row.get(theirs) for row in rows], units.get(ours))
        for theirs, ours in names.items()
    }


def as_intervals(
    times: FloatArray, instants: Columns, preceding: Columns, following: Columns | None = None
) -> tuple[FloatArray, Columns]:
    """
    >>> as_intervals(np.array([10.0, 20]), {"t": np.array([1.0, 3])}, {"ghi": np.array([5.0, 7])})
    (array([ 0., 10., 20.]), {'t': array([nan,  2.,  3.]), 'ghi': array([ 5.,  7., nan])})
    """
    if not len(times) or (np.diff(times) <= 0).any():
        raise MessageError("the reply's times must rise")
    columns = {name: np.append(np.nan, _between(name, values)) for name, values in instants.items()}
    columns |= {name: np.append(values, np.nan) for name, values in preceding.items()}
    columns |= {name: np.append(np.nan, values) for name, values in (following or {}).items()}
    starts = np.append(times[0] - (times[1] - times[0] if len(times) > 1 else HOUR), times)
    first = 0 if any(np.isfinite(values[0]) for values in columns.values()) else 1
    return starts[first:], {n: v[first:] for n, v in columns.items() if np.isfinite(v).any()}


def _between(name: str, values: FloatArray) -> FloatArray:
    change = filled(np.diff(values, append=np.nan), 0.0)
    if key_of(name).is_angle:
        return (values + ((change + 180) % 360 - 180) / 2) % 360
    return values + change / 2
