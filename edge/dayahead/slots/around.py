"""Reduce the points around a plant to a few columns, since weather models misplace clouds.

A point's column is named by its bearing, as `ghi.ne`, or with a source as `ghi.ne_icon`.
"""

import math

import numpy as np

from dayahead.basics.series import OF_THE_RING, SeriesKey, key_of
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray, IntArray, filled, known_mean
from dayahead.slots.weather import Weather

# Each point's steps to the east and to the north. They lie on a square, as a model's grid does.
POINTS = {
    "n": (0, 1), "ne": (1, 1), "e": (1, 0), "se": (1, -1),
    "s": (0, -1), "sw": (-1, -1), "w": (-1, 0), "nw": (-1, 1),
}  # fmt: skip
# With fewer, the middle among them, there is a mean and no more.
FEWEST_POINTS = 5
KM_A_DEGREE = 111.2


def places_around(latitude: float, longitude: float, km: float) -> dict[str, tuple[float, float]]:
    """Each point's latitude and longitude.

    >>> places_around(60.0, 179.9, 25.0)["ne"]
    (60.2248, -179.6504)
    """
    north = km / KM_A_DEGREE
    east = north / max(math.cos(math.radians(latitude)), 0.05)
    return {
        point: (
            round(min(max(latitude + y * north, -90), 90), 4),
            round((longitude + x * east + 180) % 360 - 180, 4),
        )
        for point, (x, y) in POINTS.items()
    }


def at_point(name: str, point: str) -> str:
    """
    >>> at_point("ghi", "ne"), at_point("ghi.icon", "ne")
    ('ghi.ne', 'ghi.ne_icon')
    """
    key = key_of(name)
    return SeriesKey(key.variable, f"{point}_{key.source}" if key.source else point).name


def point_of(name: str) -> tuple[str, str]:
    """The point, which is empty for the middle; and the name that the column would have there.

    >>> point_of("ghi.ne_icon"), point_of("ghi.ncep_gfs")
    (('ne', 'ghi.icon'), ('', 'ghi.ncep_gfs'))
    """
    key = key_of(name)
    point, _, source = key.source.partition("_")
    return (point, SeriesKey(key.variable, source).name) if point in POINTS else ("", name)


def reduced(run: WeatherRun) -> WeatherRun:
    """With each variable's mean over the points in its place, and how `ghi` varies among them.

    Each hour goes by the points that it has. The variation is the mean of the sources'. A run with
    no points comes back as it is.
    """
    groups: dict[str, dict[str, FloatArray]] = {}
    for name, column in run.values.items():
        point, middle = point_of(name)
        groups.setdefault(middle, {})[point] = column
    values, variations = Weather(), []
    for name, points in groups.items():
        variable, table = key_of(name).variable, np.array([*points.values()])
        if [*points] == [""] or key_of(name).is_angle:
            values |= {name: points[""]} if "" in points else {}
            continue
        values[name] = known_mean(table)
        # Whole percents stay whole, or a nearly clear day would pass for fractions of one.
        if "cloud_cover" in variable and not (table % 1 > 0).any():
            values[name] = values[name].round()
        if variable == "ghi":
            variations.append(_variation(table, np.array([POINTS.get(p, (0, 0)) for p in points])))
    if variations and np.isfinite(mean := known_mean(np.array(variations))).any():
        values |= dict(zip(OF_THE_RING, mean, strict=True))
    return run.replacing(values=values)


def _variation(table: FloatArray, steps: IntArray) -> FloatArray:
    """The rows of `OF_THE_RING`, from a row for each point."""
    apart, known = table - known_mean(table), np.isfinite(table)
    slopes = steps.T @ filled(apart, 0) / np.maximum(steps.T**2 @ known, 1)
    found = np.vstack([np.sqrt(known_mean(apart**2)), slopes])
    return np.where(known.sum(axis=0) >= FEWEST_POINTS, found, np.nan)
