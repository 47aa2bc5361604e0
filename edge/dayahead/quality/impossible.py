"""Readings that can't be real: which they are, and what so many of them may mean."""

from typing import NamedTuple

from dayahead.basics.timeline import HOUR
from dayahead.facts import BATTERY_SOC, THROTTLED, column_of
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.numerics.samples import sample_median
from dayahead.site import Site

HIGHEST_KW = 1e10
_RANGES = {THROTTLED: (0.0, 1.0), BATTERY_SOC: (0.0, 110.0)}
# Beyond this many capacities, it is the unit that is wrong, and not the capacity.
MOST_GROWTH = 20.0
# It takes impossible readings in this much of two days to name a cause.
LEAST_SECONDS = 2 * HOUR


class Cause(NamedTuple):
    """What seems to be wrong with a site file, and the key that settles it."""

    name: str
    text: str


NET_METER = Cause(
    "load",
    "readings fall below zero at night, as a net meter's do. If the load is in the reading, set "
    'meter.includes = ["load"], and give load_kw',
)


def possible_beside(series: str) -> tuple[float, float]:
    return _RANGES.get(series, (-HIGHEST_KW, HIGHEST_KW))


def beside_problem(series: str, value: float) -> str | None:
    low, high = possible_beside(series)
    if low <= value <= high:
        return None
    wanted = {THROTTLED: "0 or 1", BATTERY_SOC: "a percentage"}.get(series, "in kW")
    return f"{column_of(series)} is {value:g}, but must be {wanted}"


def advice_on(site: Site, value_kw: float) -> str:
    """For one impossible reading of a plant."""
    if value_kw < 0:
        return 'make generation positive; or for a net meter, set meter.includes = ["load"]'
    if value_kw < MOST_GROWTH * (site.site.capacity_kw or 0):
        return "if the plant has grown, raise site.capacity_kw"
    return "check the unit, which must come to kW"


def cause_of_impossible(site: Site, values_kw: FloatArray, dark: BoolArray) -> Cause | None:
    """From one impossible reading for each slot of the last two days that had any."""
    least, below = LEAST_SECONDS / site.timeline.step, values_kw < 0
    if (below & dark).sum() >= least and "load" not in site.meter.includes:
        return NET_METER
    if below.sum() >= least and "battery" not in site.meter.includes:
        return Cause(
            "sign",
            "readings fall far below zero by day. Give generation as positive; or if a battery or "
            "a load is in the reading, set meter.includes",
        )
    if (~below).sum() >= least:
        usual = float(sample_median(values_kw[~below]))
        return Cause(
            "capacity",
            f"readings reach {usual:,.6g} kW, and capacity_kw is {site.site.capacity_kw:g}: "
            f"{advice_on(site, usual)}",
        )
    return None
