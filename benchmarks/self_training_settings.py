"""Compare the self-trained members' settings on validation days, before the test periods.

docs/evidence/self-training.md has the results. The tables of `solar`, `kinds` and `orientation`
have the shipped setting first, and the others as ratios to it.
"""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
from backtests import backtest
from plants import Plant, listed
from settings import patched, ratios
from starters import starters, unseen_starter

from dayahead.combine.weights import softmax_weights
from dayahead.kinds import kind_of
from dayahead.kinds.pv.orientation import CLEAR_LEVEL
from dayahead.learning import regression
from dayahead.numerics.quantiles import SCORES, at_scores, median_of, score_of
from dayahead.site import load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.scores import ENSEMBLE, pinball

REGRESSION, ORIENTATION = "dayahead.learning.regression", "dayahead.kinds.pv.orientation"
# Each hindcast costs a forecast, and changes the next day's very little.
NO_HINDCASTS = {"dayahead.engine.closing.hindcast_origins": lambda _: ()}
PLANTS = ["busan", "gefcom-solar-2", "oibc-2023", "pvod-02", "surfrad-psu", "surfrad-dra"]
SOLAR = {
    "as shipped": {},
    "no starter": {"dayahead.kinds.pv.starter_forecast": None},
    "no kernel": {f"{REGRESSION}.KERNEL_PENALTY": 1e6},
    "no leeway": {f"{REGRESSION}.LEEWAY_PENALTY": 1e9},
    "kernel penalty x 3": {f"{REGRESSION}.KERNEL_PENALTY": 3 * regression.KERNEL_PENALTY},
    "kernel penalty / 3": {f"{REGRESSION}.KERNEL_PENALTY": regression.KERNEL_PENALTY / 3},
    "linear penalty x 3": {f"{REGRESSION}.LINEAR_PENALTY": 3 * regression.LINEAR_PENALTY},
    "linear penalty / 3": {f"{REGRESSION}.LINEAR_PENALTY": regression.LINEAR_PENALTY / 3},
    "a wider kernel": {f"{REGRESSION}.KERNEL_WIDTH": 2.0},
    "a narrower kernel": {f"{REGRESSION}.KERNEL_WIDTH": 1.0},
    "no leading inputs": {f"{REGRESSION}.LEADING_WEIGHT": 1.0},
    "outliers count in full": {f"{REGRESSION}.OUTLYING_ERRORS": 1e6},
    "the starter as the whole guess": {"dayahead.members.self_trained_inputs.STARTER_SHARE": 1.0},
    "orientation as described": {"dayahead.learning.physics.FEWEST_DAYS": 10**6},
}
OTHER_KINDS = {
    "gefcom-wind-1": date(2012, 9, 1),
    "gefcom-load-21": date(2006, 5, 1),
    "price-nordpool": date(2016, 5, 1),
}
PENALTIES = (0.1, 1.0, 0.3, 0.03)
PRIORS = {
    "as shipped": {},
    "no prior": {f"{ORIENTATION}.PRIOR_DAYS": 0.0, f"{ORIENTATION}.UNSEEN_SEASONS": 0.0},
    "less for unseen seasons": {f"{ORIENTATION}.UNSEEN_SEASONS": 0.1},
    "a firmer prior": {f"{ORIENTATION}.PRIOR_DAYS": 6.0, f"{ORIENTATION}.UNSEEN_SEASONS": 1.0},
}
# The first day and the number of days that an orientation is fitted to.
SPANS = ((0, 10), (0, 30), (0, 90), (90, 10), (90, 30), (90, 90), (180, 14), (0, 200))
FEEDBACKS = (0.08, 0.0, 0.16)
RECENT_DAYS, PRIOR_DAYS = 90, 10


def untrained_run(data, name, values=None, days=150):
    """From a cold start, over the last days before the test."""
    plant = Plant.of(data, name)
    with unseen_starter(data, name), patched(NO_HINDCASTS | (values or {})):
        result = backtest(
            plant.site, plant.history, replace(plant.validation(days), untrained=True)
        )
    return result, result.comparison(plant.window)


def solar_error(data, job):
    return untrained_run(data, job[0], SOLAR[job[1]])[1].scores()[ENSEMBLE].mae


def solar(data):
    found = in_parallel(partial(solar_error, data), [(n, v) for n in PLANTS for v in SOLAR])
    ratios("MAE over the first 150 days", PLANTS, SOLAR, np.reshape(found, (len(PLANTS), -1)))


def other_error(data, job):
    name, penalty = job
    site, start = load_site(data / name / "site.toml"), OTHER_KINDS[name]
    history = load_history(site)
    history = history if history.runs else with_simulated_forecast(history, site.timeline, 0.0)
    plan = Plan(start, start + timedelta(100), untrained=True, learn_from=start - timedelta(60))
    defaults = replace(kind_of(site).defaults, self_training_penalty=penalty)
    with patched(NO_HINDCASTS | {f"dayahead.kinds.{site.site.kind}.DEFAULTS": defaults}):
        rows = backtest(site, history, plan).comparison("24h" if "wind" in name else "next-day")
    return rows.scores()[ENSEMBLE].mae


def kinds(data):
    found = in_parallel(
        partial(other_error, data), [(n, p) for n in OTHER_KINDS for p in PENALTIES]
    )
    labels = [f"penalty {penalty}" for penalty in PENALTIES]
    ratios("MAE", list(OTHER_KINDS), labels, np.reshape(found, (len(OTHER_KINDS), -1)))


def envelope_losses(data, name):
    """The fitted clear-sky curve's loss on the 40 days after, over the described one's."""
    plant = Plant.of(data, name)
    timeline, physics, end = (
        plant.site.timeline,
        kind_of(plant.site).physics,
        plant.test.start.toordinal(),
    )
    start, found = max(end - 400, plant.history.meter.days(timeline)[0]), []

    def measured(first, days):
        slots = timeline.slots(first, min(days, end - first))
        return slots, plant.history.meter.measured(
            slots, timeline.step
        ) / plant.site.site.capacity_kw

    def loss(array, slots, share):
        clear = np.minimum(
            array.output(physics.sky_over(slots), np.ones(len(slots))), physics.limit
        )
        known = np.isfinite(share)
        return pinball(clear[known, None], share[known], np.array([CLEAR_LEVEL]))

    for first, days in ((start + a, n) for a, n in SPANS if start + a + n + 20 <= end):
        later, row = measured(first + days, 40), []
        for values in PRIORS.values():
            with patched(values):
                row.append(loss(physics.fitted_to(*measured(first, days), days, 600), *later))
        found.append(np.array(row) / loss(physics.array, *later))
    return np.mean(found, axis=0)


def orientation(data):
    names = [name for name in listed(data) if Plant.of(data, name).site.site.tilt is None]
    ratios(
        "Loss of the fitted envelope",
        names,
        PRIORS,
        in_parallel(partial(envelope_losses, data), names),
    )


def by_pattern(data, name):
    """Replay weights and band twice: from all recent days, and from those forecast alike."""
    result, rows = untrained_run(data, name, days=240)
    day = np.unique(rows.issued, return_inverse=True)[1]
    expected = {f.issued: next(iter(f.patterns()), "") for f in result.forecasts}
    pattern = np.array([expected[issued] for issued in np.unique(rows.issued)])
    members = np.column_stack([median_of(curve) for curve in rows.members.values()])
    members = np.where(np.isfinite(members), members, rows.value[:, None])
    errors = np.array([np.bincount(day, np.abs(curve - rows.actual)) for curve in members.T]).T
    scores, lit = score_of(rows.quantiles, rows.actual), rows.counted(rows.quantiles[:, -3])
    losses = np.zeros((2, 2))
    for today in range(30, len(pattern)):
        recent, now = np.arange(max(today - RECENT_DAYS, 0), today), day == today
        alike = recent[pattern[recent] == pattern[today]]
        share, found = len(alike) / (len(alike) + PRIOR_DAYS), []
        for days in (recent, alike if len(alike) else recent):
            past = scores[np.isin(day, days) & lit]
            levels = np.quantile(past, np.arange(1, 10) / 10) if len(past) else SCORES[2:-2]
            found.append((softmax_weights(errors[days].sum(axis=0)), levels))
        for place, kept in enumerate((0, share)):
            weights, levels = (a + kept * (b - a) for a, b in zip(*found, strict=True))
            deciles = at_scores(rows.quantiles[now], SCORES, levels)
            losses[place] += (
                np.abs(members[now] @ weights - rows.actual[now]).mean(),
                pinball(deciles, rows.actual[now], np.arange(1, 10) / 10),
            )
    return losses[1] / losses[0]


def patterns(data):
    found = np.transpose(in_parallel(partial(by_pattern, data), PLANTS))
    rows = [
        [*labels, f"{row.mean():.3f}"]
        for labels, row in zip((("weights", "MAE"), ("bands", "pinball loss")), found, strict=True)
    ]
    header = ["learned for each pattern", "score", "by pattern ÷ all days"]
    table("Learning by pattern, over learning from all days", header, rows)


def band_scores(data, job):
    """Coverage; the share of 60-day spans in which it leaves 0.76 to 0.84; and the pinball loss."""
    name, feedback = job
    rows = untrained_run(data, name, {"dayahead.calibrate.bands.FEEDBACK": feedback}, 365)[1]
    day, deciles = np.unique(rows.issued, return_inverse=True)[1], rows.quantiles[:, 2:-2]
    lit = rows.counted(deciles[:, -1])
    inside = lit & (deciles[:, 0] <= rows.actual) & (rows.actual <= deciles[:, -1])
    held, counted = (np.bincount(day, slots)[30:] for slots in (inside, lit))
    spans = np.convolve(held, np.ones(60), "valid") / np.convolve(counted, np.ones(60), "valid")
    return (
        held.sum() / counted.sum(),
        np.mean(np.abs(spans - 0.8) > 0.04),
        rows.scores()[ENSEMBLE].pinball,
    )


def bands(data):
    jobs = [(name, feedback) for feedback in FEEDBACKS for name in listed(data)]
    found = np.reshape(in_parallel(partial(band_scores, data), jobs), (len(FEEDBACKS), -1, 3))
    labels = {0.0: "none", FEEDBACKS[0]: f"{FEEDBACKS[0]}, as shipped"}
    by_feedback = dict(zip(FEEDBACKS, found.transpose(0, 2, 1), strict=True))
    rows = [
        [
            labels.get(feedback, feedback),
            f"{held.min():.3f} to {held.max():.3f}",
            f"{astray.mean():.0%}",
            f"{np.mean(loss / found[0, :, 2]):.4f}",
        ]
        for feedback, (held, astray, loss) in sorted(by_feedback.items())
    ]
    header = [
        "feedback",
        "band coverage, lowest to highest plant",
        "60-day spans with coverage outside 0.76 to 0.84",
        "pinball loss ÷ shipped setting's",
    ]
    table("The band's feedback", header, rows)


PARTS = {
    "solar": solar,
    "bands": bands,
    "kinds": kinds,
    "orientation": orientation,
    "patterns": patterns,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    if {"solar", "bands", "patterns"} & set(chosen):
        starters(folder)
    for part in chosen:
        PARTS[part](folder)
