"""The key of a series, and the variables that are about the plant and not the weather."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

METER, COUNTER, LIMIT, AVAILABLE = PLANT_SERIES = "power_kw", "energy_kwh", "limit_kw", "available"
# What payloads and files call the meter of a price.
PRICE = "price"
# Another plant's meter is observed like weather, with that plant's id as the source.
NEIGHBOUR = "neighbour"
# The source that a weather variable without one takes, when it has others beside it.
MAIN = "main"

# How irradiance varies among the points around a plant: its standard deviation, and its rise with
# each point to the east and to the north.
OF_THE_RING = "ghi_spread", "ghi_eastward", "ghi_northward"

# The rise of the snow's depth in cm an hour, which we add to a run that has no snowfall.
SNOW_GAIN = "snow_gain"
# The first two are in cm and in m. Other names for snow are in units that we don't know.
SNOW = "snowfall", "snow_depth", SNOW_GAIN

# What is measured beside the meter, to tell what the plant could make. The prefix keeps these
# apart from weather, which may well have a variable `load_kw`.
_BESIDE = "meter@"
BATTERY, LOAD, GRID, BATTERY_SOC, THROTTLED = BESIDE_METER = tuple(
    _BESIDE + column for column in ("battery_kw", "load_kw", "grid_kw", "battery_soc", "throttled")
)
# These say how things stand. Like a limit, they hold until they change.
STATES = BATTERY_SOC, THROTTLED

# Whole words, so that `bidirectional_flow` is no angle, and `snowdon_level` no snow.
_ANGLE = re.compile(r"(?<![a-z])(wind)?direction(?![a-z])")
_SNOW = re.compile(r"(?<![a-z])snow(fall|depth)?(?![a-z])")
_TEMPERATURE = re.compile(r"temp(erat[a-z]*|[cf])?(?![a-z])")
_HEIGHT = re.compile(r"_\d+m$")
_ENSEMBLE_MEMBER = re.compile(r"member\d+(_.*)?")


class SeriesKey(NamedTuple):
    """What a series measures, and where it comes from.

    Only the `variable` decides how values are treated. The other two are users' own text: `source`
    is the station or weather model behind a weather variable, and `part` is the inverter, phase or
    device behind one of the plant's.
    """

    variable: str
    source: str = ""
    part: str = ""

    @property
    def name(self) -> str:
        """The key as it is stored and published, and as a column of weather."""
        name = f"{self.variable}.{self.source}" if self.source else self.variable
        return f"{name}@{self.part}" if self.part else name

    @property
    def quantity(self) -> str:
        """The variable without a height: `wind_speed` for `wind_speed_100m`."""
        return _HEIGHT.sub("", self.variable)

    @property
    def is_weather(self) -> bool:
        """Whether it is weather, or a neighbour."""
        return bool(self.source) or not (self.variable in PLANT_SERIES or self.is_beside_meter)

    @property
    def is_power(self) -> bool:
        return self.variable == METER and not self.source

    @property
    def is_counter(self) -> bool:
        return self.variable == COUNTER and not self.source

    @property
    def is_metered(self) -> bool:
        return self.is_power or self.is_counter

    @property
    def is_setting(self) -> bool:
        """Whether it is a limit or an availability, which is a command and no reading."""
        return self.variable in (LIMIT, AVAILABLE) and not self.source

    @property
    def is_beside_meter(self) -> bool:
        return self.variable.startswith(_BESIDE)

    @property
    def is_power_beside(self) -> bool:
        return self.is_beside_meter and self.variable not in STATES

    @property
    def is_angle(self) -> bool:
        return bool(_ANGLE.search(self.variable))

    @property
    def is_snow(self) -> bool:
        return bool(_SNOW.search(self.variable))

    @property
    def is_temperature(self) -> bool:
        return bool(_TEMPERATURE.match(self.variable))

    @property
    def is_ensemble_member(self) -> bool:
        """Members such as `ghi.member01` serve as scenarios, and are no sources of their own."""
        return bool(_ENSEMBLE_MEMBER.fullmatch(self.source))


@lru_cache(maxsize=2048)
def key_of(name: str) -> SeriesKey:
    """The key with this name. Nothing else takes a name apart.

    >>> key_of("ghi.icon")
    SeriesKey(variable='ghi', source='icon', part='')
    >>> key_of("meter@load_kw@house/l1.total")
    SeriesKey(variable='meter@load_kw', source='', part='house/l1.total')
    """
    prefix = _BESIDE if name.startswith(_BESIDE) else ""
    whole, _, part = name.removeprefix(prefix).partition("@")
    variable, _, source = whole.partition(".")
    # A name that ends in its dot has no source, and must not turn into another name.
    return SeriesKey(prefix + (variable if source else whole), source, part)


def included_series(what: str) -> str:
    """The series of something that `meter.includes` names.

    >>> included_series("battery") == BATTERY, included_series("charger")
    (True, 'meter@charger_kw')
    """
    return f"{_BESIDE}{what}_kw"


def beside_meter_among(names: Iterable[str]) -> list[str]:
    """Those that any site may have, in their usual order, and then a load's own parts."""
    found = {name for name in names if key_of(name).is_beside_meter}
    return [name for name in BESIDE_METER if name in found] + sorted(found - {*BESIDE_METER})


def column_of(variable: str) -> str:
    """What payloads and files call one of the plant's variables.

    >>> column_of(BATTERY), column_of(LIMIT)
    ('battery_kw', 'limit_kw')
    """
    return variable.removeprefix(_BESIDE)
