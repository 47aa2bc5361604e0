"""Print the tables of docs/evidence/methods.md: each method's score, and the papers' claims."""

from datetime import date
from functools import cache, partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import Backtest, backtest, train

from dayahead.basics.names import COMBINES, GENERAL_METHODS, SHORT_TERM
from dayahead.basics.timeline import HOUR
from dayahead.facts import METER
from dayahead.site import Site, load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.compare import compare
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.scores import ENSEMBLE
from dayahead_trainer.significance import THRESHOLD, paired_p_value

SITES = {
    "gefcom-solar-1": (Plan(date(2013, 7, 1), date(2014, 7, 1)), "24h"),
    "pvod-01": (Plan(date(2019, 3, 1), date(2019, 6, 9)), "next-day"),
    "pvdaq-50": (Plan(date(2013, 1, 1), date(2013, 12, 31)), "next-day"),
}
DAY_AHEAD = [name for name in GENERAL_METHODS if name not in SHORT_TERM]
CLAIMS = [
    ("dwknn", "knn"),
    ("psf2", "psf"),
    ("pair-nn", "cluster-nn"),
    ("pair-svr", "cluster-svr"),
    ("cluster-nn", "nn"),
    ("cluster-svr", "svr"),
    ("en3", "nn"),
]
COMBINE_CLAIMS = [
    ("softmax", "mean"),
    ("best-linear", "mean"),
    ("meta-knn", "softmax"),
    ("meta-nn", "softmax"),
]
NOISY_METHODS = ["dwknn", "psf2", "cluster-knn", "pair-nn", "kde"]
# The default ensemble is not what these parts are about, so they train the least.
BARE = ("smart-persistence",)


@cache
def opened(data, name):
    site = load_site(data / name / "site.toml")
    return site, load_history(site)


def judged(one, other):
    """The first's daily errors against the second's."""
    change, p_value = one.mean() / other.mean() - 1, paired_p_value(one, other)
    word = "no clear gap" if p_value >= THRESHOLD else "holds" if change < 0 else "reversed"
    return f"{word} ({change:+.1%})"


def scores(data):
    rankings = {}
    for name, (plan, window) in SITES.items():
        rankings[name] = compare(*opened(data, name), plan, DAY_AHEAD, window)
    rows = [
        [
            f"`{method}`",
            *(
                f"{r.scores[method].mae:.4f}" if method in r.scores else "-"
                for r in rankings.values()
            ),
        ]
        for method in (ENSEMBLE, *DAY_AHEAD)
    ]
    table("MAE of every method", ["method", *(f"MAE at {name}" for name in SITES)], rows)

    def claim(ranking, pair):
        known = set(pair) <= ranking.scores.keys()
        return judged(*map(ranking.comparison.daily_errors, pair)) if known else "-"

    rows = [
        [f"`{a}` beats `{b}`", *(claim(r, (a, b)) for r in rankings.values())] for a, b in CLAIMS
    ]
    table("Claims about methods", ["claim", *SITES], rows)


def combined(site, history, bundle, name, combine):
    plan, window = SITES[name]
    result = Backtest(site.replacing("forecast", combine=combine), history)
    result.run(bundle, range(plan.start.toordinal(), plan.end.toordinal()), plan)
    rows = result.comparison(window)
    return rows.scores()[ENSEMBLE], rows.daily_errors(ENSEMBLE)


def combiners(data):
    results = {}
    for name in ("pvod-01", "pvdaq-50"):
        site, history = opened(data, name)
        bundle = train(site.replacing("forecast", combine="meta-nn"), history, SITES[name][0].start)
        found = in_parallel(partial(combined, site, history, bundle, name), COMBINES)
        results[name] = dict(zip(COMBINES, found, strict=True))
    rows = [[f"`{c}`"] for c in COMBINES]
    for found in results.values():
        for row, (scored, _) in zip(rows, found.values(), strict=True):
            row += [f"{scored.mae:.4f}", f"{scored.pinball:.5f}"]
    header = [f"{measure} at {name}" for name in results for measure in ("MAE", "pinball")]
    table("MAE and pinball of every way of combining", ["rule", *header], rows)
    rows = [
        [f"`{a}` beats `{b}`", *(judged(r[a][1], r[b][1]) for r in results.values())]
        for a, b in COMBINE_CLAIMS
    ]
    table("Claims about combining", ["claim", *results], rows)


def noisy(data, noise):
    site, history = opened(data, "pvdaq-50")
    site, history = (
        site.replacing("forecast", members=BARE),
        with_simulated_forecast(history, site.timeline, noise),
    )
    found = compare(site, history, SITES["pvdaq-50"][0], NOISY_METHODS).scores
    return [f"{noise:.0%}", *(f"{found[method].mae:.4f}" for method in NOISY_METHODS)]


def noise(data):
    rows = in_parallel(partial(noisy, data), [0.1, 0.2, 0.3])
    table(
        "MAE on pvdaq-50 with SIMULATED forecasts",
        ["simulated noise", *(f"`{m}` MAE" for m in NOISY_METHODS)],
        rows,
    )


def oahu_history(data, station):
    """Irradiance as a level 1000 kW plant's output, so that kW are W/m²."""
    series = {}
    for other in sorted(path.stem for path in (data / "oahu").glob("*.csv")):
        rows = pd.read_csv(data / "oahu" / f"{other}.csv", parse_dates=["time"])
        # Each report sums up the hour before it, and goes to the slot that it mostly covers.
        rows["start"] = (
            (rows.time - pd.Timestamp(0, tz="UTC")).dt.total_seconds() / HOUR - 1
        ).round() * HOUR
        rows = rows.groupby("start").mean(numeric_only=True)
        names = (
            {"ghi": METER, "relative_humidity": "relative_humidity"}
            if other == station
            else {"ghi": f"ghi.{other}"}
        )
        for column, name in names.items():
            values = rows[column][rows[column].between(0, 1400)]
            series[name] = Series(values.index.to_numpy(), values.to_numpy(float))
    return History(series, [])


def markov_choice(data, job):
    station, method, options = job
    plant = {"id": station, "timezone": "Pacific/Honolulu", "latitude": 21.5, "longitude": -158.0}
    site = Site.model_validate(
        {
            "site": plant
            | {"capacity_kw": 1000.0, "limit_kw": 1400.0, "tilt": 0.0, "azimuth": 180.0},
            "forecast": {"step_minutes": 60, "issue_time": "22:00", "method": method},
            "methods": {"states": "k-means", "predictors": []} | options,
        }
    )
    rows = backtest(
        site, oahu_history(data, station), Plan(date(2013, 1, 1), date(2013, 12, 31))
    ).comparison("next-day")
    return f"{1000 * np.abs(rows.value - rows.actual)[rows.live].mean():.1f}"


def markov(data):
    one_day = {"window_rule": "fixed", "window_days": 1}
    choices = {
        "fixed, 1 day": ("markov", one_day),
        "fixed, 2 days": ("markov", one_day | {"window_days": 2}),
        "fixed, 4 days": ("markov", one_day | {"window_days": 4}),
        "`entropy` rule": ("markov", {"window_rule": "entropy"}),
        "`support` rule": ("markov", {"window_rule": "support"}),
        "`naive-bayes`, 4 days": ("naive-bayes", {"window_days": 4}),
        "1 day, with humidity": ("markov", one_day | {"predictors": ["relative_humidity"]}),
        "1 day, with station plhh1": ("markov", one_day | {"predictors": ["ghi.plhh1"]}),
    }
    stations = ["ktah1", "kfwh1"]
    jobs = [(station, *choice) for choice in choices.values() for station in stations]
    found = np.reshape(in_parallel(partial(markov_choice, data), jobs), (len(choices), -1))
    table(
        "Daylight MAE of Markov windows on oahu in 2013",
        ["window", *(f"MAE at {station}, W/m²" for station in stations)],
        [[name, *row] for name, row in zip(choices, found, strict=True)],
    )


def sharma_site(data, name):
    site, history = opened(data, name)
    days = history.meter.days(site.timeline)
    plan = Plan(date.fromordinal(days[round(0.7 * len(days))]), date.fromordinal(days[-1]))
    found = compare(
        site.replacing("forecast", members=BARE), history, plan, ["nar", "narx", "poly"], "24h"
    ).scores
    return [
        name,
        *(f"{found[method].mae:.4f}" for method in ("nar", "narx", "poly", "persistence")),
    ]


def sharma(data):
    rows = in_parallel(partial(sharma_site, data), [f"gefcom-solar-{n}" for n in (1, 2, 3)])
    table(
        "MAE on the last 30% of GEFCom",
        ["site", "`nar` MAE", "`narx` MAE", "`poly` MAE", "`persistence` MAE"],
        rows,
    )


PARTS = {
    "scores": scores,
    "combiners": combiners,
    "noise": noise,
    "markov": markov,
    "sharma": sharma,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
