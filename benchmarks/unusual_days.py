"""Print the tables of docs/evidence/unusual-days.md: snow, eclipses, and loads that change."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from types import SimpleNamespace

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from backtests import backtest
from plants import Plant, with_forecasts
from settings import patched, ratios

from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import METER
from dayahead.kinds import kind_of
from dayahead.kinds.load import DEFAULTS
from dayahead.kinds.pv.dips import ceiling_in_dips
from dayahead.members.degree_days import DegreeDays
from dayahead.site import load_site
from dayahead.slots.runs import RunBook
from dayahead_trainer.backtest import Plan
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import SILENT

# Each array's first day of learning, and the days that are scored.
WINTERS = {
    "pvdaq-50": (date(2011, 10, 1), date(2011, 10, 15), date(2012, 4, 15)),
    "golden-best": (date(2021, 1, 1), date(2021, 1, 10), date(2021, 4, 25)),
}
# Under other names, snow is left to the self-trained members.
SNOW_NAMES = {
    "no snow": {},
    "snow that is not modelled": {"snowfall": "snowfall_cm", "snow_depth": "snow_depth_m"},
    "snow that is modelled": {"snowfall": "snowfall", "snow_depth": "snow_depth"},
}
NOISE, HEAVY_CM = 0.1, 5
DIPS = "dayahead.kinds.pv.dips"
DIP_RULES = {
    "as shipped": {},
    "also among other dips": {f"{DIPS}.STEADY_SHARE": 0.0},
    "also where cloud accounts for it": {f"{DIPS}._is_cloud": lambda *_: np.False_},
    "also if less deep, to 0.55": {f"{DIPS}.DEEP_SHARE": 0.55},
    "also under a duller sky, from 0.6": {f"{DIPS}.BRIGHT_INDEX": 0.6},
}
LOAD_DAYS = date(2006, 4, 1), date(2006, 6, 1), date(2006, 8, 1)
# Each case, and what is turned off to show the worth of following it.
NO_DEGREE_DAYS = {"dayahead.kinds.load.DEFAULTS": replace(DEFAULTS, follows_temperature=False)}
LOAD_CASES = {
    "plain": ("`degree-days`", NO_DEGREE_DAYS),
    "office": ("`degree-days`", NO_DEGREE_DAYS),
    "car": ("bursts", {"dayahead.kinds.load.bursts.bursts_in": lambda *_: None}),
    "away": ("spells", {"dayahead.kinds.load.spells.spells_in": None}),
}
DEGREES = "dayahead.members.degree_days"
DEGREE_SETTINGS = {"as shipped": {}} | {
    f"{name} = {value}": {f"{DEGREES}.{name}": value}
    for name, values in {
        "HALF_LIFE_DAYS": (10, 60),
        "ALIKE_WITHIN": (0.1, 0.5),
        "SLOPE_PENALTY": (1, 20),
        "TYPE_PENALTY": (0.5, 8),
        "LASTING": (0, 1),
        "FELT_HOURS": (6, 24),
        "HEATING_C": (14, 18),
        "COOLING_C": (19, 23),
    }.items()
    for value in values
}


def boulder_snow(data):
    """Each day's fall is spread over the hours until it was read, at midnight in UTC."""
    days = pd.read_csv(data / "boulder-snow/snow.csv", parse_dates=["date"], index_col="date")
    starts = (days.index - pd.Timestamp(0)).total_seconds().to_numpy()
    hours = (starts[:, None] + np.arange(24) * HOUR).ravel()
    fall, depth = (np.repeat(days[name].to_numpy(), 24) for name in ("snowfall_cm", "snow_depth_m"))
    return {"snowfall": Series.of(hours, fall / 24), "snow_depth": Series.of(hours, depth)}


def winter_errors(data, job):
    name, feed = job
    learn_from, start, end = WINTERS[name]
    site = load_site(data / name / "site.toml").replacing("forecast", step_minutes=60)
    timeline, snow, read = site.timeline, boulder_snow(data), load_history(site).series
    series = {n: read[n] for n in (METER, "ghi", "temp_air")}
    told = History(series | {new: snow[old] for old, new in SNOW_NAMES[feed].items()}, [])
    told = told.before(timeline.day_start(end.toordinal() + 2))
    history = History(series, with_simulated_forecast(told, timeline, NOISE).runs)
    plan = Plan(start, end, untrained=True, learn_from=learn_from)
    rows = backtest(site, history, plan).comparison("next-day")
    dates = np.array([timeline.day_of(time) for time in rows.times]) - date(1970, 1, 1).toordinal()
    fallen = 24 * snow["snowfall"].measured_at(dates * DAY, DAY)
    error = np.abs(rows.value - rows.actual)
    return f"{error.mean():.4f}, {error[fallen >= HEAVY_CM].mean():.4f}"


def snow(data):
    found = in_parallel(partial(winter_errors, data), [(n, f) for f in SNOW_NAMES for n in WINTERS])
    rows = [
        [feed, *cells] for feed, cells in zip(SNOW_NAMES, np.reshape(found, (-1, 2)), strict=True)
    ]
    table("Real snow: MAE of all days, and of days with 5 cm", ["the feed has", *WINTERS], rows)


def natural_dips(data, name):
    """The days before the test; and by each rule, the output over the ceiling in each dip."""
    plant = Plant.of(data, name)
    kind, timeline, found = kind_of(plant.site), plant.site.timeline, [[] for _ in DIP_RULES]
    book, runs = RunBook(timeline, kind.physics.clear_sky), plant.history.runs[::-1]
    days = [day for day in plant.history.meter.days(timeline) if day < plant.test.start.toordinal()]
    for day in days:
        while runs and runs[-1].issued <= timeline.issue_moment(day):
            book.add(runs.pop())
        book.forget_before(timeline.day_start(day))
        slots, clear = timeline.slots(day), kind.physics.clear(day)
        weather = book.as_of(timeline.issue_moment(day), slots)
        situation = SimpleNamespace(kind=kind, weather=weather, clear=clear)
        given = kind.physics.clear_sky("ghi", slots), kind.physics.modelled(day, weather)
        for shares, rule in zip(found, DIP_RULES.values(), strict=True):
            with patched(rule):
                ceiling = ceiling_in_dips(situation, *given) * kind.capacity
            if (dip := np.isfinite(ceiling)).any():
                shares.append(
                    plant.history.meter.measured(slots, timeline.step)[dip].sum()
                    / ceiling[dip].sum()
                )
    return len(days), found


def eclipsed(data, job):
    """Forecast over output in the deepest slots, with an eclipse on every third validation day."""
    name, believed = job
    plant = Plant.of(data, name)
    plan, history, site = plant.validation(30), plant.history, plant.site
    first = site.timeline.day_start(plan.start.toordinal())

    def light(times):
        solar = times + site.timeline.step / 2 + site.site.longitude / 360 * DAY
        dip = np.exp(-np.square((solar % DAY / HOUR - 11.5) / 0.8))
        return 1 - 0.85 * dip * (times > first) * (solar // DAY % 3 == 0)

    def dimmed(run):
        lit = {
            n: v * light(run.times)
            for n, v in run.values.items()
            if n in ("ghi", "direct_horizontal")
        }
        return run.replacing(values=run.values | lit)

    meter = Series(history.meter.times, history.meter.values * light(history.meter.times))
    plan = replace(plan, untrained=True, learn_from=plan.start - timedelta(50))
    with patched({} if believed else {f"{DIPS}.DEEP_SHARE": 0.0}):
        result = backtest(site, History({METER: meter}, [*map(dimmed, history.runs)]), plan)
    rows = result.comparison("next-day")
    deep = light(rows.times) < 0.3
    return f"{rows.value[deep].sum() / rows.actual[deep].sum():.2f}"


def eclipses(data):
    plants = ("pvod-01", "pvod-02", "surfrad-dra")
    found = in_parallel(partial(eclipsed, data), [(n, b) for b in (False, True) for n in plants])
    rows = [["smoothed", *found[:3]], ["believed", *found[3:]]]
    table("SIMULATED eclipses: forecast over output in the deepest slots", ["dips", *plants], rows)
    days, dips = zip(
        *in_parallel(partial(natural_dips, data), list(with_forecasts(data))), strict=True
    )
    shares = [np.concatenate(each) for each in zip(*dips, strict=True)]
    rows = [
        [rule, f"{len(each)} of {sum(days):,}", f"{np.nanmedian(each):.2f}"]
        for rule, each in zip(DIP_RULES, shares, strict=True)
    ]
    header = [
        "a dip is believed",
        "days with one",
        "output ÷ forecast there",
    ]
    table("Dips in real forecasts", header, rows)


def load_case(data, name, case, first, end):
    """The site, its history, and the true load of the days that are scored."""
    site = load_site(data / name / "site.toml")
    timeline = site.timeline
    history = load_history(site).since(timeline.day_start(first.toordinal()))
    history = with_simulated_forecast(
        history.before(timeline.day_start(end.toordinal())), timeline, 0.0
    )
    times, load, random = history.meter.times, history.meter.values, np.random.default_rng(0)
    days, hours = times // DAY + date(1970, 1, 1).toordinal(), times % DAY // HOUR
    since = days - LOAD_DAYS[1].toordinal()
    truth, extra, scored = load, 0 * load, since >= 0
    if case == "office":
        truth = load * np.where(((days - 1) % 7 < 5) & (hours >= 8) & (hours < 18), 3, 1)
    elif case == "away":
        truth = load * np.where((since >= 10) & (since < 24), 0.35, 1)
        scored = (since >= 10) & (since < 38)
    elif case == "car":
        starts = (random.random(len(load)) < 0.4 / 24) * 10 * load.mean()
        extra = np.convolve(starts, np.ones(3))[: len(load)]
    history = History({METER: Series(times, truth + extra)}, history.runs)
    return site, history, Series(times[scored], truth[scored])


def load_errors(data, job):
    """As shares of the true load: of the next day, and of the hour that is current."""
    case, followed = job
    learn_from, start, end = LOAD_DAYS
    site, history, truth = load_case(data, "gefcom-load-1", case, learn_from, end + timedelta(2))
    plan, errors = Plan(start, end, untrained=True, learn_from=learn_from), []
    for intraday in (False, True):
        with patched({} if followed else LOAD_CASES[case][1]):
            result = backtest(site, history, replace(plan, intraday=intraday))
        parts = [(f, slice(1) if intraday else f.tomorrow) for f in result.forecasts]
        actual = truth.measured_at(np.concatenate([f.times[at] for f, at in parts]), HOUR)
        values = np.concatenate([f.value_kw[at] for f, at in parts])
        errors.append(f"{np.nansum(np.abs(values - actual)) / np.nansum(actual):.1%}")
    return ", ".join(errors)


def loads(data):
    found = in_parallel(
        partial(load_errors, data), [(c, f) for c in LOAD_CASES for f in (False, True)]
    )
    rows = [
        [case, off, *found[2 * at : 2 * at + 2]]
        for at, (case, (off, _)) in enumerate(LOAD_CASES.items())
    ]
    table(
        "Loads: error of the next day, and of the current hour",
        ["case", "what follows it", "without that", "with it"],
        rows,
    )


def degree_day_errors(data, job):
    site, history, _ = load_case(data, *job, date(2005, 4, 1), LOAD_DAYS[0])
    examples = collect_examples(site, kind_of(site), history, LOAD_DAYS[0].toordinal(), SILENT)
    situations, errors = examples.situations[40:-2:2], []
    actual = np.array([examples.actual(each)[24:] for each in situations])
    for settings in DEGREE_SETTINGS.values():
        with patched(settings):
            # A table of its own, since the last one has kept the last curve.
            fresh = (replace(s, table=type(s.table)(s.past)) for s in situations)
            values = np.array([DegreeDays().predict(each, {})[24:, 0] for each in fresh])
        errors.append(np.nanmean(np.abs(values - actual)) / np.nanmean(actual))
    return errors


def degree_days(data):
    jobs = [("gefcom-load-1", "plain"), ("gefcom-load-21", "plain"), ("gefcom-load-1", "office")]
    found = in_parallel(partial(degree_day_errors, data), jobs)
    ratios("The error of degree-days", [*map(", ".join, jobs)], DEGREE_SETTINGS, found)


PARTS = {"snow": snow, "eclipses": eclipses, "loads": loads, "degree-days": degree_days}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
