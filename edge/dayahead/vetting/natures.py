"""What is known of each variable before any of its values have come."""

from typing import NamedTuple

from dayahead.basics.series import BATTERY_SOC, NEIGHBOUR, THROTTLED
from dayahead.facts.inputs import Input


class OtherUnit(NamedTuple):
    """A value in this unit is `factor` times the right one, plus `offset`."""

    name: str
    factor: float
    offset: float = 0.0


class Nature(NamedTuple):
    """How a variable's daily mean may move, and the units that it is mistaken for.

    `least_spread` is in its own unit if it is `additive`, and else a logarithm. It is zero for what
    comes and goes, such as rain. `whole` is the value of a share that is complete.
    """

    least_spread: float = 0.0
    additive: bool = False
    whole: float = 0.0
    units: tuple[OtherUnit, ...] = ()
    follows_sun: bool = False
    # Whether most days have their highs and lows at the same hours.
    cyclic: bool = False


_IRRADIANCE = Nature(
    follows_sun=True,
    units=(
        OtherUnit("kW/m²", 1e-3),
        OtherUnit("MJ/m² an hour", 3.6e-3),
        OtherUnit("J/m² an hour", 3600),
    ),
)
_POWER_UNITS = OtherUnit("MW", 1e-3), OtherUnit("W", 1e3)
_SPEEDS = OtherUnit("km/h", 3.6), OtherUnit("knots", 1.944), OtherUnit("mph", 2.237)
_FRACTION = (OtherUnit("fractions of one", 0.01),)
_TEMPERATURE = Nature(
    3.0, True, units=(OtherUnit("°F", 1.8, 32), OtherUnit("kelvin", 1, 273.15)), cyclic=True
)
_NATURES = {
    **dict.fromkeys(("ghi", "dni", "dhi", "direct_horizontal"), _IRRADIANCE),
    "dew_point": _TEMPERATURE._replace(cyclic=False),
    "pressure": Nature(5.0, True, units=(OtherUnit("Pa", 100), OtherUnit("kPa", 0.1))),
    "relative_humidity": Nature(13.0, True, 100, _FRACTION, cyclic=True),
    "cloud_cover": Nature(whole=100, units=(*_FRACTION, OtherUnit("oktas", 0.08))),
    "wind_speed": Nature(0.25, units=_SPEEDS),
    "precipitation": Nature(),
    BATTERY_SOC: Nature(whole=100, units=_FRACTION),
    THROTTLED: Nature(whole=1),
    NEIGHBOUR: Nature(),
}
# A load may well fall to a tenth over a holiday.
_BESIDE = Nature(0.6, units=_POWER_UNITS)
_OTHER = Nature(0.2)


def nature_of(of: Input, has_nights: bool) -> Nature:
    key = of.key
    if of.role == "provider":
        spread = 0 if has_nights else 0.4
        return Nature(spread, units=_POWER_UNITS, follows_sun=has_nights)
    if key.is_angle or key.is_snow:
        return Nature()
    if key.is_temperature:
        return _TEMPERATURE
    if "cloud_cover" in key.variable:
        return _NATURES["cloud_cover"]
    return _NATURES.get(key.quantity, _BESIDE if of.role == "beside" else _OTHER)
