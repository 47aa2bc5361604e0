"""A made-up plant with every sort of input, and ways to spoil one of them."""

from dataclasses import replace

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import METER, WeatherRun
from dayahead.facts.inputs import Input
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead_trainer.history import History, Series
from dayahead_trainer.history.feed import Feed
from tests.support.sites import day, make_site

SITE, FIRST, DAYS = make_site(forecast={"self_training": False}), day("2024-05-01"), 34
# The day whose morning brings the first spoilt input.
ONSET = FIRST + 18
GHI, TEMPERATURE = Input("forecast", "ghi"), Input("forecast", "temp_air")


def weathered(site=SITE, brightness=None, run_days=1):
    """Weather that hangs together: bright days are warm, dry and free of cloud.

    `brightness` sets the clear-sky index of some days. Each run covers `run_days` from tomorrow.
    """
    physics, timeline, random = kind_of(site).physics, site.timeline, np.random.default_rng(4)
    levels = dict(enumerate(random.choice([0.35, 0.7, 1.0, 1.0], DAYS + run_days), FIRST))
    levels |= dict.fromkeys(range(ONSET, ONSET + 3), 1.0) | (brightness or {})
    columns = []
    for today, level in levels.items():
        slots = timeline.slots(today)
        warmth = np.cos(2 * np.pi * (timeline.clock(today) - 15 * HOUR) / DAY) * (2 + 4 * level)
        index = level * random.uniform(0.9 if level > 0.9 else 0.6, 1.05, len(slots))
        ghi = physics.clear_sky("ghi", slots) * index
        columns.append(
            {
                "time": slots,
                "ghi": ghi,
                "temp_air": random.normal(14, 2) + warmth + random.normal(0, 0.3, len(slots)),
                "relative_humidity": 90 - 30 * level - 3 * warmth + random.normal(0, 1, len(slots)),
                "pressure": random.normal(1005, 4) + random.normal(0, 0.5, len(slots)),
                METER: 90 * physics.modelled(today, {"ghi": ghi}) * random.normal(1, 0.05),
            }
        )

    def joined(days):
        return {name: np.concatenate([each[name] for each in days]) for name in days[0]}

    runs = []
    for place in range(DAYS):
        values = joined(columns[place : place + run_days])
        del values[METER]
        issued = timeline.issue_moment(FIRST + place - 1) - HOUR
        runs.append(WeatherRun(issued=issued, times=values.pop("time"), values=values))
    whole = joined(columns[:DAYS])
    series = {name: Series(whole["time"] * 1.0, whole[name]) for name in (METER, "ghi")}
    return History(series, runs)


def spoilt(history, of, change, days=7, site=SITE):
    """With `change` applied to the input's values from the onset. No name means the whole feed."""
    start, end = (site.timeline.day_start(each) for each in (ONSET, ONSET + days))
    if of.role == "forecast":
        runs = [
            run.replacing(
                values={n: change(v) if of.name in (n, "") else v for n, v in run.values.items()}
            )
            if start <= run.issued < end
            else run
            for run in history.runs
        ]
        return replace(history, runs=runs)
    if of.role == "provider":
        runs = [
            run.replacing(power_kw=change(run.power_kw))
            if run.provider == of.name and start <= run.issued < end
            else run
            for run in history.provider_runs
        ]
        return replace(history, provider_runs=runs)
    was = history.series[of.name]
    values = np.where((was.times >= start) & (was.times < end), change(was.values), was.values)
    return replace(history, series=history.series | {of.name: Series.of(was.times, values)})


def situations(history, until=ONSET + 3, site=SITE):
    """The memory, and the situation at each issue time by day. No forecast is made."""
    kind, timeline, found = kind_of(site), site.timeline, {}
    memory, feed = SiteMemory(site, kind, {}), Feed(history, kind)
    for today in range(FIRST, until + 1):
        feed.deliver(memory, timeline.day_start(today))
        memory.close_days(today)
        memory.seal(today)
        if today >= ONSET - 1:
            feed.deliver(memory, timeline.issue_moment(today))
            found[today] = memory.situation(timeline.issue_moment(today))
    return memory, found


def causes(situation):
    return {fault.input: fault.cause for fault in situation.faults}
