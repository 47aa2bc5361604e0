"""Compare the settings for awkward sites, on days before the test periods."""

from datetime import date
from functools import partial
from math import prod
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from alterations import REPAIR_DAYS, altered
from awkward import PLANTS, next_day_scores
from plants import Plant, listed
from starters import starters, unseen_starter

from dayahead.kinds import held_down, kind_of
from dayahead.quality import change, lower_bounds
from dayahead.quality.lower_bounds import IndexPrior
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.survey import closed_days
from dayahead_trainer.training.physics import fit_physics

AUTUMN = date(2018, 8, 20), date(2018, 9, 20), date(2018, 11, 20)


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
    found = []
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
        found += filter(None, [change.next_change(scaled, found)])
    return found


def days_until_seen(days, at, factor, lasting):
    start = days[at].day
    found = changes_in(days, lambda day: factor ** (0 <= day - start < lasting), at, at + lasting)
    return found[0].seen - start + 1 if found else np.nan


def step_scores(data, name):
    plant = Plant.of(data, name)
    end = plant.test.start.toordinal()
    history = plant.between(end - MOST_DAYS, end)
    kind = kind_of(plant.site, fit_physics(plant.site, history))
    days = [past.strength for past in closed_days(plant.site, kind, history).values()]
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


PARTS = {"estimates": estimates, "steps": steps}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
