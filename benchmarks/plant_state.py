"""Print the tables of docs/evidence/plant-state.md: outages, stopped parts and mounts."""

import logging
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from itertools import product
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import backtest
from plants import Plant, with_forecasts

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import HOUR
from dayahead.facts import AVAILABLE, METER, Period, Schedule
from dayahead.facts.plant import Findings
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead.plant.course import Course
from dayahead.site import load_site
from dayahead.slots.weather import plain
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.survey import closed_days
from dayahead_trainer.training.physics import fit_physics

SEED, OUTAGE_DAYS, BLOCKS = 27, 0.2, 4
# A plant, and its export limit as a share of capacity.
PLANTS = ("pvod-01", None), ("pvod-01", 0.75), ("pvod-07", None), ("gefcom-solar-1", None)
UNTRAINED_DAYS, CONTRADICTION_DAYS = 60, 120
# At india-2, an inverter at zero under this irradiance is out, in W/m².
SUNSHINE = 200


def planned(site, history):
    """On a fifth of the days, one block or two are out: all day, or for some hours of it."""
    random, timeline, periods = np.random.default_rng(SEED), site.timeline, []
    days = history.meter.days(timeline)
    for day in sorted(random.choice(days, round(OUTAGE_DAYS * len(days)), replace=False).tolist()):
        first = random.integers(6, 12)
        hours = (0, 24) if random.random() < 0.5 else (first, first + random.integers(3, 9))
        start, end = (timeline.day_start(day) + HOUR * each for each in hours)
        for block in random.choice(BLOCKS, random.integers(1, 3), replace=False):
            periods.append(Period(start=start, end=end, available=0, part=f"block{block}"))
    return Schedule(periods=periods)


def export_error(data, job):
    """The export's MAE, as a share of the capacity in service."""
    (name, cap), untrained, altered = job
    plant = Plant.of(data, name)
    capacity, history, plan = plant.site.site.capacity_kw, plant.history, plant.test
    parts = [{"name": f"block{n}", "capacity_kw": capacity / BLOCKS} for n in range(BLOCKS)]
    site = plant.site.replacing("site", parts=parts, export_limit_kw=cap and cap * capacity)
    schedule, meter = planned(site, history) if altered else Schedule(), history.meter
    slots = np.arange(meter.times[0], meter.times[-1] + 1, meter.cadence).astype(np.int64)
    periods = [each.replacing(share=1 / BLOCKS) for each in schedule.periods]
    course = Course(periods, slots, int(meter.cadence), site.site.export_limit_kw)
    read = course.export(meter.measured(slots, int(meter.cadence))[:, None])[:, 0]
    series = history.series | {METER: Series.of(slots.astype(float), read)}
    if untrained:
        plan = replace(plan, untrained=True, learn_from=plan.start - timedelta(UNTRAINED_DAYS))
    result = backtest(site, replace(history, series=series, schedule=schedule), plan)
    return result.delivery(plant.window).mae_in_service


def outages(data):
    runs = [(plant, untrained) for untrained in (False, True) for plant in PLANTS]
    jobs = [(*run, altered) for run in runs for altered in (False, True)]
    errors = np.reshape(in_parallel(partial(export_error, data), jobs), (-1, 2))
    rows = [
        [
            name + (f", limited to {cap:.0%}" if cap else ""),
            "no bundle" if untrained else "a bundle",
            *(f"{error:.4f}" for error in pair),
            f"**{pair[1] / pair[0]:.3f}**",
        ]
        for ((name, cap), untrained), pair in zip(runs, errors, strict=True)
    ]
    header = ["plant", "run with", "unaltered", "with outages", "ratio"]
    table("The export's MAE, as a share of the capacity in service", header, rows)


def stops(data):
    """india-2's inverters, slot by slot. The truth is from its irradiance sensor."""
    site = load_site(data / "india-2/site.toml")
    rows = pd.read_csv(data / "india-2/inverters.csv", index_col="time", parse_dates=True)
    light = pd.read_csv(data / "india-2/observed.csv", index_col="time", parse_dates=True)
    sunny = (light.sensor_irradiance.reindex(rows.index) > SUNSHINE).to_numpy()
    memory, timeline, named = SiteMemory(site, kind_of(site), {}), site.timeline, []
    for stamp, readings in zip(rows.index, rows.to_numpy().tolist(), strict=True):
        for name, kw in zip(rows, readings, strict=True):
            memory.add_reading(SeriesKey(METER, part=name), stamp.timestamp(), kw)
        memory.close_days(timeline.day_of(now := stamp.timestamp() + timeline.step))
        memory.seal(timeline.day_of(now))
        stopped = {stop.part for stop in memory.outlook(now).stops}
        named.append([name in stopped for name in rows])
    spells, false, hours = [], 0, timeline.step / HOUR
    for kw, alarm in zip(rows.to_numpy().T, np.transpose(named), strict=True):
        # A spell lasts from one output to the next.
        spell = np.cumsum(kw > 0)
        for each in np.unique(spell[alarm | ((kw == 0) & sunny)]):
            out, raised = (
                np.cumsum((spell == each) & (kw == 0) & sunny) * hours,
                alarm & (spell == each),
            )
            if out[-1]:
                spells.append([out[-1], out[raised][0] if raised.any() else np.inf])
            # One that goes on at a trickle is the same alarm.
            false += not out[-1] and not alarm[np.argmax(spell == each) - 1]
    lengths, delays = np.transpose(spells)
    found = []
    for label, at in {
        "2 h or more": lengths >= 2,
        "30 min to 2 h": (lengths >= 0.5) & (lengths < 2),
        "15 min": lengths < 0.5,
        "all": lengths > 0,
    }.items():
        share = lengths[at & (delays <= 2)].sum() / lengths[at].sum()
        counts = at.sum(), f"{lengths[at].sum():.0f}", f"{np.mean(delays[at] <= 2):.0%}"
        found.append([label, *counts, f"{share:.0%}"])
    header = [
        "in sunshine for",
        "outages",
        "inverter-hours",
        "named within 2 h",
        "their share of the hours",
    ]
    table("Inverters that stopped", header, found)
    row = [
        rows.shape[1],
        len({*rows.index.date}) - 1,
        int(np.isfinite(delays).sum()) + false,
        false,
    ]
    table("Their alarms", ["inverters", "days", "alarms", "with no outage in sunshine"], [row])


def endings(data, margins, job):
    """With a true 0.75 every fifth day, how often it is ended; and with a stale one, how often."""
    (name, cap), found = job, []
    plant = Plant.of(data, name)
    cap_kw, timeline = cap and cap * plant.site.site.capacity_kw, plant.site.timeline
    site, end = plant.site.replacing("site", export_limit_kw=cap_kw), plant.test.start.toordinal()
    meter = plant.between(end - CONTRADICTION_DAYS, end).meter
    days = meter.days(timeline)
    starts = np.array([timeline.day_start(day) for day in days], float)
    told = Series(starts, np.where(np.array(days) % 5, 1, 0.75))
    true = told.values[np.searchsorted(starts, meter.times, "right") - 1]
    for (margin, young), share in product(margins, (true, 1)):
        read = replace(meter, values=np.minimum(meter.values * share, cap_kw or np.inf))
        with (
            patch("dayahead.plant.day.OVER_BEST", margin),
            patch("dayahead.memory.recording.YOUNG_MARGIN", young),
        ):
            closed = closed_days(site, kind_of(site), History({METER: read, AVAILABLE: told}, []))
        found.append(sum(bool((p.record.plant or Findings()).disproofs) for p in closed.values()))
    return [(told.values < 1).sum(), *found]


def contradictions(data):
    margins, rows = ((1.05, 0.5), (1.15, 0.0), (1.15, 0.5), (1.25, 0.5)), []
    for cap in (None, 0.75):
        jobs = [(name, cap) for name in with_forecasts(data)]
        days, *ended = np.sum(in_parallel(partial(endings, data, margins), jobs), axis=0)
        rows += [
            [
                f"{cap:.0%}" if cap else "none",
                *margin,
                days,
                f"{true / days:.1%}",
                f"{stale / days:.0%}",
            ]
            for margin, (true, stale) in zip(margins, np.reshape(ended, (-1, 2)), strict=True)
        ]
    header = [
        "export limit",
        "margin",
        "more at first",
        "days",
        "ended though true",
        "ended when stale",
    ]
    table("An availability of 0.75, for a day", header, rows)


def physical_error(data, job):
    """Fitted to the days before `split`, and scored on those after it, in the weather given."""
    name, split, planes, albedo = job
    site = load_site(data / name / "site.toml")
    site = site.model_copy(update={"site": site.site.model_copy(update={"planes": ()})})
    site, timeline = site.replacing("site", planes=planes), site.timeline
    history = load_history(site)
    kind = kind_of(site, fit_physics(site, history.before(timeline.day_start(split.toordinal()))))
    days, pairs = history.meter.days(timeline), []
    memory, feed = SiteMemory(site, kind, {}), Feed(history, kind)
    for day in days:
        slots = timeline.slots(day)
        feed.deliver(memory, timeline.issue_moment(day))
        weather = {n: each.measured(slots, timeline.step) for n, each in history.observed.items()}
        weather = weather or plain(memory.runs.as_of(timeline.issue_moment(day), slots))
        weather = {n: v for n, v in weather.items() if albedo or n != "albedo"}
        pairs.append(
            [
                kind.physics.modelled(day, weather),
                history.meter.measured(slots, timeline.step),
                slots,
            ]
        )
    modelled, read, slots = np.hstack(pairs)
    read, known = read / kind.capacity, np.isfinite(modelled + read)
    later = slots >= timeline.day_start(split.toordinal())
    # The engine follows the plant's level, so that is taken out of the last.
    months = pd.to_datetime(slots, unit="s").to_period("M").factorize()[0]
    level = np.bincount(months, np.where(known, read, 0)) / np.maximum(
        np.bincount(months, np.where(known, modelled, 0)), 1e-9
    )
    errors = [
        np.abs(factor * modelled - read)[known & at].mean()
        for factor, at in ((1, later), (level[months], ~later), (level[months], later))
    ]
    return [f"{error:.4f}" for error in errors]


def mounts(data):
    golden, kivanc = ("golden-best", date(2021, 7, 1)), ("kivanc", date(2021, 10, 1))
    level = {"tracker": True, "max_rotation": 60}
    cases = {
        "golden-best: fixed, as fitted": (*golden, [], False),
        "its site file: one axis": (*golden, [level], False),
        "with `bifaciality = 0.7`": (*golden, [level | {"bifaciality": 0.7}], False),
        "and the measured albedo": (*golden, [level | {"bifaciality": 0.7}], True),
        "kivanc: fixed, as fitted": (*kivanc, [], False),
        "its site file: one axis ": (*kivanc, [{"tracker": True}], False),
        "with `ground_cover = 0.5`": (*kivanc, [{"tracker": True, "ground_cover": 0.5}], False),
        "with `backtracking = false`": (*kivanc, [{"tracker": True, "backtracking": False}], False),
        "with `bifaciality = 0.7` ": (*kivanc, [{"tracker": True, "bifaciality": 0.7}], False),
        "two axes": (*kivanc, [{"tracker": "two-axis"}], False),
    }
    errors = in_parallel(partial(physical_error, data), [*cases.values()])
    rows = [[label.strip(), *each] for label, each in zip(cases, errors, strict=True)]
    table(
        "The physical model's MAE",
        ["mount", "later days", "levelled: days of the fit", "levelled: later days"],
        rows,
    )


PARTS = {"outages": outages, "stops": stops, "contradictions": contradictions, "mounts": mounts}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    logging.getLogger("dayahead").setLevel(logging.ERROR)
    for part in chosen:
        PARTS[part](folder)
