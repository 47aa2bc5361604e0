"""Compare the settings for awkward sites, on days before the test periods."""

from datetime import date, timedelta
from functools import partial
from math import prod
from unittest.mock import patch

from common import parse, table  # isort: skip

import alterations
import numpy as np
from alterations import REPAIR_DAYS, altered
from awkward import PLANTS, next_day_scores
from plants import Plant, listed
from starters import starters, unseen_starter

from dayahead.engine import combining
from dayahead.kinds import held_down, kind_of
from dayahead.kinds.pv import diagnosis, physics
from dayahead.quality import change, lower_bounds
from dayahead.quality.lower_bounds import IndexPrior
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.survey import closed_days
from dayahead_trainer.training.physics import fit_physics

AUTUMN = date(2018, 8, 20), date(2018, 9, 20), date(2018, 11, 20)
# A higher ridge than the scored one brings the same deep shade six weeks sooner.
HIGH_RIDGE_DEGREES, LATE_AUTUMN = 40, (date(2018, 9, 10), date(2018, 10, 25), date(2018, 12, 9))
FAILURES = [date(2018, 8, 15) + timedelta(25 * n) for n in range(7)]


def _as_gaps(share, held, *_):
    return np.where(held, np.nan, share)


ESTIMATES = {
    "the default": (lower_bounds, {"CLEAR_INDEX": lower_bounds.CLEAR_INDEX}),
    "held slots left out": (held_down, {"estimated": _as_gaps}),
    "the likeliest value, with no draw": (held_down, {"score_for": lambda day: 0.0}),
    "clear days at 1.0": (lower_bounds, {"CLEAR_INDEX": 1.0}),
    "clear days spread by 0.07": (lower_bounds, {"CLEAR_SPREAD": 0.07}),
    "a prior spread of 0.2": (held_down, {"FORECAST": IndexPrior(0.1, 0.9, 0.2)}),
}
STEP_RULES = {
    "the default": {"STEPS": change.STEPS},
    "no gap needed": {"LEAST_GAP": 1.0},
    "a wider gap": {"LEAST_GAP": 1.15},
    "always two clear days": {"STEPS": ((1.5, 2, 3), (1.18, 4, 7))},
    "the same agreement after any step": {"STEP_SHARE": 0.0},
    "any shape counts as clear": {"PARTS_AGREE": 1.0},
    "no loss without a clear day": {"SUNK_SHARE": 0.0},
    "a smaller one without, sooner": {"SUNK_SHARE": 0.7, "SUNK_BRIGHT_DAYS": 3},
}
REPAIR_RULES = {
    "the default": {"PEAK_DAYS": change.PEAK_DAYS},
    "by clear days alone": {"PEAK_DAYS": 1000},
}
SHADE_RULES = {
    "the default": (physics, {"SKY_ERRORS": physics.SKY_ERRORS}),
    "the forecast's sky taken as exact": (physics, {"SKY_ERRORS": (1.0,)}),
    "the bundle keeps its weight": (combining, {"MOST_CEDED": 0.0}),
}
CAP_RULES = {
    "the default": {"PILE_UP": diagnosis.PILE_UP},
    "a higher pile": {"PILE_UP": 3.0},
    "less fall of the sun": {"PLATEAU_SUN": 0.85},
}
# The factor, and the days for which it lasts.
EVENTS = {"halved": (0.5, REPAIR_DAYS), "a fifth lost": (0.8, 30), "doubled": (2.0, 30)}
MOST_DAYS, EVENT_EVERY_DAYS = 700, 45


def estimate_scores(data, job):
    label, case, name = job
    (module, settings), plant = ESTIMATES[label], Plant.of(data, name)
    with unseen_starter(data, name), patch.multiple(module, **settings):
        return next_day_scores(altered(plant.site, plant.history, case, True), *AUTUMN, True)


def estimates(data):
    cases = ("zero-export", "export-cap")
    jobs = [(label, case, name) for label in ESTIMATES for case in cases for name in PLANTS]
    found = np.reshape(in_parallel(partial(estimate_scores, data), jobs), (-1, 2, len(PLANTS), 3))
    rows = [
        [label, *("{:.1%}, {:+.1%}, {:.2f}".format(*case.mean(axis=0)) for case in each)]
        for label, each in zip(ESTIMATES, found, strict=True)
    ]
    table("Held slots, untrained in autumn: error, bias and coverage", ["", *cases], rows)


def changes_in(days, factor_on, first, end):
    """The changes that the days would show, were each day's output scaled."""
    found = ()
    for count in range(first + 1, min(end, len(days)) + 1):
        gain = prod(each.gain for each in found)
        scaled = [
            day._replace(
                parts=day.parts
                * factor_on(day.day)
                * prod(each.factor for each in found if each.since > day.day)
                / gain
            )
            for day in days[max(count - change.JUDGED_DAYS - 1, 0) : count]
        ]
        found = change.with_next_change(scaled, found)
    return found


def days_until_seen(days, at, factor, lasting):
    start = days[at].day
    found = changes_in(days, lambda day: factor ** (0 <= day - start < lasting), at, at + lasting)
    return found[0].seen - start + 1 if found else np.nan


def earlier_days(data, name, case="plain"):
    plant = Plant.of(data, name)
    end = plant.test.start.toordinal()
    history = altered(plant.site, plant.between(end - MOST_DAYS, end), case).history
    kind = kind_of(plant.site, fit_physics(plant.site, history))
    return list(closed_days(plant.site, kind, history).values())


def step_scores(data, name):
    days = [past.strength for past in earlier_days(data, name)]
    places, results = range(40, len(days) - 30, EVENT_EVERY_DAYS), []
    for settings in STEP_RULES.values():
        with patch.multiple(change, **settings):
            waits = [[days_until_seen(days, at, *e) for e in EVENTS.values()] for at in places]
            results.append((len(changes_in(days, lambda _: 1, 0, len(days))), waits))
    return results


def steps(data):
    results, rows = in_parallel(partial(step_scores, data), list(listed(data))), []
    for label, *plants in zip(STEP_RULES, *results, strict=True):
        waits = np.array([row for _, each in plants for row in each]).T
        cells = (f"{np.isfinite(w).mean():.0%}, {np.nanmedian(w):g}" for w in waits)
        rows.append([label, sum(false for false, _ in plants), *cells])
    table("Steps: the share found, and the median days", ["", "false", *EVENTS], rows)


def repair_gaps(data, job):
    """Error and bias less the plain plant's, in the week from the fourth day after the repair."""
    name, failure = job
    plant, fourth = Plant.of(data, name), failure + timedelta(REPAIR_DAYS + 3)

    def scores(case):
        changed = altered(plant.site, plant.history, case, event=failure)
        days = failure - timedelta(30), fourth, fourth + timedelta(7)
        return np.array(next_day_scores(changed, *days, untrained=True)[:2])

    with unseen_starter(data, name):
        plain, gaps = scores("plain"), []
        for settings in REPAIR_RULES.values():
            with patch.multiple(change, **settings):
                gaps.append(scores("half-down") - plain)
    return gaps


def repairs(data):
    jobs = [(name, failure) for name in PLANTS for failure in FAILURES]
    found = np.transpose(in_parallel(partial(repair_gaps, data), jobs), (1, 2, 0))
    rows = [
        [label, f"{error.mean():+.1%}", f"{np.median(abs(bias)):.1%}", f"{abs(bias).max():.1%}"]
        for label, (error, bias) in zip(REPAIR_RULES, found, strict=True)
    ]
    header = ["", "mean gap in error", "median gap in bias", "largest"]
    table("After repairs, untrained, by rule", header, rows)
    points = 100 * abs(found[0, 1])  # the default rule's gaps in bias
    header = ["repairs", "median gap in bias, points", "largest gap in bias, points"]
    row = [len(jobs), f"{np.median(points):.1f}", f"{points.max():.0f}"]
    table("After repairs on other dates", header, [row])


def shade_scores(data, job):
    label, name = job
    (module, settings), plant = SHADE_RULES[label], Plant.of(data, name)
    with patch.object(alterations, "RIDGE_DEGREES", HIGH_RIDGE_DEGREES):
        case = altered(plant.site, plant.history, "ridge", told=True)
    with unseen_starter(data, name), patch.multiple(module, **settings):
        return next_day_scores(case, *LATE_AUTUMN, untrained=False)


def shade(data):
    jobs = [(label, name) for label in SHADE_RULES for name in PLANTS]
    found = np.reshape(in_parallel(partial(shade_scores, data), jobs), (-1, len(PLANTS), 3))
    rows = [
        [label, *(f"{error:.1%}, {bias:+.1%}" for error, bias, _ in each)]
        for label, each in zip(SHADE_RULES, found, strict=True)
    ]
    table("Behind a high ridge, trained: error and bias", ["", *PLANTS], rows)


def cap_finds(data, case, name):
    """For each rule, whether a cap is named as each week ends."""
    days, finds = earlier_days(data, name, case), []
    records, diagnose = [past.record for past in days], days[-1].kind.diagnose
    for settings in CAP_RULES.values():
        with patch.multiple(diagnosis, **settings):
            weeks = (diagnose(records[:end]) for end in range(14, len(days), 7))
            finds.append([any(cause.name == "export cap" for cause in each) for each in weeks])
    return finds


def caps(data):
    plain, capped = (
        np.hstack(in_parallel(partial(cap_finds, data, case), list(listed(data))))
        for case in ("plain", "export-cap")
    )
    rows = zip(CAP_RULES, plain.sum(axis=1), (f"{w:.0%}" for w in capped.mean(axis=1)), strict=True)
    table("Weeks in which a cap is named", ["", "with none", "with one"], [*map(list, rows)])


PARTS = {"estimates": estimates, "steps": steps, "repairs": repairs, "shade": shade, "caps": caps}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
