"""The names of the series that a site reads."""

# The series that are about the plant. One inverter's part is `power_kw@source` or
# `energy_kwh@source`.
METER, COUNTER, LIMIT, AVAILABLE = PLANT_SERIES = "power_kw", "energy_kwh", "limit_kw", "available"
# What payloads and files call the meter of a price.
PRICE = "price"
# Another plant's meter is observed like weather, as `neighbour.<id>`.
NEIGHBOUR = "neighbour"

# What is measured beside the meter, to tell what the plant could make. The prefix keeps these
# apart from weather, which may well have a variable `load_kw`. A part adds `@source` here too.
_BESIDE = "meter@"
BATTERY, LOAD, GRID, BATTERY_SOC, THROTTLED = BESIDE_METER = tuple(
    _BESIDE + column for column in ("battery_kw", "load_kw", "grid_kw", "battery_soc", "throttled")
)
# These say how things stand. Like a limit, they hold until they change.
STATES = BATTERY_SOC, THROTTLED


def is_metered(name: str) -> bool:
    return name.partition("@")[0] in (METER, COUNTER)


def is_weather(name: str) -> bool:
    """Of a series that is read: whether it is observed weather, or a neighbour."""
    return name not in PLANT_SERIES and "@" not in name


def column_of(series: str) -> str:
    """What payloads and files call it.

    >>> column_of(BATTERY), column_of(LIMIT)
    ('battery_kw', 'limit_kw')
    """
    return series.removeprefix(_BESIDE)


def beside_meter(name: str) -> str | None:
    """Which of `BESIDE_METER` this is, or is a part of."""
    series = "@".join(name.split("@")[:2])
    return series if series in BESIDE_METER else None
