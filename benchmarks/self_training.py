"""Print the tables of docs/evidence/self-training.md, and the providers' in weather.md there."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
from backtests import Backtest, backtest, train
from plants import Plant, listed
from starters import starters, unseen_starter

from dayahead.basics.timeline import DAY
from dayahead.numerics.quantiles import median_of
from dayahead.site import load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.score_tables import provider_rows
from dayahead_trainer.scores import ENSEMBLE

LEARNING_DAYS = 120
WEEKS = (1, 2, 3, 4, 6, 8, 12, 17)
OTHER_KINDS = {
    "gefcom-wind-1": date(2013, 1, 1),
    "gefcom-load-21": date(2007, 1, 1),
    "price-nordpool": date(2016, 12, 27),
    "pvdaq-50": date(2013, 1, 1),
}


def learned(data, plant, bundle, first):
    """The forecasts of every day from `first` on, and those of the test period alone."""
    whole, name = Backtest(plant.site, plant.history), plant.site.site.id
    with unseen_starter(data, name):
        whole.run(bundle, range(first.toordinal(), plant.test.end.toordinal()), plant.test)
    return whole, replace(whole, forecasts=whole.forecasts[(plant.test.start - first).days :])


def against_boosting(data, plant, result):
    ours = result.comparison(plant.window).scores()[ENSEMBLE]
    return (
        ours.mae,
        ours.mae / float(listed(data)[plant.site.site.id]["boosted_mae"]),
        ours.coverage_80,
    )


def boosting_table(title, data, found):
    rows = [
        [name, f"{mae:.5f}", f"{ratio:.3f}", f"{coverage:.3f}"]
        for name, (mae, ratio, coverage) in zip(listed(data), found, strict=True)
    ]
    mean = ["mean", "", f"**{np.mean([ratio for _, ratio, _ in found]):.3f}**", ""]
    table(title, ["site", "MAE", "MAE ÷ plain boosting's", "band coverage"], [*rows, mean])


def untrained_plant(data, name):
    plant = Plant.of(data, name)
    whole, tested = learned(data, plant, None, plant.test.start - timedelta(LEARNING_DAYS))
    rows = whole.comparison(plant.window)
    week = (rows.issued - rows.issued[0]) // (7 * DAY) + 1
    curves = (rows.value, median_of(rows.members["physical"]))
    ours, physical = (np.bincount(week, np.abs(curve - rows.actual)) for curve in curves)
    by_week = [ours[w] / physical[w] for w in WEEKS]
    return against_boosting(data, plant, tested), by_week, tested.pattern_scores()


def untrained(data):
    scores, curves, patterns = zip(
        *in_parallel(partial(untrained_plant, data), list(listed(data))), strict=True
    )
    boosting_table(f"Untrained, after {LEARNING_DAYS} days", data, scores)
    summaries = {
        "mean of all plants": np.mean,
        "that week's best plant": np.min,
        "that week's worst plant": np.max,
    }
    rows = [
        [label, *(f"{ratio:.2f}" for ratio in summary(curves, axis=0))]
        for label, summary in summaries.items()
    ]
    header = ["MAE ÷ physical model's", *(f"week {week}" for week in WEEKS)]
    table("MAE over the physical model's, by week", header, rows)
    rows = [
        [name, f"{each.brier:.3f}", f"{each.frequencies_brier:.3f}"]
        for name, each in zip(listed(data), patterns, strict=True)
    ]
    header = ["site", "dayahead's Brier score", "constant forecast's Brier score"]
    table("Brier score of tomorrow's pattern", header, rows)


def meter_bundle_plant(data, name):
    """`trondheim-a` begins too late for both, so its bundle gets three of the learning weeks."""
    plant = Plant.of(data, name)
    earliest = date.fromordinal(plant.history.meter.days(plant.site.timeline)[0] + 25)
    first = max(plant.test.start - timedelta(LEARNING_DAYS), earliest)
    bundle = train(plant.site, replace(plant.history, runs=[]), first)
    return against_boosting(data, plant, learned(data, plant, bundle, first)[1])


def meter_bundle(data):
    found = in_parallel(partial(meter_bundle_plant, data), list(listed(data)))
    boosting_table("A bundle trained with no weather, then given it", data, found)


def other_kind(data, job):
    name, self_training = job
    site = load_site(data / name / "site.toml").replacing("forecast", self_training=self_training)
    history, start = load_history(site), OTHER_KINDS[name]
    if site.site.kind == "load":
        history = with_simulated_forecast(history, site.timeline, 0.0)
    plan = Plan(
        start, start + timedelta(180), untrained=True, learn_from=start - timedelta(LEARNING_DAYS)
    )
    scores = (
        backtest(site, history, plan).comparison("24h" if "wind" in name else "next-day").scores()
    )
    return scores[ENSEMBLE]


def four_digits(value):
    """To four significant digits, with no exponent: 108,800 or 0.1162."""
    return format(float(f"{value:.4g}"), ",.12g")


def kinds(data):
    found = in_parallel(
        partial(other_kind, data), [(n, on) for n in OTHER_KINDS for on in (True, False)]
    )
    rows = [
        [
            name,
            four_digits(on.mae),
            four_digits(off.mae),
            f"{on.mae / off.mae:.2f}",
            f"{on.coverage_80:.3f}",
        ]
        for name, on, off in zip(OTHER_KINDS, found[::2], found[1::2], strict=True)
    ]
    header = [
        "series",
        "MAE with self-training",
        "MAE without",
        "with ÷ without",
        "band coverage, with",
    ]
    table("With and without self-training", header, rows)


def with_providers(data, job):
    trained, weather = job
    plant = Plant.of(data, "oibc-2023")
    site = plant.site.replacing("history", providers=[data / "oibc-2023/providers.csv"])
    history, first = load_history(site), plant.test.start - timedelta(LEARNING_DAYS)
    plan = plant.test if trained else replace(plant.test, untrained=True, learn_from=first)
    rows = backtest(site, history if weather else replace(history, runs=[]), plan).comparison(
        "next-day"
    )
    return rows.scores()[ENSEMBLE], provider_rows(rows)


def providers(data):
    cases = {
        "a bundle": (True, True),
        "no bundle": (False, True),
        "no bundle and no weather forecast": (False, False),
    }
    found = in_parallel(partial(with_providers, data), list(cases.values()))
    rows = [
        [case, f"{s.mae:.4f}", f"{s.coverage_80:.3f}"]
        for case, (s, _) in zip(cases, found, strict=True)
    ]
    table("oibc-2023 with its five providers", ["dayahead runs with", "MAE", "band coverage"], rows)
    _, *rows = found[0][1]
    header = [
        "provider",
        "slots covered",
        "provider's MAE",
        "dayahead's MAE",
        "provider ÷ dayahead",
        "provider's bias",
    ]
    table("The providers, beside the trained forecast", header, rows)


PARTS = {
    "untrained": untrained,
    "meter-bundle": meter_bundle,
    "kinds": kinds,
    "providers": providers,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    if {"untrained", "meter-bundle"} & set(chosen):
        starters(folder)
    for part in chosen:
        PARTS[part](folder)
