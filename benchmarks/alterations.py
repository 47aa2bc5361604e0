"""Make a real plant's meter read as it would at an awkward site. All that is added is SIMULATED."""

from dataclasses import dataclass, replace
from datetime import date

import common  # noqa: F401  # isort: skip

import numpy as np
import pandas as pd
import pvlib

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import BATTERY, LOAD, METER, THROTTLED
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.slots.behind_meter import readable_kw
from dayahead_trainer.history import History, Series

STANDING = ("zero-export", "export-cap", "hybrid", "net-meter", "ridge")
EVENTS = ("dead", "stuck", "half-down", "doubled")
# As shares of capacity: the load by day and its rise in the evening; the battery's fastest charge.
BASE_LOAD, EVENING_LOAD, CHARGING = 0.10, 0.08, 0.5
BATTERY_HOURS, RIDGE_DEGREES, REPAIR_DAYS = 1.5, 30, 14


@dataclass(frozen=True)
class Altered:
    site: Site
    history: History
    available: Series


def altered(site, history, case, told=False, event: date | None = None):
    """With `told`, the site file and the history have what the owner could give."""
    times, truth, capacity = history.meter.times, history.meter.values, site.site.capacity_kw
    load = _load(site, times)
    start = site.timeline.day_start(event.toordinal()) if event else np.inf
    later, reading, beside, plant, includes = times >= start, truth, {}, {}, None
    match case:
        case "zero-export":
            reading = np.minimum(truth, load + _battery(site, truth - load).clip(0))
            beside = {THROTTLED: 1.0 * (truth - reading > 1e-4 * capacity)}
        case "export-cap":
            plant = {"export_limit_kw": 0.6 * float(np.quantile(truth, 0.999))}
            reading = np.minimum(truth, plant["export_limit_kw"] + 0.4 * load)
        case "hybrid":
            beside, includes = {BATTERY: _battery(site, truth - load)}, ["battery"]
            reading = truth - beside[BATTERY]
        case "net-meter":
            reading, beside, includes = truth - load, {LOAD: load}, ["load"]
        case "ridge":
            reading = truth = truth * _left_by_ridge(site, history)
            plant = {"horizon": [[0, RIDGE_DEGREES]]}
        case "half-down":
            reading = np.where(later & (times < start + REPAIR_DAYS * DAY), truth / 2, truth)
        case "doubled":
            reading = truth = truth * (1 + later)
        case "dead" | "stuck":
            reading = np.where(later, 0.45 * capacity * (case == "stuck"), truth)
    if told:
        site = site.replacing("site", **plant).replacing("meter", includes=includes)
    # On-site weather is left out, as most such sites have none.
    series = {name: Series.of(times, values) for name, values in beside.items() if told}
    read, (low, high) = Series.of(times, reading), readable_kw(site, *kind_of(site).possible_kw)
    real = (read.values >= low) & (read.values <= high)
    series[METER] = read.where(real)
    history = replace(history, series=series, impossible=read.where(~real))
    return Altered(site, history, Series.of(times, truth))


def _load(site, times):
    clock = pd.to_datetime(times, unit="s", utc=True).tz_convert(site.site.timezone)
    hours = (clock.hour + clock.minute / 60).to_numpy()
    usual = BASE_LOAD + EVENING_LOAD * np.exp(-np.square((hours - 19.5) / 2))
    return site.site.capacity_kw * usual * np.random.default_rng(1).lognormal(0, 0.3, len(times))


def _battery(site, surplus):
    """It takes what is spare, and covers what is lacking. Charging is positive."""
    capacity, slots_an_hour = site.site.capacity_kw, HOUR / site.timeline.step
    charge, full = [0.0], BATTERY_HOURS * capacity * slots_an_hour
    for spare in np.minimum(surplus, CHARGING * capacity).tolist():
        charge.append(min(max(charge[-1] + spare, 0), full))
    return np.diff(charge)


def _left_by_ridge(site, history):
    """By pvlib and the irradiance measured on site, so that it owes nothing to our own model."""
    step, plant = site.timeline.step, site.site
    middles = pd.to_datetime(history.meter.times + step / 2, unit="s", utc=True)
    ghi = history.series["ghi"].measured_at(history.meter.times.astype(np.int64), step)
    sun = pvlib.solarposition.ephemeris(middles, plant.latitude, plant.longitude)
    sky = pvlib.irradiance.erbs(ghi, sun.zenith, middles)

    def on_the_plane(dni):
        angles = 33, 180, sun.zenith, sun.azimuth
        return pvlib.irradiance.get_total_irradiance(*angles, dni, ghi, sky.dhi).poa_global + 5

    shaded = on_the_plane(sky.dni.where(sun.elevation > RIDGE_DEGREES, 0))
    return (shaded / on_the_plane(sky.dni)).to_numpy()
