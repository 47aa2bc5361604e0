"""Compare the engine's settings on validation days, which all lie before the test periods.

Each table has the shipped setting first, and the others as ratios to it.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from backtests import Backtest, backtest, train
from plants import Plant

from dayahead.numerics.quantiles import median_of
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.scores import ENSEMBLE

FADING, NOWCASTING = "dayahead.combine.fading", "dayahead.engine.nowcasting"
LATER_DAYS = {
    "as shipped": {},
    "no fading": {"dayahead.learning.by_lead.learned_trust": lambda *_: 1.0},
    "trust never learned": {f"{FADING}.PRIOR_DAYS": 1e6},
    "trust learned more slowly": {f"{FADING}.PRIOR_DAYS": 90.0},
    "tails fade like the median": {f"{FADING}.TAIL_FADE": 0.0},
    "level moves sooner": {"dayahead.learning.by_lead.LATER_PRIOR_WEIGHT": 4.0},
    "seasonal within 45 days": {"dayahead.members.seasonal.WITHIN_DAYS": 45},
}
# A plant, its days of validation, and how its simulated weather decays, if it has any.
WEEKS = (
    ("busan", 365, None),
    ("surfrad-psu", 240, 0.95),
    ("surfrad-bon", 240, 0.85),
    ("oibc-2023", 150, 0.5),
)
HINDCASTS = {
    "as shipped": {},
    "one a day": {f"{NOWCASTING}.HINDCASTS_A_DAY": 1, f"{NOWCASTING}.HINDCAST_SPAN": 86400},
    "at every slot": {f"{NOWCASTING}.HINDCASTS_A_DAY": 96},
}
STANDS_FOR, LEAST_WEIGHT = (
    "dayahead.engine.standing.STANDS_FOR",
    "dayahead.engine.resting.LEAST_WEIGHT",
)
STANDING = {
    "as shipped": {},
    "a new curve at every slot, and no member rests": {STANDS_FOR: 900, LEAST_WEIGHT: 0},
    "a new curve every three hours": {STANDS_FOR: 3 * 3600},
}
MOMENTS = {"as shipped": {}, "the issue time alone": {"dayahead_trainer.examples.MOMENTS_A_DAY": 0}}


def patched(values):
    stack = ExitStack()
    for name, value in values.items():
        stack.enter_context(patch(name, value))
    return stack


def replays(plant, plan, variants):
    """One bundle, run under each variant. It starts with no errors of the later days."""
    bundle = train(plant.site.replacing("forecast", days_ahead=1), plant.history, plan.start)
    for values in variants.values():
        with patched(values):
            result = Backtest(plant.site, plant.history)
            result.run(bundle, range(plan.start.toordinal(), plan.end.toordinal()), plan)
        yield result


def ratios(title, plants, variants, found):
    """`found` is plants by variants."""
    first, *others = np.array(found).T
    rows = [[next(iter(variants)), *(f"{error:.4g}" for error in first), ""]]
    for name, errors in zip(list(variants)[1:], others, strict=True):
        rows.append([name, *(f"{r:.3f}" for r in errors / first), f"{np.mean(errors / first):.3f}"])
    table(title, ["", *plants, "mean"], rows)


def week_errors(data, job):
    name, days, daily = job
    plant = Plant.of(data, name, days_ahead=7)
    plant, found = plant.with_decaying_weather(daily) if daily else plant, []
    for result in replays(plant, plant.validation(days), LATER_DAYS):
        first_weeks = replace(result, forecasts=result.forecasts[:21])
        whole, early = (
            [day.scores()[ENSEMBLE] for lead, day in part.by_day().items() if lead > 1]
            for part in (result, first_weeks)
        )
        rows = [(s.mae, s.pinball, e.coverage_80) for s, e in zip(whole, early, strict=True)]
        found.append(np.mean(rows, axis=0))
    return found


def later_days(data):
    found = np.array(in_parallel(partial(week_errors, data), WEEKS))
    for place, what in enumerate(("MAE", "Pinball", "The first three weeks' coverage")):
        ratios(f"{what} of days 2 to 7", [job[0] for job in WEEKS], LATER_DAYS, found[..., place])


def next_hours_errors(data, variants, name):
    plant, found = Plant.of(data, name), []
    for result in replays(plant, replace(plant.validation(45), intraday=True), variants):
        rows = result.comparison("intraday")
        later = rows.times - rows.issued >= 3600
        ours, theirs = (
            np.sqrt(np.nanmean(np.square(values - rows.actual)[later]))
            for values in (rows.value, median_of(rows.members["smart-persistence"]))
        )
        found.append(ours / theirs)
    return found


def next_hours(variants, data):
    plants = ["pvod-01", "pvod-02", "pvod-07"]
    found = in_parallel(partial(next_hours_errors, data, variants), plants)
    ratios("RMSE 1 to 4 hours ahead, over smart persistence's", plants, variants, found)


def next_day_error(data, job):
    name, variant = job
    plant = Plant.of(data, name)
    with patched(MOMENTS[variant]):
        result = backtest(plant.site, plant.history, plant.validation())
    return result.comparison(plant.window).scores()[ENSEMBLE].mae


def moments(data):
    plants = [
        "busan",
        "gefcom-solar-1",
        "oibc-2023",
        "pvod-01",
        "pvod-02",
        "pvod-07",
        "trondheim-a",
    ]
    found = in_parallel(partial(next_day_error, data), [(n, v) for n in plants for v in MOMENTS])
    ratios("Next-day MAE by the moments trained on", plants, MOMENTS, np.reshape(found, (-1, 2)))


PARTS = {
    "later-days": later_days,
    "hindcasts": partial(next_hours, HINDCASTS),
    "standing": partial(next_hours, STANDING),
    "moments": moments,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
