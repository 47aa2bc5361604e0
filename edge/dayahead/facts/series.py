"""The names of the series that a site reads."""

# The series that are about the plant. Any other name is an observed weather variable.
# One inverter's part is `power_kw@source` or `energy_kwh@source`.
METER, COUNTER, LIMIT, AVAILABLE = PLANT_SERIES = "power_kw", "energy_kwh", "limit_kw", "available"
# What payloads and files call the meter of a price.
PRICE = "price"
# Another plant's meter is observed like weather, as `neighbour.<id>`.
NEIGHBOUR = "neighbour"


def is_metered(name: str) -> bool:
    return name.partition("@")[0] in (METER, COUNTER)
