"""Units as equipment and files spell them, and how to convert them to ours."""

import re

from dayahead.basics.series import column_of, key_of
from dayahead.basics.text import did_you_mean

# For each quantity, ours first: a spelling, and the factor and offset that turn it into ours.
Conversion = tuple[float, float]


def _scaled(factors: dict[str, float]) -> dict[str, Conversion]:
    return {unit: (factor, 0.0) for unit, factor in factors.items()}


POWER = _scaled({"kW": 1, "W": 1e-3, "MW": 1e3})
ENERGY = _scaled({"kWh": 1, "Wh": 1e-3, "MWh": 1e3})
IRRADIANCE = _scaled({"W/m²": 1, "kW/m²": 1e3})
TEMPERATURE = {"°C": (1.0, 0.0), "°F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
SPEED = _scaled({"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600})
PRESSURE = _scaled({"hPa": 1, "Pa": 0.01, "kPa": 10, "inHg": 33.8639, "mmHg": 1.33322})
PERCENT = _scaled({"%": 1, "fraction": 100, "okta": 12.5})
_QUANTITIES = {
    "power|limit|meter@.*_kw": POWER,
    "meter@battery_soc": _scaled({"%": 1, "fraction": 100}),
    "meter@throttled": _scaled({"fraction": 1, "%": 0.01}),
    "energy": ENERGY,
    "availability": _scaled({"fraction": 1, "%": 0.01}),
    "ghi|dni|dhi|direct_horizontal": IRRADIANCE,
    "temp_.*": TEMPERATURE,
    "wind_speed.*": SPEED,
    "wind_direction.*": _scaled({"°": 1}),
    "pressure": PRESSURE,
    "relative_humidity|cloud_cover": PERCENT,
    "precipitation": _scaled({"mm": 1, "cm": 10, "in": 25.4}),
}
_SPELLINGS = {
    "c": "°c", "degc": "°c", "celsius": "°c", "ºc": "°c", "f": "°f", "degf": "°f", "ºf": "°f",
    "fahrenheit": "°f", "kelvin": "k", "kmh": "km/h", "kph": "km/h", "mp/h": "mph", "mps": "m/s",
    "ms": "m/s", "knot": "kn", "knots": "kn", "kt": "kn", "mbar": "hpa", "mb": "hpa", "inch": "in",
    "w/m2": "w/m²", "w/m^2": "w/m²", "wpm2": "w/m²", "wm2": "w/m²", "kw/m2": "kw/m²", "deg": "°",
    "degrees": "°", "percent": "%", "watt": "w", "watts": "w",
}  # fmt: skip


def spelled(unit: str, units: dict[str, Conversion]) -> str | None:
    """The usual spelling of one of these units, if this is one.

    >>> spelled("KWH", ENERGY), spelled("degF", TEMPERATURE), spelled("V", POWER)
    ('kWh', '°F', None)
    """
    plain = unit.strip().lower().replace(" ", "")
    return next((name for name in units if name.lower() == _SPELLINGS.get(plain, plain)), None)


def units_of(series: str) -> dict[str, Conversion]:
    variable = key_of(series).variable
    return next(
        (units for names, units in _QUANTITIES.items() if re.fullmatch(names, variable)), {}
    )


def conversion(series: str, unit: str | None) -> Conversion:
    """Raises ValueError for a unit that the series can't be in. An unknown series takes any.

    >>> conversion("power", "W")
    (0.001, 0.0)
    """
    if not unit or not (units := units_of(series)):
        return 1.0, 0.0
    if name := spelled(unit, units):
        return units[name]
    hint = '. For a counter, set series = "energy"' if spelled(unit, ENERGY) else ""
    raise ValueError(
        f"{column_of(series)} can't be in {unit}{did_you_mean(unit, list(units))}. "
        f"Allowed: {', '.join(units)}{hint}"
    )
