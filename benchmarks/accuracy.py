"""Print the tables of docs/evidence/accuracy.md."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import Backtest, backtest, train
from plants import Plant, listed, with_forecasts
from starters import starters, unseen_starter

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import METER
from dayahead.numerics.quantiles import PERCENTS
from dayahead.site import load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.scores import ENSEMBLE

GEFCOM = Plan(date(2013, 7, 1), date(2014, 7, 1))
PVOD = Plan(date(2019, 3, 1), date(2019, 6, 9))
# Measured apart from this script, with default settings and monthly refits: the MAE of
# OpenSTEF 4.7 and of pvlearn 0.5, and OpenSTEF's pinball loss over the deciles.
RIVALS = {
    "gefcom-solar-1": (0.0365, 0.0328, 0.01479),
    "gefcom-solar-2": (0.0445, 0.0401, 0.01755),
    "gefcom-solar-3": (0.0406, 0.0393, 0.01640),
    "pvod-01": (0.0434, 0.0447, 0.01750),
    "pvod-02": (0.0414, 0.0435, 0.01652),
    "pvod-07": (0.0469, 0.0448, 0.01833),
}
BRACALE = {"gefcom-solar-1": 0.0124, "gefcom-solar-2": 0.0135, "gefcom-solar-3": 0.0130}
LOSS_AFTER_DAYS, LOSS_WEEKS = 14, 4


def opened(data, name):
    site = load_site(data / name / "site.toml")
    plan, window = (GEFCOM, "24h") if name in BRACALE else (PVOD, "next-day")
    return site, load_history(site), plan, window


def replayed(site, history, bundle, plan, days=None):
    result, first = Backtest(site, history), plan.start.toordinal()
    result.run(bundle, range(first, first + days if days else plan.end.toordinal()), plan)
    return result


def by_week(rows, values, start, weeks):
    return [np.nanmean(values[(rows.times - start) // (7 * DAY) == week]) for week in range(weeks)]


def one_site(data, name):
    with unseen_starter(data, name):
        return site_scores(data, name)


def site_scores(data, name):
    site, history, plan, window = opened(data, name)
    bundle = train(site, history, plan.start)
    online = replayed(site, history, bundle, plan)
    frozen = replayed(site, history, bundle, replace(plan, feedback=False))
    lost_at = site.timeline.day_start(plan.start.toordinal() + LOSS_AFTER_DAYS)
    meter = history.meter
    weak = Series(meter.times, meter.values * np.where(meter.times >= lost_at, 0.8, 1))
    weakened, biases = replace(history, series=history.series | {METER: weak}), []
    for feedback in (True, False):
        days = LOSS_AFTER_DAYS + 7 * LOSS_WEEKS
        rows = replayed(site, weakened, bundle, replace(plan, feedback=feedback), days).comparison(
            window
        )
        biases.append(by_week(rows, rows.value - rows.actual, lost_at, LOSS_WEEKS))
    scores = [result.comparison(window).scores()[ENSEMBLE] for result in (online, frozen)]
    return *scores, online.energy_coverage(), biases


def rivals(data):
    results = dict(zip(RIVALS, in_parallel(partial(one_site, data), list(RIVALS)), strict=True))
    errors, bands, ratios = [], [], []
    for name, (ours, _, energy, _) in results.items():
        openstef, pvlearn, pinball = RIVALS[name]
        ratios.append((ours.mae / min(openstef, pvlearn), ours.pinball / pinball))
        errors.append(
            [name, f"{ours.mae:.4f}", f"{openstef:.4f}", f"{pvlearn:.4f}", f"{ratios[-1][0]:.3f}"]
        )
        row = [name, f"{ours.pinball:.5f}", f"{pinball:.5f}", f"{ratios[-1][1]:.3f}"]
        bands.append([*row, f"{ours.coverage_80:.3f}", f"{energy:.2f}"])
    mae, pinball = np.mean(ratios, axis=0)
    table(
        "MAE against the rivals",
        ["site", "dayahead's MAE", "OpenSTEF's MAE", "pvlearn's MAE", "ratio to the better rival"],
        [*errors, ["mean", "", "", "", f"**{mae:.3f}**"]],
    )
    header = ["site", "dayahead's pinball", "OpenSTEF's pinball", "ratio to OpenSTEF"]
    table(
        "Bands against OpenSTEF",
        [*header, "coverage of slots", "coverage of daily energy"],
        [*bands, ["mean", "", "", f"**{pinball:.3f}**", "", ""]],
    )
    measures = ("MAE", "pinball", "coverage")
    table(
        "Online learning",
        ["site", *(f"{name}, learning {state}" for name in measures for state in ("on", "off"))],
        [
            [
                name,
                *(
                    f"{getattr(s, key):.{digits}f}"
                    for key, digits in (("mae", 4), ("pinball", 5), ("coverage_80", 2))
                    for s in pair
                ),
            ]
            for name, (*pair, _, _) in results.items()
        ],
    )
    table(
        "Bias after a 20% loss, in % of capacity",
        [
            "site",
            *(f"bias in week {week + 1}" for week in range(LOSS_WEEKS)),
            "weeks 3 and 4",
            "weeks 3 and 4, learning off",
        ],
        [
            [name, *(f"{100 * bias:+.1f}" for bias in (*on, np.mean(on[2:]), np.mean(off[2:])))]
            for name, (*_, (on, off)) in results.items()
        ],
    )


def competition_month(data, job):
    name, month = job
    site, history, plan, window = opened(data, name)
    start, end = (
        date(plan.start.year + (6 + m) // 12, (6 + m) % 12 + 1, 1) for m in (month, month + 1)
    )
    # A month on its own is what `--refit monthly` does for each.
    result = backtest(site, history, Plan(start, end, feedback=False))
    rows = result.comparison(window)
    percentiles = np.concatenate([f.percentiles_kw[f.at_lead(1)] for f in result.forecasts])
    errors = rows.actual[:, None] - percentiles[rows.source] / rows.kind.capacity
    losses = np.maximum(PERCENTS / 100 * errors, (PERCENTS / 100 - 1) * errors)
    hours = (rows.times - site.timeline.day_start(start.toordinal())) % DAY // HOUR
    return pd.DataFrame(losses, columns=PERCENTS).assign(site=name, month=month, hour=hours)


def competition(data):
    jobs = [(name, month) for name in BRACALE for month in range(12)]
    slots = pd.concat(in_parallel(partial(competition_month, data), jobs))
    slots["loss"] = slots[PERCENTS].mean(axis=1)
    year, spring = (slots[slots.month >= m].groupby("site").loss.mean() for m in (0, 7))
    rows = [
        [n, f"{y:.5f}", f"{s:.5f}", f"{BRACALE[n]:.4f}"]
        for n, y, s in zip(BRACALE, year, spring, strict=True)
    ]
    rows.append(["mean", f"**{year.mean():.5f}**", f"{spring.mean():.5f}", ""])
    table(
        "Pinball loss under GEFCom2014's rules",
        ["site", "pinball, whole year", "pinball, February to June", "Bracale's pinball"],
        rows,
    )
    parts = {
        "month": slots.groupby((slots.month + 6) % 12 + 1).loss.mean(),
        "local hour": slots.groupby(slots.hour.astype(int)).loss.mean().iloc[6:18],
        "quantile": slots[[1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 99]].mean(),
    }
    rows = [[by, *(f"{at}: {1e4 * x:.0f}" for at, x in part.items())] for by, part in parts.items()]
    table("That loss in parts, in ten-thousandths", ["by", *[""] * 12], rows)


def no_weather(data):
    site = load_site(data / "pvdaq-50" / "site.toml")
    history, plan = (
        History({METER: load_history(site).meter}, []),
        Plan(date(2013, 1, 1), date(2013, 12, 31)),
    )
    bundle, rows = train(site, history, plan.start), []
    for value in ("median", "mean"):
        scores = (
            replayed(site.replacing("forecast", value=value), history, bundle, plan)
            .comparison("next-day")
            .scores()
        )
        ours, theirs = scores[ENSEMBLE], scores["persistence"]
        rows.append(
            [
                value,
                f"{ours.rmse:.4f}",
                f"{theirs.rmse:.4f}",
                f"{ours.rmse / theirs.rmse:.3f}",
                f"{ours.mae / theirs.mae:.3f}",
                f"{ours.coverage_80:.3f}",
            ]
        )
    table(
        "pvdaq-50 in 2013, with no weather",
        ["`forecast.value`", "RMSE", "persistence's RMSE", "RMSE ratio", "MAE ratio", "coverage"],
        rows,
    )


def beside_published(folder, result, rows):
    """MAE and CRPS in W/m² on the hours that Gneiting, Lerch and Schulz 2023 score."""
    scored = pd.to_datetime(pd.read_csv(folder / "scored.csv").time).map(pd.Timestamp.timestamp)
    kept, size = np.isin(rows.times, scored), rows.kind.capacity
    # Twice the mean pinball loss over evenly spaced levels is the CRPS.
    crps = (
        2
        * size
        * result.pinball_99(replace(rows, source=rows.source[kept], actual=rows.actual[kept]))
    )
    mae, best = (
        size * np.abs(rows.value - rows.actual)[kept].mean(),
        pd.read_csv(folder / "published.csv"),
    )
    ratio = f"{crps / best.crps.min():.3f}"
    return [
        folder.name,
        f"{mae:.1f}",
        f"{best.mae.min():.1f}",
        f"{crps:.1f}",
        f"{best.crps.min():.1f}",
        ratio,
    ]


def plant_rows(data, name):
    plant, listing = Plant.of(data, name), with_forecasts(data)[name]
    with unseen_starter(data, name):
        result = backtest(plant.site, plant.history, plant.test)
    ours = (rows := result.comparison(plant.window)).scores()[ENSEMBLE]
    boosted = listing.get("boosted_mae")
    published = beside_published(data / name, result, rows) if "surfrad" in name else None
    return [
        name,
        f"{ours.mae:.5f}",
        f"{ours.mae / float(boosted):.3f}" if boosted else "",
        f"{ours.coverage_80:.3f}",
    ], published


def every_plant(data):
    found = in_parallel(partial(plant_rows, data), list(with_forecasts(data)))
    rows, published = zip(*found, strict=True)
    compared = [row for row in rows if row[0] in listed(data)]
    mean = f"**{np.mean([float(row[2]) for row in compared]):.3f}**"
    header = ["site", "MAE", "ratio to plain boosting", "coverage"]
    table("Every plant with real forecasts", header, [*rows, ["mean", "", mean, ""]])
    header = ["station", "MAE", "best published MAE", "CRPS", "best published CRPS", "CRPS ratio"]
    table("SURFRAD, in W/m²", header, filter(None, published))


def around_scores(data, job):
    trained, ring = job
    plant = Plant.of(data, "kivanc")
    plant, test = plant.with_points_around(data) if ring else plant, plant.test
    plan = (
        test if trained else replace(test, untrained=True, learn_from=test.start - timedelta(120))
    )
    return backtest(plant.site, plant.history, plan).comparison(plant.window).scores()[ENSEMBLE]


def around(data):
    jobs = [(trained, ring) for trained in (True, False) for ring in (False, True)]
    found, rows = in_parallel(partial(around_scores, data), jobs), []
    for label, middle, ring in (("a bundle", *found[:2]), ("no bundle", *found[2:])):
        cells = (f"{s.mae:.5f}, {s.pinball:.5f}, {s.coverage_80:.3f}" for s in (middle, ring))
        rows.append([label, *cells, f"{ring.mae / middle.mae:.3f}"])
    header = ["kivanc with", "the middle point", "nine points", "ratio of MAE"]
    table("Points around the plant: MAE, pinball and coverage", header, rows)


PARTS = {
    "plants": every_plant,
    "around": around,
    "rivals": rivals,
    "no-weather": no_weather,
    "competition": competition,
}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    starters(folder)
    for part in chosen:
        PARTS[part](folder)
