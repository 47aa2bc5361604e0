"""Print the tables of docs/evidence/intraday.md."""

from dataclasses import replace
from datetime import date
from functools import partial

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import backtest

from dayahead.basics.timeline import HOUR
from dayahead.bundle.runtime import Graph
from dayahead.facts import METER, WeatherRun
from dayahead.kinds import kind_of
from dayahead.numerics.quantiles import median_of
from dayahead.numerics.shapes import DAWN_SHARE
from dayahead.site import Site, load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.methods import FITTERS
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT
from dayahead_trainer.scores import DAY_AHEAD, ENSEMBLE
from dayahead_trainer.training.physics import fit_array

GEFCOM = [f"gefcom-solar-{n}" for n in (1, 2, 3)]
HOMES = 12


def seconds(times):
    return (pd.to_datetime(times) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def lead_site(data, name):
    site = load_site(data / name / "site.toml")
    plan = Plan(date(2019, 3, 1), date(2019, 5, 1), intraday=True)
    rows = backtest(site, load_history(site), plan).comparison("intraday")
    later = rows.times - rows.issued >= HOUR
    ours, theirs = (
        rmse((v - rows.actual)[later])
        for v in (rows.value, median_of(rows.members["smart-persistence"]))
    )
    by_slot = rows.by_hours_ahead(site.timeline.step, site.timeline.step)
    worst = (
        f"{(by_slot[ENSEMBLE] / by_slot[rival]).max():.3f}"
        for rival in ("smart-persistence", DAY_AHEAD)
    )
    low, high = rows.quantiles[:, 2], rows.quantiles[:, -3]
    inside, hours = (low <= rows.actual) & (rows.actual <= high), (rows.times - rows.issued) // HOUR
    coverage = ", ".join(f"{inside[(high > 0.05) & (hours == h)].mean():.2f}" for h in range(4))
    return [name, f"{ours:.4f}", f"{theirs:.4f}", f"**{ours / theirs:.3f}**", *worst, coverage]


def leads(data):
    header = [
        "site",
        "RMSE, 1 to 4 h",
        "`smart-persistence`",
        "ratio",
        "worst lead, against it",
        "worst lead, against the curve",
        "coverage by hour",
    ]
    table(
        "The default, within the day",
        header,
        in_parallel(partial(lead_site, data), ["pvod-01", "pvod-02", "pvod-07"]),
    )


def short_term_errors(site, history, start, end, methods, lead):
    """Each method's errors `lead` slots after the current one, from every origin in the test."""
    fitted = (
        fit_array(site, history.before(site.timeline.day_start(start)).meter)
        if site.site.kind == "pv"
        else None
    )
    everything = collect_examples(site, kind_of(site, fitted), history, end, SILENT)
    training, tested = (
        everything.before(start, history),
        [r for r in everything.recents() if r.today >= start],
    )
    actual, clear = (
        np.concatenate([getattr(r, key)[r.origins + lead] for r in tested])
        for key in ("power", "clear")
    )
    held = [(r.lagged(r.origins, 1)[:, 0], r.clear[r.origins - 1]) for r in tested]
    index = np.concatenate(
        [np.where(c > 0.05, i * (c + DAWN_SHARE) / np.maximum(c, 0.05), i) for i, c in held]
    )
    curves = {"smart-persistence": index * clear}
    for label, (name, count) in methods.items():
        result = FITTERS[name](
            name, replace(training, site=site.replacing("methods", neighbours=count))
        )
        graphs = {file: Graph(file, content) for file, content in result.graphs.items()}
        curves[label] = np.concatenate(
            [
                result.members[name].ahead(r, r.origins, np.array([lead]), graphs)[:, 0]
                for r in tested
            ]
        )
    limit = everything.kind.limit
    return {name: (np.clip(curve, 0, limit) - actual)[clear > 0] for name, curve in curves.items()}


def nsrdb_series(data, job):
    """As a level plant of 1000 kW, so that kW are W/m²; and as a wind farm, for m/s."""
    column, plant = job
    rows = pd.read_csv(data / "nsrdb-california/observed.csv")
    site = Site.model_validate(
        {"site": {"id": column, "timezone": "Etc/GMT+8", **plant}, "forecast": {"step_minutes": 30}}
    )
    history = History({METER: Series(seconds(rows.time), rows[column].to_numpy(float))}, [])
    span = date(2007, 1, 1).toordinal(), date(2008, 1, 1).toordinal()
    errors = short_term_errors(
        site, history, *span, {name: (name, 0) for name in ("fourier-ar", "mh-cnn")}, 0
    )
    found = {name: rmse(error) * plant["capacity_kw"] for name, error in errors.items()}
    reference = found.pop("smart-persistence")
    return [
        column,
        f"{reference:.4g}",
        *(f"{error:.4g} ({error / reference - 1:+.1%})" for error in found.values()),
    ]


def nsrdb(data):
    # A slot starts at its instant, so the longitude is moved by the quarter hour to its middle.
    level = {
        "latitude": 38.93,
        "longitude": -122.30 - 3.75,
        "tilt": 0.0,
        "azimuth": 180.0,
        "temperature_coefficient": 0.0,
    }
    jobs = [
        ("ghi", level | {"capacity_kw": 1000.0, "limit_kw": 1400.0}),
        ("wind_speed", {"kind": "wind", "capacity_kw": 15.0}),
    ]
    header = ["series", "smart persistence", "`fourier-ar`", "`mh-cnn`"]
    table(
        "RMSE half an hour ahead on nsrdb-california, 2007",
        header,
        in_parallel(partial(nsrdb_series, data), jobs),
    )


def home_errors(data, home):
    homes = pd.read_csv(data / "ausgrid/homes.csv", index_col="home")
    power, own = pd.read_csv(data / "ausgrid/power_kw.csv"), homes.loc[home]
    plant = {key: float(own[key]) for key in ("latitude", "longitude", "capacity_kw")}
    site = Site.model_validate(
        {
            "site": {"id": home, "timezone": "Australia/Sydney", **plant},
            "forecast": {"step_minutes": 60},
        }
    )
    others = homes[homes.postcode != own.postcode].drop_duplicates("postcode")
    nearest = np.hypot(
        others.latitude - own.latitude, (others.longitude - own.longitude) * 0.83
    ).nsmallest(8)
    names = {METER: home} | {f"neighbour.{other}": other for other in nearest.index}
    history = History(
        {
            name: Series.of(seconds(power.time), power[column].to_numpy(float))
            for name, column in names.items()
        },
        [],
    )
    methods = {
        f"{name} {count}": (name, count)
        for name in ("dtw-forest", "dtw-arima")
        for count in (0, 2, 4)
    }
    errors = short_term_errors(
        site, history, date(2013, 3, 1).toordinal(), date(2013, 6, 30).toordinal(), methods, 1
    )
    return {name: rmse(error) for name, error in errors.items()}


def neighbours(data):
    homes = pd.read_csv(data / "ausgrid/homes.csv").drop_duplicates("postcode").home[:HOMES]
    found, rows = pd.DataFrame(in_parallel(partial(home_errors, data), list(homes))), []
    for name in ("dtw-forest", "dtw-arima"):
        alone = found[f"{name} 0"]
        gains = (
            f"{found[f'{name} {n}'].mean():.4f} "
            f"({(found[f'{name} {n}'] / alone).mean() - 1:+.1%}, better at "
            f"{(found[f'{name} {n}'] < alone).sum()})"
            for n in (2, 4)
        )
        rows.append([f"`{name}`", f"{alone.mean():.4f}", *gains])
    rows.append(["smart persistence", f"{found['smart-persistence'].mean():.4f}", "", ""])
    table(
        f"Daylight RMSE 2 hours ahead, {len(homes)} ausgrid homes",
        ["method", "0 neighbours", "2", "4"],
        rows,
    )


def with_sources(data, name):
    """The site's history, with the other two sites' forecasts as further sources."""
    histories = {each: load_history(load_site(data / each / "site.toml")) for each in GEFCOM}
    runs = []
    for place, run in enumerate(histories[name].runs):
        values = dict(run.values)
        for other in (each for each in GEFCOM if each != name):
            theirs = histories[other].runs[place]
            assert (theirs.issued, len(theirs.times)) == (run.issued, len(run.times))
            values |= {f"{variable}.site{other[-1]}": v for variable, v in theirs.values.items()}
        runs.append(WeatherRun(issued=run.issued, times=run.times, values=values))
    return replace(histories[name], runs=runs)


def source_site(data, job):
    name, rule = job
    site = load_site(data / name / "site.toml").replacing("weather", combine=rule)
    history = with_sources(data, name) if rule else load_history(site)
    result = backtest(site, history, Plan(date(2013, 7, 1), date(2014, 7, 1)))
    scores, side_by_side = (
        result.comparison("24h").scores()[ENSEMBLE],
        any(m.side_by_side for m in result.bundle.manifest.sources.values()),
    )
    return f"{scores.mae:.4f}, {scores.pinball:.5f}" + (rule == "best") * (
        " (side by side)" if side_by_side else " (mixed)"
    )


def sources(data):
    rules = (None, "mean", "best")
    found = np.reshape(
        in_parallel(partial(source_site, data), [(n, r) for n in GEFCOM for r in rules]), (3, -1)
    )
    header = ["site", "its own forecast", "three, by `mean`", "three, by `best`"]
    table(
        "MAE and pinball with each other's weather",
        header,
        [[n, *row] for n, row in zip(GEFCOM, found, strict=True)],
    )


PARTS = {"leads": leads, "nsrdb": nsrdb, "neighbours": neighbours, "sources": sources}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
