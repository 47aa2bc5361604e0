"""Weather values that no sensor or model can have meant."""

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.slots.weather import base_name

IRRADIANCE = ("ghi", "dni", "dhi", "direct_horizontal")
_RANGES = {
    **dict.fromkeys(IRRADIANCE, (-50.0, 2000.0)),
    "temp_air": (-90.0, 65.0),
    "relative_humidity": (-5.0, 120.0),
    "cloud_cover": (-5.0, 105.0),
    "wind_speed": (0.0, 120.0),
    "wind_direction": (-360.0, 360.0),
    "pressure": (300.0, 1150.0),
    "precipitation": (-1.0, 1000.0),
}
_ANY_OTHER = (-1e12, 1e12)


def possible_range(name: str) -> tuple[float, float]:
    return _RANGES.get(base_name(name), _ANY_OTHER)


def screened(name: str, values: FloatArray) -> FloatArray:
    """The values, with impossible ones such as a logger's -9999 made missing."""
    low, high = possible_range(name)
    return np.where((values >= low) & (values <= high), values, np.nan)
