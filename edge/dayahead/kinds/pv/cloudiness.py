"""The clear-sky index, for weather feeds that have no irradiance."""

import numpy as np

from dayahead.numerics.arrays import FloatArray, clipped

# Added to clear-sky irradiance before dividing by it, which keeps the index sane at dawn.
DAWN_W_M2 = 10.0

OVERCAST_LOSS, COVER_EXPONENT = 0.75, 3.4
# In °C^-0.5, for places inland; and the share of extraterrestrial light that a clear sky passes.
HARGREAVES_COEFFICIENT, CLEAR_TRANSMITTANCE = 0.16, 0.75
DARKEST_INDEX = 0.2
# Ours, not Hargreaves': heavy rain takes this share off, and most of it by this many mm.
RAIN_LOSS, RAIN_MM = 0.35, 3.0


def kasten_czeplak_index(cloud_cover: FloatArray) -> FloatArray:
    """The clear-sky index from cloud cover in % (Kasten and Czeplak 1980).

        index = 1 - 0.75 (cover / 100) ** 3.4

    >>> kasten_czeplak_index(np.array([0.0, 50, 100, np.nan])).round(3)
    array([1.   , 0.929, 0.25 ,   nan])
    """
    return 1 - OVERCAST_LOSS * clipped(cloud_cover / 100, 0, 1) ** COVER_EXPONENT


def hargreaves_index(
    temp_air_min: FloatArray, temp_air_max: FloatArray, precipitation: FloatArray
) -> FloatArray:
    """The clear-sky index from the day's range in °C (Hargreaves and Samani 1982).

        daily irradiation = 0.16 sqrt(max - min) extraterrestrial irradiation

    Clear skies widen the range. Rain, in mm for each slot of the day, lowers the index further.

    >>> hargreaves_index(np.array([10.0]), np.array([19.0]), np.array([0.0])).round(2)
    array([0.64])
    """
    spread = np.sqrt(np.maximum(temp_air_max - temp_air_min, 0))
    index = clipped(HARGREAVES_COEFFICIENT / CLEAR_TRANSMITTANCE * spread, DARKEST_INDEX, 1.0)
    return index * (1 - RAIN_LOSS * np.tanh(np.nansum(precipitation) / RAIN_MM))
