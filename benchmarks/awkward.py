"""Print the tables of docs/evidence/meters.md: the errors at awkward sites."""

import logging
from datetime import date, timedelta
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from alterations import REPAIR_DAYS, STANDING, altered
from backtests import backtest
from plants import Plant
from sklearn.ensemble import HistGradientBoostingRegressor
from starters import starters, unseen_starter

from dayahead.basics.timeline import DAY
from dayahead_trainer.backtest import Plan
from dayahead_trainer.parallel import in_parallel

PLANTS = ("pvod-01", "pvod-02", "pvod-07")
# When the engine starts, and the days that are scored.
SPRING = date(2019, 3, 1), date(2019, 4, 1), date(2019, 5, 1)
WINTER = date(2018, 10, 15), date(2018, 12, 10), date(2019, 1, 4)
EVENT = date(2019, 3, 18)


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
    sites = (f"{name}, {'untrained' if untrained else 'trained'}" for name, untrained in starts)
    header = ["case (error, bias, coverage)", *sites]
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
    rows = zip(PLANTS, in_parallel(partial(hindsight_errors, data), PLANTS), strict=True)
    header = ["site", "error, fitted to that winter", "error, scaled to each day"]
    table("Behind a ridge, with hindsight: error", header, [[name, *row] for name, row in rows])


def hindsight_errors(data, name):
    """What is left to a cheat. Both start from the untrained forecast."""
    plant, (start, first, end) = Plant.of(data, name), WINTER
    case = altered(plant.site, plant.history, "ridge", told=True)
    plan = Plan(first - timedelta(45), end + timedelta(45), untrained=True, learn_from=start)
    with unseen_starter(data, name):
        rows = backtest(case.site, case.history, plan).comparison("next-day")
    times, value, actual = (each[rows.live] for each in (rows.times, rows.value, rows.actual))
    days = np.array([case.site.timeline.day_of(time) for time in times])
    runs = (pd.DataFrame(run.values, run.times) for run in case.history.runs)
    weather = pd.concat(runs).groupby(level=0).first().reindex(times)
    inputs = weather.assign(value=value, day=days, clock=times % DAY)
    fitted, scaled = np.empty((2, len(times)))
    for fold in range(5):
        out, trees = days % 5 == fold, HistGradientBoostingRegressor("absolute_error")
        fitted[out] = trees.fit(inputs[~out], actual[~out]).predict(inputs[out])
    for day in np.unique(days):
        tried = np.linspace(0.05, 3, 120)[:, None] * value[days == day]
        scaled[days == day] = tried[np.abs(tried - actual[days == day]).sum(axis=1).argmin()]
    scored = (days >= first.toordinal()) & (days < end.toordinal())
    return [f"{abs(e - actual)[scored].sum() / actual[scored].sum():.1%}" for e in (fitted, scaled)]


def repair(data):
    fourth = EVENT + timedelta(REPAIR_DAYS + 3)
    cases = {
        f"{case}, {label}": (case, False, (SPRING[0], fourth, end))
        for label, end in (("for a week", fourth + timedelta(7)), ("to 1 May", SPRING[2]))
        for case in ("plain", "half-down")
    }
    scores_table(data, "From the fourth day after a repair", cases)


PARTS = {"told": told, "ridge": ridge, "repair": repair}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    logging.getLogger("dayahead").setLevel(logging.ERROR)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
