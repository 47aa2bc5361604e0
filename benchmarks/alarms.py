"""Print the tables of docs/evidence/alarms.md: false alarms, and how soon true ones come."""

import json
import logging
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from alterations import EVENTS, altered
from awkward import PLANTS, WINTER
from backtests import train
from plants import Plant, listed
from starters import starters

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.daemon.health.alarms import Watch
from dayahead.daemon.ingest.clocks import DataClock
from dayahead.daemon.ingest.intake import Intake
from dayahead.engine import Engine, Model
from dayahead.facts import METER
from dayahead.kinds import kind_of
from dayahead.learning.self_training import SelfTraining
from dayahead_trainer.history import Series
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.parallel import in_parallel

# An alarm that comes back within this many days is the same one.
SAME_ALARM_DAYS = 7
WATCHED = ("meter", "plant", "setup", "retrain")
# The alarm that names each case, and a word of it.
NAMED_BY = {
    "dead": ("plant", "no output"),
    "stuck": ("meter", "stuck"),
    "half-down": ("plant", "short"),
    "doubled": ("setup", "capacity_kw"),
    "hybrid": ("setup", "battery_kw"),
    "net-meter": ("setup", "load_kw"),
    "zero-export": ("setup", "throttled"),
    "export-cap": ("setup", "export_limit_kw"),
}
TRAINING_DAYS, LEARNING_DAYS, WAITED_DAYS = 90, 45, 28


def alarms_by_day(site, history, first, end, bundle=None):
    """Each day's alarms at the issue time and at 16:00.

    Readings that can't be real go through the daemon's intake, which rejects them.
    """
    model = Model.from_bundle(site, bundle) if bundle else Model.untrained(site)
    timeline, engine = site.timeline, Engine(site, model, [bundle.learned()] if bundle else [])
    intake, since = Intake(site, DataClock()), timeline.day_start(first)
    feed, watch, forecast = Feed(history, engine.kind, since), Watch(since), None
    for day in range(first, end):
        raised = {}
        for moment in sorted((timeline.issue_moment(day), timeline.day_start(day) + 16 * HOUR)):
            feed.deliver(engine, moment)
            forecast = [forecast, *engine.advance(moment)][-1]
            engine.drain()
            real, unreal = (_between(s, since, moment) for s in (history.meter, history.impossible))
            for _ in real.times:
                intake.meter_log.note(moment, None)
            for time, value in zip(unreal.times, unreal.values, strict=True):
                reading = {"time": iso_time(time), METER: value}
                intake.take(engine, site.topics["meter"], json.dumps(reading).encode())
            since = moment
            raised |= watch.alarms(engine, forecast, intake.meter_log)
        yield day, raised


def _between(series: Series, start, end):
    return series.where(slice(*np.searchsorted(series.times, [start, end])))


def without_forecasting_work():
    """A context that skips the regressions and hindcasts, which no alarm depends on."""
    stack = ExitStack()
    stack.enter_context(patch("dayahead.engine.closing._hindcast", lambda *_: None))
    skipped = dict.fromkeys(("remember", "refit_if_due"), lambda *_: [])
    stack.enter_context(patch.multiple(SelfTraining, **skipped))
    return stack


def unaltered_alarms(data, trained, name):
    """Each alarm over the plant's whole history, but for those of a meter that is really silent.

    A bundle has seen only the first season, and is never replaced.
    """
    plant, bundle = Plant.of(data, name), None
    days, last, found = plant.history.meter.days(plant.site.timeline), {}, []
    if trained:
        # No alarm depends on the members, so one quick one will do.
        days, site = days[TRAINING_DAYS:], plant.site.replacing("forecast", members=["qr"])
        bundle = train(site, plant.history, date.fromordinal(days[0]))
    for day, raised in alarms_by_day(plant.site, plant.history, days[0], days[-1], bundle):
        for alarm in (a for a in WATCHED if not raised.get(a, "no reading").startswith("no read")):
            if day > last.get(alarm, 0) + SAME_ALARM_DAYS:
                found.append((name, date.fromordinal(day), alarm, raised[alarm]))
            last[alarm] = day
    return len(days) / 365.25, found


def false_alarms(data):
    names, rows, alarms = list(listed(data)), [], {}
    for trained, label in ((False, "no bundle"), (True, "an early bundle")):
        with without_forecasting_work():
            results = in_parallel(partial(unaltered_alarms, data, trained), names)
        years = sum(y for y, _ in results)
        alarms[trained] = found = [alarm for _, each in results for alarm in each]
        for name, day, alarm, text in found:
            print(f"With {label}: {name}, {day}, {alarm}: {text}")
        retrains = sum(alarm == "retrain" for _, _, alarm, _ in found)
        rows.append([label, f"{years:.1f}", len(found), retrains, f"{len(found) / years:.2f}"])
    header = ["run with", "plant-years", "alarms", "of which `retrain`", "alarms a plant-year"]
    table("Alarms on the unaltered plants", header, rows)
    rows = [[name, day, f"`{alarm}`"] for name, day, alarm, _ in alarms[False]]
    table("Each alarm with no bundle", ["site", "date", "alarm"], rows)


def days_to_detect(plant, case, event):
    """1 is on the very day of the event."""
    first, start = (event - timedelta(LEARNING_DAYS)).toordinal(), event.toordinal()
    meter, moment = plant.history.meter, plant.site.timeline.day_start(start)
    if plant.site.timeline.day_of(meter.times[0]) > first:
        return "-"
    history = altered(plant.site, plant.history, case, event=event).history
    if case not in EVENTS:
        spliced = [meter.where(meter.times < moment), _between(history.meter, moment, np.inf)]
        impossible = _between(history.impossible, moment, np.inf)
        history = replace(history, series={METER: Series.joined(spliced)}, impossible=impossible)
    alarm, word = NAMED_BY[case]
    days = alarms_by_day(plant.site, history, first, start + WAITED_DAYS)
    named = (d - start + 1 for d, raised in days if d >= start and word in raised.get(alarm, ""))
    return next(named, "none")


def detection_row(data, name):
    """Each case begins 18 days into the test period, and again half a year before that."""
    plant = Plant.of(data, name)
    events = [plant.test.start + timedelta(days) for days in (17, 17 - 182)]
    waits = ([days_to_detect(plant, case, event) for event in events] for case in NAMED_BY)
    return [name, ", ".join(f"{e:%b}" for e in events), *("{}, {}".format(*w) for w in waits)]


def detection(data):
    with without_forecasting_work():
        rows = in_parallel(partial(detection_row, data), list(listed(data)))
    table("Days until the cause is named", ["site", "months of the two starts", *NAMED_BY], rows)


def ridge_named(data, name):
    plant, (start, _, end) = Plant.of(data, name), WINTER
    case = altered(plant.site, plant.history, "ridge", told=True)
    days = alarms_by_day(plant.site, case.history, start.toordinal(), end.toordinal())
    for day in (day for day, raised in days if "site.horizon" in raised.get("setup", "")):
        return [name, date.fromordinal(day), f"{kind_of(case.site).physics.lost_to_shade(day):.0%}"]
    return [name, "never", ""]


def ridge(data):
    with without_forecasting_work():
        rows = in_parallel(partial(ridge_named, data), PLANTS)
    header = ["site", "shade named on", "share of a clear day lost by then"]
    table("A ridge that is not told", header, rows)


PARTS = {"false-alarms": false_alarms, "detection": detection, "ridge": ridge}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    logging.getLogger("dayahead").setLevel(logging.ERROR)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
