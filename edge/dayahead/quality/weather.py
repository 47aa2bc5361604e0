"""Weather values that no sensor or model can have meant."""

import numpy as np

from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import DAY
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.samples import sample_median
from dayahead.slots.weather import ClearSky

IRRADIANCE = ("ghi", "dni", "dhi", "direct_horizontal")
_RANGES = {
    **dict.fromkeys(IRRADIANCE, (-50.0, 2000.0)),
    **dict.fromkeys(("temp_air", "temp_air_min", "temp_air_max"), (-90.0, 65.0)),
    "relative_humidity": (-5.0, 120.0),
    "cloud_cover": (-5.0, 105.0),
    "wind_speed": (0.0, 120.0),
    "wind_direction": (-360.0, 360.0),
    "pressure": (300.0, 1150.0),
    "precipitation": (-1.0, 1000.0),
}
_ANY_OTHER = (-1e12, 1e12)
# With more impossible values than this share and count, the others are in the wrong unit too.
MOST_IMPOSSIBLE, MOST_SPIKES = 0.2, 2
# Under a clear sky that gives this much, every sky gives something.
HIGH_SUN_W_M2 = 150.0


def possible_range(name: str) -> tuple[float, float]:
    return _RANGES.get(key_of(name).quantity, _ANY_OTHER)


def is_possible(key: SeriesKey, value: float) -> bool:
    low, high = possible_range(key.variable)
    return low <= value <= high


def screened(name: str, values: FloatArray) -> FloatArray:
    """The values, with impossible ones such as a logger's -9999 made missing."""
    low, high = possible_range(name)
    return np.where((values >= low) & (values <= high), values, np.nan)


def typical_impossible(values: FloatArray, low: float, high: float) -> float | None:
    """The median of the impossible values, if they are so many that the rest are wrong too.

    One value again and again is a logger's mark for a gap, and says nothing against the rest.

    >>> [typical_impossible(np.array(v), 0, 65) for v in ([60, 70.0, 75, 80], [20, -99.0, -99])]
    [75.0, None]
    """
    wrong = values[(values < low) | (values > high)]
    if len(wrong) <= MOST_IMPOSSIBLE * np.count_nonzero(np.nan_to_num(values)):
        return None
    if len(wrong) < np.isfinite(values).sum() and (len(wrong) <= MOST_SPIKES or not np.ptp(wrong)):
        return None
    return float(np.clip(sample_median(wrong), -1e300, 1e300))


def screened_run(run: WeatherRun) -> WeatherRun:
    """The run without its impossible values, and without the columns that have many."""
    found = {n: typical_impossible(v, *possible_range(n)) for n, v in run.values.items()}
    impossible = {name: typical for name, typical in found.items() if typical is not None}
    values = {n: screened(n, v) for n, v in run.values.items() if n not in impossible}
    return run.replacing(values=values, impossible=run.impossible | impossible)


def usable_run(run: WeatherRun, clear_sky: ClearSky) -> WeatherRun:
    """The run without what can't be real. It has no values if it is an outage of the feed.

    No sky lets nothing through. Where `ghi` is zero under a high sun for a whole day, the feed
    has filled a gap with zeros, and its other values from then are not believed either.
    """
    run = screened_run(run)
    values, impossible = run.values, run.impossible
    for name in (name for name in values if key_of(name).variable == "ghi"):
        clear = clear_sky(name, run.times.astype(np.int64))
        high = np.flatnonzero(
            np.isfinite(values[name]) & (False if clear is None else clear > HIGH_SUN_W_M2)
        )
        for day in np.split(high, np.flatnonzero(np.diff(run.times[high]) > DAY / 4) + 1):
            if len(day) >= 2 and (values[name][day] <= 0).all():
                blank = np.abs(run.times - run.times[day].mean()) <= DAY / 2
                source = key_of(name).source
                for other in (other for other in values if key_of(other).source == source):
                    values[other][blank] = np.nan
                if not (values[name] > 0).any():
                    values[name][:], impossible[name] = np.nan, 0.0
    values = {name: column for name, column in values.items() if np.isfinite(column).any()}
    all_zero = not any(np.nan_to_num(column).any() for column in values.values())
    # A lone variable may well be zero throughout: no rain, or no cloud.
    if all_zero and (len(values) > 1 or any(key_of(n).variable == "ghi" for n in values)):
        values = {}
    return WeatherRun(issued=run.issued, times=run.times, values=values, impossible=impossible)
