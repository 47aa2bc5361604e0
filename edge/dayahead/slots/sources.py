"""Make one series of a variable that comes from several stations or providers."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat

from dayahead.basics.series import MAIN, SeriesKey, key_of
from dayahead.numerics.arrays import FloatArray, filled, known_mean
from dayahead.slots.weather import Weather, plain

FEWEST_MEMBERS = 3
# Enough for a source that training left out to stand in once all the others are lost.
_LAST_RESORT = 1e-9
# Sobhani's geometric mean is of degrees Fahrenheit, which are nearly always positive.
# °C plus this is proportional to °F.
_FAHRENHEIT_ZERO = 160 / 9
# Smaller values count as this in a geometric mean, so that they have a logarithm.
_SMALLEST_FACTOR = 0.1


class Mix(BaseModel):
    """Each source's weight. With `side_by_side`, the models also see the sources side by side."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, populate_by_name=True, serialize_by_alias=True
    )

    weights: dict[str, NonNegativeFloat] = {}
    geometric: bool = False
    side_by_side: bool = Field(False, alias="apart")
    rule: str = "mean"

    def of(self, variable: str, sources: Weather) -> FloatArray:
        """The sources as one virtual station, in the variable's unit (Sobhani 2020, section 2).

            arithmetic  sum(w * x)
            geometric   product(x^w)    (equation 8, which has equal weights)

        Slot by slot, the weights w of the sources that are present sum to one. Angles, in
        degrees, are averaged as unit vectors.

        >>> sources = {"t.a": np.array([10.0, np.nan]), "t.b": np.array([20.0, 20.0])}
        >>> Mix(weights={"t.a": 0.75, "t.b": 0.25}).of("t", sources).round(3)
        array([12.5, 20. ])
        """
        table = np.array([*sources.values()])
        weights = np.array([[self.weights.get(name, 0) + _LAST_RESORT] for name in sources])
        if key_of(variable).is_angle:
            east, north = (known_mean(f(np.radians(table)), 0, weights) for f in (np.sin, np.cos))
            return np.degrees(np.arctan2(east, north)) % 360
        if self.geometric:
            zero = _FAHRENHEIT_ZERO if key_of(variable).is_temperature else 0
            logs = np.log(np.maximum(table + zero, _SMALLEST_FACTOR))
            return np.exp(known_mean(logs, 0, weights)) - zero
        return known_mean(table, 0, weights)


def by_variable(weather: Weather) -> dict[str, Weather]:
    """The sources of each variable that has any."""
    found: dict[str, Weather] = {}
    for name in sorted(weather):
        if (key := key_of(name)).source and not key.is_ensemble_member:
            found.setdefault(key.variable, {})[name] = weather[name]
    for variable in found.keys() & weather.keys():
        found[variable][SeriesKey(variable, MAIN).name] = weather[variable]
    return found


def mixed(weather: Weather, mixes: Mapping[str, Mix]) -> Weather:
    """Each variable under its plain name. A lost source's own column takes the mix's values."""
    found, result = by_variable(weather), dict(weather)
    for variable, sources in found.items():
        result[variable] = mixes.get(variable, Mix()).of(variable, sources)
    for variable in (
        variable for variable in mixes if mixes[variable].side_by_side and variable in result
    ):
        for name in mixes[variable].weights:
            result[name] = filled(
                found.get(variable, {}).get(name, result[variable]), result[variable]
            )
    return result


def member_weathers(weather: Weather, driver: str) -> list[Weather]:
    """The weather as each member of an ensemble has it, or else as each source of `driver` has."""
    # A kind with no driver goes by every variable.
    keys = [key for key in map(key_of, weather) if key.source and driver in ("", key.quantity)]
    sources = sorted({key.source for key in [k for k in keys if k.is_ensemble_member] or keys})
    return [
        plain(weather)
        | {
            key.variable: filled(weather[key.name], weather.get(key.variable, np.nan))
            for key in keys
            if key.source == source
        }
        for source in (sources if len(sources) >= FEWEST_MEMBERS else ())
    ]
