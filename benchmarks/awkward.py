"""Print the tables of docs/meters.md: errors at awkward sites, and how alarms do."""

import json
import logging
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from alterations import EVENTS, REPAIR_DAYS, STANDING, altered
from plants import Plant, listed
from starters import starters, unseen_starter

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.daemon.alarms import Watch
from dayahead.daemon.clocks import DataClock
from dayahead.daemon.intake import Intake
from dayahead.engine import Engine, Model
from dayahead.facts import METER
from dayahead.learning.self_training import SelfTraining
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.history import Series
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.parallel import in_parallel

PLANTS = ("pvod-01", "pvod-02", "pvod-07")
# When the engine starts, and the days that are scored.
SPRING = date(2019, 3, 1), date(2019, 4, 1), date(2019, 5, 1)
WINTER = date(2018, 10, 15), date(2018, 12, 10), date(2019, 1, 4)
EVENT = date(2019, 3, 18)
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
LEARNING_DAYS, WAITED_DAYS = 45, 28


def next_day_scores(case, start, first, end, untrained):
    """Error and bias as shares of the available energy, and the band's coverage."""
    plan = Plan(first - timedelta(1), end - timedelta(1), untrained=untrained, learn_from=start)
    result = backtest(case.site, case.history, plan)
    result.available = case.available
    rows = result.comparison("next-day")
    error, total = rows.value - rows.actual, rows.actual.sum()
    return np.abs(error).sum() / total, error.sum() / total, rows.scores()["ensemble"].coverage_80


def case_scores(data, job):
    name, case, told, days, untrained = job
    plant = Plant.of(data, name)
    with unseen_starter(data, name):
        changed = altered(plant.site, plant.history, case, told, EVENT)
        error, bias, coverage = next_day_scores(changed, *days, untrained)
    return f"{error:.1%}, {bias:+.1%}, {coverage:.2f}"


def scores_table(data, title, cases):
    starts = [(name, untrained) for untrained in (False, True) for name in PLANTS]
    jobs = [(name, *case, untrained) for case in cases.values() for name, untrained in starts]
    cells = np.reshape(in_parallel(partial(case_scores, data), jobs), (len(cases), -1))
    header = ["case", *(f"{name}{', untrained' * untrained}" for name, untrained in starts)]
    table(title, header, [[label, *row] for label, row in zip(cases, cells, strict=True)])


def told(data):
    cases = {case: (case, True, SPRING) for case in ("plain", *STANDING) if case != "ridge"}
    scores_table(data, "When told, in April: error, bias and coverage", cases)


def ridge(data):
    cases = {
        "plain": ("plain", False, WINTER),
        "ridge, told": ("ridge", True, WINTER),
        "ridge, learned": ("ridge", False, WINTER),
    }
    scores_table(data, "Behind a ridge, in midwinter: error, bias and coverage", cases)


def repair(data):
    fourth = EVENT + timedelta(REPAIR_DAYS + 3)
    week = SPRING[0], fourth, fourth + timedelta(7)
    cases = {case: (case, False, week) for case in ("plain", "half-down")}
    scores_table(data, "The week from the fourth day after a repair", cases)


def alarms_by_day(site, history, first, end):
    """Each day's alarms at the issue time and at 16:00, with no bundle.

    Readings that can't be real go through the daemon's intake, which rejects them.
    """
    timeline, engine = site.timeline, Engine(site, Model.untrained(site))
    intake, watch, since = Intake(DataClock(engine)), Watch(), timeline.day_start(first)
    feed, started, forecast = Feed(history, engine.model.kind, since), since, None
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
                intake.take(site.topics["meter"], json.dumps(reading).encode())
            since = moment
            raised |= watch.alarms(engine, forecast, started, intake.meter_log)
        yield day, raised


def _between(series: Series, start, end):
    return series.where(slice(*np.searchsorted(series.times, [start, end])))


def without_forecasting_work():
    """A context that skips the regressions and hindcasts, which no alarm depends on."""
    stack = ExitStack()
    stack.enter_context(patch.object(Engine, "_hindcast", lambda *_: None))
    skipped = dict.fromkeys(("remember", "refit_if_due"), lambda *_: [])
    stack.enter_context(patch.multiple(SelfTraining, **skipped))
    return stack


def unaltered_alarms(data, name):
    """Each alarm over the plant's whole history, but for those of a meter that is really silent."""
    plant = Plant.of(data, name)
    days, last, found = plant.history.meter.days(plant.site.timeline), {}, []
    for day, raised in alarms_by_day(plant.site, plant.history, days[0], days[-1]):
        for alarm in (a for a in WATCHED if not raised.get(a, "no reading").startswith("no read")):
            if day > last.get(alarm, 0) + SAME_ALARM_DAYS:
                found.append(f"{date.fromordinal(day)} {alarm}: {raised[alarm][:60]}")
            last[alarm] = day
    return len(days) / 365.25, found


def false_alarms(data):
    names = list(listed(data))
    with without_forecasting_work():
        results = in_parallel(partial(unaltered_alarms, data), names)
    rows = [[n, f"{y:.1f}", len(f), "; ".join(f)] for n, (y, f) in zip(names, results, strict=True)]
    years, count = sum(y for y, _ in results), sum(len(found) for _, found in results)
    rows.append(["all", f"{years:.1f}", count, f"**{count / years:.2f}** a plant-year"])
    table("Alarms on the unaltered plants", ["site", "years", "alarms", "which"], rows)


def days_to_detect(data, name):
    """Each case begins 18 days into the test period. 1 is on that very day."""
    plant, found = Plant.of(data, name), {}
    event = plant.test.start + timedelta(17)
    first, start = (event - timedelta(LEARNING_DAYS)).toordinal(), event.toordinal()
    meter, moment = plant.history.meter, plant.site.timeline.day_start(start)
    for case, (alarm, word) in NAMED_BY.items():
        history = altered(plant.site, plant.history, case, event=event).history
        if case not in EVENTS:
            spliced = [meter.where(meter.times < moment), _between(history.meter, moment, np.inf)]
            impossible = _between(history.impossible, moment, np.inf)
            series = {METER: Series.joined(spliced)}
            history = replace(history, series=series, impossible=impossible)
        days = alarms_by_day(plant.site, history, first, start + WAITED_DAYS)
        named = (
            d - start + 1 for d, raised in days if d >= start and word in raised.get(alarm, "")
        )
        found[case] = next(named, "none")
    return found


def detection(data):
    names = list(listed(data))
    with without_forecasting_work():
        results = in_parallel(partial(days_to_detect, data), names)
    rows = [[name, *found.values()] for name, found in zip(names, results, strict=True)]
    table(f"Days until the cause is named, within {WAITED_DAYS}", ["site", *NAMED_BY], rows)


PARTS = {
    "told": told,
    "ridge": ridge,
    "repair": repair,
    "false-alarms": false_alarms,
    "detection": detection,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    logging.getLogger("dayahead").setLevel(logging.ERROR)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
