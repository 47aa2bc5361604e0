"""Print the tables of docs/evidence/kinds.md: wind, load and price."""

from datetime import date
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import backtest

from dayahead.basics.timeline import DAY, HOUR
from dayahead.combine.regression import quantile_regression
from dayahead.kinds import kind_of
from dayahead.members.autoregression import Autoregression
from dayahead.numerics.quantiles import LEVELS, average_probabilities
from dayahead.site import load_site
from dayahead.slots.sources import by_variable
from dayahead_trainer.backtest import Plan
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.learners.vanilla import Vanilla
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT
from dayahead_trainer.scores import ENSEMBLE, pinball
from dayahead_trainer.significance import paired_p_value
from dayahead_trainer.training.sources import RULES, source_studies

FARMS = [f"gefcom-wind-{n}" for n in (1, 2, 3)]
ZONES = ["gefcom-load-21", "gefcom-load-1"]
# epftoolbox's published MAE of its LEAR ensemble and its deep ensemble.
MARKETS = {"price-nordpool": (1.738, 1.683), "price-pjm": (3.013, 2.862)}
PRICES = Plan(date(2016, 12, 26), date(2018, 12, 24))
PRICE_MEMBERS = ("qnn", "gbm", "lear", "arx")
SHORT, LONG = (14, 21, 28), (308, 336, 364)
EVERY_NTH_DAY = 3


def opened(data, name):
    site = load_site(data / name / "site.toml")
    return site, load_history(site)


def wind_farm(data, name):
    result = backtest(
        *opened(data, name), Plan(date(2013, 1, 1), date(2014, 1, 1), refit_monthly=True)
    )
    rows = result.comparison("24h")
    leads = (rows.times - rows.issued) // HOUR
    by_lead = np.bincount(leads, np.abs(rows.value - rows.actual)) / np.bincount(leads)
    return (
        result.pinball_99(rows),
        rows.scores()[ENSEMBLE],
        by_lead,
        result.bundle.manifest.validation.importance,
    )


def wind(data):
    losses, scores, by_lead, importance = zip(
        *in_parallel(partial(wind_farm, data), FARMS), strict=True
    )
    rows = [
        [n, f"{p:.5f}", f"{s.mae:.4f}", f"{s.coverage_80:.3f}"]
        for n, p, s in zip(FARMS, losses, scores, strict=True)
    ]
    table(
        "Wind, 2013",
        ["site", "pinball, 99 quantiles", "MAE", "coverage"],
        [*rows, ["mean", f"**{np.mean(losses):.5f}**", "", ""]],
    )
    hours = [1, 2, 3, 4, 6, 9, 12, 15, 18, 21, 24]
    table(
        "MAE by lead",
        ["hours ahead", *(f"MAE at {name}" for name in FARMS)],
        [[hour, *(f"{errors[hour - 1]:.3f}" for errors in by_lead)] for hour in hours],
    )
    rises = pd.DataFrame(importance).T
    rows = [
        [name, *(f"{rise:+.0%}" for rise in rises.loc[name])]
        for name in rises.mean(axis=1).nlargest(6).index
    ]
    table(
        "Rise in error when an input is shuffled",
        ["shuffled input", *(f"rise in error at {name}" for name in FARMS)],
        rows,
    )


def standing_in(data, name):
    site, history = opened(data, name)
    return site, with_simulated_forecast(history, site.timeline, 0)


def year_ahead(data, name):
    """Stations are weighed on 2004 to 2006. The model is then fitted to 2005 and 2006."""
    site, history = standing_in(data, name)
    (study,) = source_studies(
        site, history.before(site.timeline.day_start(date(2007, 1, 1).toordinal()))
    )
    times, load = history.meter.times, history.meter.values
    clock = pd.to_datetime(times, unit="s")
    stations = by_variable({n: series.values for n, series in history.observed.items()})["temp_air"]
    fitted, tested, found = clock.year.isin([2005, 2006]), clock.year == 2007, []
    for rule in RULES:
        temperature = study.mix(rule).of("temp_air", stations)
        rows = np.column_stack(
            [clock.month - 1, clock.day_of_week, clock.hour, times / (365.25 * DAY), temperature]
        )
        predicted = Vanilla.fit(rows[fitted], load[fitted]).predict(rows[tested])[:, 0]
        found.append(f"{np.abs(predicted / load[tested] - 1).mean():.2%}")
    return found


def daily_load(data, job):
    name, method = job
    site, history = standing_in(data, name)
    site = site.replacing("forecast", method=method).replacing("weather", combine=method and "mean")
    plan = Plan(date(2006, 12, 31), date(2007, 12, 31), feedback=not method)
    scores = backtest(site, history, plan).comparison("next-day").scores()[ENSEMBLE]
    return f"{scores.mape:.2%}", "" if method else f"{scores.coverage_80:.2f}"


def load(data):
    found = np.transpose(in_parallel(partial(year_ahead, data), ZONES))
    table(
        "MAPE of vanilla a year ahead, with OBSERVED temperatures",
        ["`weather.combine`", *(f"MAPE at {zone}" for zone in ZONES)],
        [[f"`{rule}`", *row] for rule, row in zip(RULES, found, strict=True)],
    )
    vanilla, default = (
        in_parallel(partial(daily_load, data), [(zone, method) for zone in ZONES])
        for method in ("vanilla", None)
    )
    table(
        "Load a day ahead, with OBSERVED temperatures",
        ["zone", "`vanilla` MAPE", "default's MAPE", "default's coverage"],
        [[zone, v[0], *d] for zone, v, d in zip(ZONES, vanilla, default, strict=True)],
    )


def market(data, name):
    result = backtest(*opened(data, name), PRICES)
    scores = result.comparison("next-day").scores()
    ours = scores[ENSEMBLE]
    return (
        [name, f"**{ours.mae:.3f}**", *MARKETS[name], f"{ours.coverage_80:.3f}"],
        [name, *(f"{scores[member].mae:.3f}" for member in PRICE_MEMBERS)],
    )


def price(data):
    ensembles, members = zip(*in_parallel(partial(market, data), list(MARKETS)), strict=True)
    header = ["default's MAE", "LEAR ensemble's MAE", "deep ensemble's MAE", "default's coverage"]
    table("MAE of prices, 2016-12-27 to 2018-12-24", ["market", *header], ensembles)
    header = [f"`{member}` MAE" for member in PRICE_MEMBERS]
    table("MAE of the price members", ["market", *header], members)


def window_losses(data, name):
    """Each way's pinball loss by day, with a regression for each hour as in the paper."""
    site, history = opened(data, name)
    examples = collect_examples(site, kind_of(site), history, PRICES.end.toordinal() + 1, SILENT)
    first = PRICES.start.toordinal() - max(LONG)
    situations = [s for s in examples.situations if first <= s.today < PRICES.end.toordinal()]
    points = np.array(
        [Autoregression().by_window(s, s.targets[1], 1) for s in situations]
    ).swapaxes(1, 2)
    actual = np.array([examples.actual(s)[24:] for s in situations])
    points, actual, size = points / actual.mean(), actual / actual.mean(), actual.mean()
    ones = np.ones((*actual.shape, 1))
    designs = {"qra": np.dstack([ones, points]), "qrm": np.dstack([ones, points.mean(axis=2)])}
    losses = {}
    for day in range(max(LONG), len(actual), EVERY_NTH_DAY):
        for rule, design in designs.items():
            curves = {}
            for window in (*SHORT, *LONG):
                past = slice(day - window, day)
                fits = [
                    quantile_regression(
                        np.broadcast_to(design[past, h], (len(LEVELS), *design[past, h].shape)),
                        actual[past, h],
                    )
                    @ design[day, h]
                    for h in range(24)
                ]
                curves[f"{window} days"] = np.sort(fits, axis=1)
            curves["short and long"] = average_probabilities(list(curves.values()))
            for label, curve in curves.items():
                losses.setdefault((label, rule), []).append(
                    size * pinball(curve[:, 2:-2], actual[day], LEVELS[2:-2])
                )
    return {key: np.array(found) for key, found in losses.items()}


def windows(data):
    results = in_parallel(partial(window_losses, data), list(MARKETS))
    labels = dict.fromkeys(label for label, _ in results[0])
    rows = [
        [label, *(f"{r[label, rule].mean():.3f}" for r in results for rule in ("qra", "qrm"))]
        for label in labels
    ]
    best = "short and long", "qrm"
    rivals = [
        min((key for key in r if key != best), key=lambda key, r=r: r[key].mean()) for r in results
    ]
    tests = [
        [name, f"`{rule}`, {label}", f"{paired_p_value(r[best], r[label, rule]):.3f}"]
        for name, r, (label, rule) in zip(MARKETS, results, rivals, strict=True)
    ]
    table(
        "Pinball loss over the deciles, by calibration window",
        ["window", *(f"`{r}` pinball at {m}" for m in MARKETS for r in ("qra", "qrm"))],
        rows,
    )
    table(
        "qrm on short and long windows, against the best alternative",
        ["market", "best alternative", "p-value of the gap"],
        tests,
    )


PARTS = {"wind": wind, "load": load, "price": price, "windows": windows}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
