"""Open-Meteo's names for its variables, members and models, and ours."""

import re
from typing import NamedTuple, TypeVar

from dayahead.basics.units import Conversion, conversion

_LAYERS = ("", "_low", "_mid", "_high")
# Of two that give the same variable of ours, the first is used.
_INSTANT = {
    "temperature_2m": "temp_air",
    "relative_humidity_2m": "relative_humidity",
    "relativehumidity_2m": "relative_humidity",
    **{f"cloud{gap}cover{at}": f"cloud_cover{at}" for gap in ("_", "") for at in _LAYERS},
    **{
        f"wind{gap}{part}_{metres}m": f"wind_{part}" + f"_{metres}m" * (metres != 10)
        for gap in ("_", "")
        for part in ("speed", "direction")
        for metres in (10, 80, 100, 120, 180, 200)
    },
    "surface_pressure": "pressure",
    "pressure_msl": "pressure",
    "snow_depth": "snow_depth",
}
_RADIATION = {
    "shortwave_radiation": "ghi",
    "direct_radiation": "direct_horizontal",
    "diffuse_radiation": "dhi",
    "direct_normal_irradiance": "dni",
    "global_tilted_irradiance": "poa_global",
}
SUMS = {"precipitation": "precipitation", "rain": "precipitation", "snowfall": "snowfall"}
_PRECEDING = _RADIATION | SUMS
HOURLY = _PRECEDING | _INSTANT | {f"{theirs}_instant": ours for theirs, ours in _RADIATION.items()}
DAILY = {
    "temperature_2m_min": "temp_air_min",
    "temperature_2m_max": "temp_air_max",
    "precipitation_sum": "precipitation",
    "rain_sum": "precipitation",
    "snowfall_sum": "snowfall",
    "cloud_cover_mean": "cloud_cover",
    "shortwave_radiation_sum": "ghi",
}
# New models come all the time, so none is listed. These words make another variable instead.
_NO_MODEL = (
    r"(\d+(m|hPa)|low|mid|high|min|max|mean|sum|dominant|instant|clear_sky|probability|hours"
    r"|height|water|spread|anomaly|efi|sot\d*|type|previous)(_|$)"
)
# Ours are cm of snowfall and m of depth, as theirs are unless inches are asked for.
_SNOW_UNITS = {
    "snowfall": {"cm": 1.0, "inch": 2.54},
    "snow_depth": {"m": 1.0, "ft": 0.3048, "inch": 0.0254},
}


Key = TypeVar("Key")


class Variable(NamedTuple):
    """One that is `preceding` is the mean or sum of the interval before its stamp."""

    theirs: str
    ours: str
    preceding: bool
    member: str = ""
    model: str = ""

    @property
    def name(self) -> str:
        source = "_".join(filter(None, [self.member, self.model]))
        return f"{self.ours}.{source}" if source else self.ours


def variable_of(column: str, known: dict[str, str] = HOURLY | DAILY) -> Variable | None:
    """
    >>> variable_of("cloud_cover_low_member03_icon_eu_eps").name
    'cloud_cover_low.member03_icon_eu_eps'
    >>> variable_of("precipitation_probability_gfs_global") is None
    True
    """
    fitting = [theirs for theirs in known if f"{column}_".startswith(f"{theirs}_")]
    if not fitting:
        return None
    theirs = max(fitting, key=len)
    rest = re.fullmatch(r"(?:_(member\d+))?(?:_([a-z]\w{0,39}))?", column[len(theirs) :], re.ASCII)
    if not rest or re.match(_NO_MODEL, rest[2] or ""):
        return None
    return Variable(theirs, known[theirs], theirs in _PRECEDING, rest[1] or "", rest[2] or "")


def conversion_of(variable: Variable, unit: str | None) -> Conversion:
    """Raises ValueError for a unit that the variable can't be in."""
    if variable.theirs == "shortwave_radiation_sum":
        return 1e6 / 86400, 0.0  # from MJ/m² in the day
    if variable.ours in _SNOW_UNITS:
        return _SNOW_UNITS[variable.ours].get(unit or "", 1.0), 0.0
    return conversion(variable.ours, unit or ("km/h" if "speed" in variable.ours else None))


def alike_in_naming(columns: dict[Key, Variable]) -> dict[Key, Variable]:
    """Either all columns name their model, or none does. Any other suffix is no model's."""
    if all(each.model for each in columns.values()):
        return columns
    return {key: each for key, each in columns.items() if not each.model}
