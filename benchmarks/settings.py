"""Compare the engine's settings on validation days, which all lie before the test periods.

Each table has the shipped setting first, and the others as ratios to it.
"""

from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from backtests import Backtest, backtest, train
from plants import Plant

from dayahead.basics.series import OF_THE_RING
from dayahead.engine.combining import Combiner
from dayahead.members.self_trained import SELF_TRAINED
from dayahead.numerics.quantiles import median_of
from dayahead_trainer.backtest import Plan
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
STANDS_FOR, IN_THE_DARK, LEAST_WEIGHT = (
    "dayahead.engine.standing.STANDS_FOR",
    "dayahead.engine.standing.STANDS_IN_THE_DARK",
    "dayahead.engine.resting.LEAST_WEIGHT",
)
STANDING = {
    "as shipped": {},
    "a new curve each hour of the night too": {IN_THE_DARK: 3600},
    "a new curve at every slot, and no member rests": {
        STANDS_FOR: 900,
        IN_THE_DARK: 900,
        LEAST_WEIGHT: 0,
    },
    "a new curve every three hours": {STANDS_FOR: 3 * 3600},
}
MOMENTS = {"as shipped": {}, "the issue time alone": {"dayahead_trainer.examples.MOMENTS_A_DAY": 0}}

# The columns of the ring that are left out.
RING = {"as shipped": (), "no gradient": OF_THE_RING[1:], "the mean alone": OF_THE_RING}
# Bundles that are trained on a few days before these dates, and scored for six weeks.
YOUNG_BUNDLES = {
    "trondheim-a": date(2023, 1, 25), "surfrad-psu": date(2019, 2, 15),
    "surfrad-bon": date(2019, 10, 15), "surfrad-tbl": date(2019, 5, 1),
    "pvod-01": date(2018, 11, 1), "pvod-07": date(2019, 1, 10), "busan": date(2019, 3, 1),
    "gefcom-solar-2": date(2012, 8, 15), "oibc-2023": date(2023, 3, 1),
}  # fmt: skip
YOUNG_DAYS = (25, 80)
TRUST = {"as shipped": 1, "2.5 times the weight": 2.5, "0.4 of the weight": 0.4, "no weight": 1e-9}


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


def ring_scores(data, dropped):
    plant = Plant.of(data, "kivanc").with_points_around(data)
    runs = [
        run.replacing(values={n: v for n, v in run.values.items() if n not in dropped})
        for run in plant.history.runs
    ]
    plan = replace(plant.validation(183), untrained=True, learn_from=date(2021, 2, 1))
    result = backtest(plant.site, replace(plant.history, runs=runs), plan)
    return (s := result.comparison(plant.window).scores()[ENSEMBLE]).mae, s.pinball


def around(data):
    found = in_parallel(partial(ring_scores, data), [*RING.values()])
    ratios(
        "kivanc with no bundle, by what is kept of the ring",
        ["MAE", "pinball"],
        RING,
        np.transpose(found),
    )


def trusting(factor, steady=Combiner._steady):
    def weights(combiner, present, regime):
        found = steady(combiner, present, regime) * np.where(
            np.equal(present, SELF_TRAINED), factor, 1
        )
        return found / found.sum()

    return {"dayahead.engine.combining.Combiner._steady": weights}


def young_scores(data, job):
    name, days = job
    plant, start = Plant.of(data, name, step_minutes=60), YOUNG_BUNDLES[name]
    end = min(start + timedelta(42), plant.test.start - timedelta(1))
    plant = replace(plant, history=plant.between(start.toordinal() - days, end.toordinal() + 1))
    variants = {label: trusting(factor) for label, factor in TRUST.items()}
    scores = (
        r.comparison(plant.window).scores()[ENSEMBLE]
        for r in replays(plant, Plan(start, end), variants)
    )
    return [(each.mae, each.coverage_80) for each in scores]


def young(data):
    jobs = [(name, days) for days in YOUNG_DAYS for name in YOUNG_BUNDLES]
    found = np.reshape(
        in_parallel(partial(young_scores, data), jobs), (len(YOUNG_DAYS), -1, len(TRUST), 2)
    )
    errors, coverage = (found[..., 0] / found[..., :1, 0]).mean(axis=1), found[..., 1].mean(axis=1)
    rows = [
        [label, *(f"{e:.3f}, {c:.2f}" for e, c in zip(errors[:, at], coverage[:, at], strict=True))]
        for at, label in enumerate(TRUST)
    ]
    header = ["the self-trained member has", *(f"a bundle of {days} days" for days in YOUNG_DAYS)]
    table("Beside a young bundle: ratio of MAE, and coverage", header, rows)


PARTS = {
    "around": around,
    "young": young,
    "later-days": later_days,
    "hindcasts": partial(next_hours, HINDCASTS),
    "standing": partial(next_hours, STANDING),
    "moments": moments,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
