"""Take what the meter includes out of a reading, and tell when the plant was held down."""

from collections.abc import Mapping, Sequence

import numpy as np

from dayahead.basics.series import included_series
from dayahead.facts import BATTERY, BATTERY_SOC, GRID, LOAD, METER, THROTTLED
from dayahead.numerics.arrays import BoolArray, FloatArray, filled
from dayahead.site import Site

# A slot counts as held down if it was for this share of its time.
THROTTLED_SHARE = 0.1
# A controller holds the grid's power to within this share of capacity, and of a cap.
CONTROL_TOLERANCE, CAP_TOLERANCE = 0.01, 0.02
# With a battery or a load in it, a reading may lie this many capacities beyond the plant's range.
BATTERY_REACH, LOAD_REACH = 10.0, 1000.0


def readable_kw(site: Site, lowest_kw: float, highest_kw: float) -> tuple[float, float]:
    """What the meter can really read, from what the series itself can be."""
    capacity, includes = site.site.capacity_kw or 0, site.meter.includes
    battery = BATTERY_REACH * capacity * ("battery" in includes)
    return lowest_kw - battery - LOAD_REACH * capacity * ("load" in includes), highest_kw + battery


def own_power(
    site: Site, means: Mapping[str, FloatArray], count: int, includes: Sequence[str] | None = None
) -> FloatArray:
    """The plant's generation, or a load's consumption. NaN where a part of the sum is missing.

    `includes` is for a day on which `meter.includes` may have been another than now.
    """
    power = means.get(METER, np.full(count, np.nan))
    sign = -1 if site.site.kind == "load" else 1
    for what in dict.fromkeys(site.meter.includes if includes is None else includes):
        power = power + sign * means.get(included_series(what), np.nan)
    return power


def throttled(site: Site, means: Mapping[str, FloatArray], power: FloatArray) -> BoolArray:
    """Where `power` is only a lower bound. A flag has the last word, in the slots that have one."""
    flag = means.get(THROTTLED, power * np.nan)
    found = np.where(np.isfinite(flag), flag >= THROTTLED_SHARE, _at_the_cap(site, means, power))
    return found & np.isfinite(power)


def exported(site: Site, means: Mapping[str, FloatArray], power: FloatArray) -> FloatArray:
    """By the grid's meter, or else `power` less whatever is known to stay on site."""
    load, battery = (filled(means.get(name, power * np.nan), 0) for name in (LOAD, BATTERY))
    return filled(-_grid(site, means, power), power - load - battery)


def _grid(site: Site, means: Mapping[str, FloatArray], power: FloatArray) -> FloatArray:
    grid = means.get(GRID, power * np.nan)
    at_the_grid = set(site.meter.includes) == {"battery", "load"}
    return filled(grid, -means.get(METER, power * np.nan)) if at_the_grid else grid


def _at_the_cap(site: Site, means: Mapping[str, FloatArray], power: FloatArray) -> BoolArray:
    """Export is at its limit, and no battery could take more.

    With the grid's power and a state of charge, but no limit given, the limit is taken as zero.
    """
    battery, charge = (means.get(name, power * np.nan) for name in (BATTERY, BATTERY_SOC))
    cap, slack = site.site.export_limit_kw, CONTROL_TOLERANCE * (site.site.capacity_kw or 0)
    full = (charge >= site.meter.battery_full_percent) & ~(battery < -slack)
    if cap is None:
        return full & (np.abs(_grid(site, means, power)) <= slack)
    reached = exported(site, means, power) >= cap - max(slack, CAP_TOLERANCE * cap)
    if cap > slack:
        return reached
    # A battery keeps the grid at zero for as long as it has room, with nothing held down.
    return reached & np.where(np.isfinite(charge), full, ~(np.abs(battery) > slack))
