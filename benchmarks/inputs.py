"""Print the tables of docs/evidence/inputs.md: how spoilt inputs are found, and sound ones kept."""

import logging
import sqlite3
import zlib
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from functools import partial
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from backtests import train
from input_faults import CAUSES, PROVIDER, WAYS, set_up, spoilt, targets
from plants import Plant, with_forecasts
from starters import starters

from dayahead.basics.timeline import DAY, HOUR
from dayahead.engine import Engine, Model
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead.store.database import SCHEMA, Store
from dayahead.vetting import verdict
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.replay import Replay

PLANTS = (
    "pvod-01", "pvod-07", "gefcom-solar-1", "surfrad-dra", "surfrad-psu", "kivanc", "oibc-2023",
    "busan",
)  # fmt: skip
SEED, TRAINING_DAYS, LEARNING_DAYS, WEEK = 26, 120, 30, 7
HARMFUL, TOLERATED = 1.2, 1.1
# A fault that comes back within this many days is the same alarm.
SAME_ALARM_DAYS = 7


@dataclass(frozen=True)
class Result:
    """One alteration. Errors are the week's MAE; `alarmed` counts the day-aheads until then."""

    plant: str
    trained: bool
    target: str
    way: str
    sound: float
    unguarded: float
    guarded: float
    absent: float
    alarmed: float
    cause: str
    others: int
    back: bool


class Week:
    """A plant that has learned for a month, and the week that follows."""

    def __init__(self, plant, bundle, setup, first):
        history = plant.between(first - LEARNING_DAYS, first + WEEK + 4)
        self.site, self.history, self.available = set_up(plant.site, history, setup, SEED)
        self.first, self.window = first, plant.window
        self.model = Model.from_bundle(self.site, bundle) if bundle else Model.untrained(self.site)
        self.sources = [bundle.learned()] if bundle else []
        (database := sqlite3.connect(":memory:")).executescript(SCHEMA)
        store, start = Store(database, self.site), first - LEARNING_DAYS
        engine = Engine(self.site, self.model, self.sources)
        replay = Replay(engine, self.history, start, save=store.save)
        list(replay.run(range(start, first - 1)))
        replay.finish()
        self.sources.append(store.load(self.model.id))

    def forecasts(self, history, days):
        """The day-aheads of so many days from the first."""
        replay = Replay(Engine(self.site, self.model, self.sources), history, self.first - 1)
        return list(replay.run(range(self.first - 1, self.first + days)))[1:]

    def error(self, forecasts):
        errors = []
        for each in forecasts[:WEEK]:
            slots = each.tomorrow if self.window == "next-day" else each.times < each.issued + DAY
            actual = self.available.measured(each.times[slots], self.site.timeline.step)
            errors.append(np.abs(each.value_kw[slots] - actual))
        return float(np.nanmean(np.concatenate(errors)))

    def spoilt(self, target, way):
        """From a seeded hour after the eve's issue, for a week."""
        random = np.random.default_rng([SEED, self.first, zlib.crc32(target.input.name.encode())])
        start = self.site.timeline.issue_moment(self.first - 1) + random.integers(1, 10) * HOUR
        return spoilt(self.history, target, way, start, start + WEEK * DAY)


def first_day(plant, name, validating):
    """A seeded day of the test period, or of the days before it, with readings all around."""
    days = set(plant.history.meter.days(plant.site.timeline))
    start, end = plant.test.start.toordinal(), plant.test.end.toordinal()
    span = range(min(days) + 100, start - WEEK - 4) if validating else range(start, end - WEEK)
    whole = [day for day in span if days.issuperset(range(day - LEARNING_DAYS, day + WEEK + 3))]
    return int(np.random.default_rng([SEED, zlib.crc32(name.encode())]).choice(whole))


def unguarded():
    return patch("dayahead.memory.sheets.judged", lambda _, __, days: [{} for _ in days])


def first_alarm(forecasts, target):
    """How many day-aheads it took until the input was named, and the cause that was last given."""
    named = [
        (count, fault.cause)
        for count, forecast in enumerate(forecasts, 1)
        for fault in forecast.faults[::-1]
        if target.takes(fault.input)
    ]
    return (named[0][0], named[-1][1]) if named else (np.inf, "")


def weeks_of(data, name, trained, validating, only=None):
    """Each target with the week in which it is spoilt."""
    plant, bundle, weeks = Plant.of(data, name), None, {}
    first = first_day(plant, name, validating)
    if trained:
        until = first - LEARNING_DAYS
        bundle = train(
            plant.site, plant.between(until - TRAINING_DAYS, until), date.fromordinal(until)
        )
    for target in (t for t in targets(plant.history) if not only or t.input.name in only):
        if target.setup not in weeks:
            weeks[target.setup] = Week(plant, bundle, target.setup, first)
        yield target, weeks[target.setup]


def results_of(data, job, validating=False):
    results = []
    for target, week in weeks_of(data, *job, validating):
        sound = week.error(week.forecasts(week.history, WEEK))
        absent = week.error(week.forecasts(week.spoilt(target, None), WEEK))
        for way in target.ways:
            forecasts = week.forecasts(history := week.spoilt(target, way), WEEK + 3)
            guarded, faulty = week.error(forecasts), any(each.faults for each in forecasts)
            with unguarded():
                bent = week.error(week.forecasts(history, WEEK)) if faulty else guarded
            others = {
                f.input for each in forecasts for f in each.faults if not target.takes(f.input)
            }
            errors, alarm = (sound, bent, guarded, absent), first_alarm(forecasts[:WEEK], target)
            back = not forecasts[-1].faults
            results.append(Result(*job, target.label, way, *errors, *alarm, len(others), back))
    return results


def summary(label, results):
    harmful = [each for each in results if each.unguarded >= HARMFUL * each.sound]
    if not harmful:
        return [label, len(results), 0, *[""] * 5]
    first, second = (np.mean([each.alarmed <= n for each in harmful]) for n in (1, 2))
    bent, kept = (
        np.mean([getattr(each, name) / each.absent for each in harmful])
        for name in ("unguarded", "guarded")
    )
    within = np.mean([each.guarded <= TOLERATED * each.absent for each in harmful])
    shares = f"{first:.0%}", f"{second:.1%}", f"{bent:.2f}", f"{kept:.2f}", f"{within:.0%}"
    return [label, len(results), len(harmful), *shares]


def report(results):
    columns = [
        "alterations", "harmful", "alarmed by the first day-ahead", "by the second",
        "MAE unguarded", "MAE", "within 10%",
    ]  # fmt: skip
    groups = {"no bundle": False, "a bundle": True}
    rows = [summary(k, [r for r in results if r.trained == v]) for k, v in groups.items()]
    table("All alterations", ["run with", *columns], [*rows, summary("**both**", results)])
    for title, field in (("input", "target"), ("way", "way")):
        labels = dict.fromkeys(getattr(each, field) for each in results)
        rows = [summary(k, [r for r in results if getattr(r, field) == k]) for k in labels]
        table(f"By {title}", [title, *columns], rows)
    for each in results:
        if each.unguarded >= HARMFUL * each.sound and each.alarmed > 2:
            print(f"Missed: {each}")
    alarmed = [each for each in results if each.alarmed <= WEEK]
    shares = (
        [each.cause == CAUSES[each.way] for each in alarmed],
        [each.others > 0 for each in alarmed],
        [each.back for each in alarmed],
    )
    header = ["alarms", "with the right cause", "with a sound input out too", "gone in three days"]
    table("The alarms", header, [[len(alarmed), *(f"{np.mean(each):.0%}" for each in shares)]])


def alterations(data):
    jobs = [(name, trained) for trained in (True, False) for name in PLANTS]
    report([each for found in in_parallel(partial(results_of, data), jobs) for each in found])


def unaltered_faults(data, validating, name):
    """The plant's years, and each new fault at an issue time or at a day's close."""
    plant, found, last = Plant.of(data, name), [], {}
    timeline, kind = plant.site.timeline, kind_of(plant.site)
    days = plant.history.meter.days(timeline)
    days = range(days[0], plant.test.start.toordinal() if validating else days[-1])
    memory, feed = SiteMemory(plant.site, kind, {}), Feed(plant.history, kind)
    for day in days:
        feed.deliver(memory, timeline.issue_moment(day))
        faults = memory.situation(timeline.issue_moment(day)).faults
        feed.deliver(memory, timeline.day_start(day + 1))
        closed = [past for past, _ in memory.close_days(day + 1) if past]
        memory.seal(day + 1)
        for fault in (*faults, *(fault for past in closed for fault in past.record.faults)):
            if day > last.get(fault.input.feed, 0) + SAME_ALARM_DAYS:
                found.append([name, date.fromordinal(day), fault.input, fault.shown_by])
            last[fault.input.feed] = day
    return len(days) / 365.25, found


def _alarm_rate(data, validating):
    results = in_parallel(partial(unaltered_faults, data, validating), list(with_forecasts(data)))
    return sum(years for years, _ in results), [alarm for _, each in results for alarm in each]


def false_alarms(data):
    years, found = _alarm_rate(data, False)
    header = ["plants", "plant-years", "alarms", "alarms a plant-year"]
    row = [len(with_forecasts(data)), f"{years:.1f}", len(found), f"{len(found) / years:.2f}"]
    table("Alarms on the unaltered plants", header, [row])
    table("Each of them", ["site", "date", "input", "failed check"], found)


def _strained(factor):
    strains = tuple(factor * each for each in verdict.LASTING_STRAINS)
    return patch.object(verdict, "LASTING_STRAINS", strains) if factor != 1 else nullcontext()


def _found_by_strictness(data, factors, name):
    found = []
    for target, week in weeks_of(data, name, False, True, ("ghi", "cloud_cover", PROVIDER)):
        for way in WAYS if target.input.role != "observed" else ():
            found.append([])
            for factor in factors:
                with _strained(factor):
                    forecasts = week.forecasts(week.spoilt(target, way), 2)
                found[-1].append(first_alarm(forecasts, target)[0] <= 2)
    return found


def strictness(data):
    """On the days before the test periods. Over 1, a check that fails outright would pass."""
    factors, rows = (0.6, 0.8, 1.0), []
    found = np.concatenate(in_parallel(partial(_found_by_strictness, data, factors), PLANTS))
    for factor, share in zip(factors, found.mean(axis=0), strict=True):
        with _strained(factor):
            years, alarms = _alarm_rate(data, True)
        rows.append([factor, f"{share:.0%}", f"{len(alarms) / years:.2f}"])
    header = ["limits times", "alarmed by the second day-ahead", "alarms a plant-year, unaltered"]
    table("Stricter limits", header, rows)


PARTS = {"alterations": alterations, "false-alarms": false_alarms, "strictness": strictness}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    logging.getLogger("dayahead").setLevel(logging.ERROR)
    starters(folder)
    # The correction of the next hours is the same on both sides, and takes most of the time.
    with patch("dayahead.engine.closing._hindcast", lambda *_: None):
        for part in chosen:
            PARTS[part](folder)
