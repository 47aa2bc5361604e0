"""Print the tables of docs/evidence/days-ahead.md."""

from dataclasses import replace
from datetime import date
from functools import partial

from common import parse, table  # isort: skip

from backtests import Backtest, backtest, train
from plants import Plant

from dayahead.site import load_site
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_later_days, with_simulated_forecast
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.scores import ENSEMBLE

DAYS = ["tomorrow", *(f"day {lead}" for lead in range(2, 8))]
SLOW, FAST = 0.9, 0.65
OTHER_KINDS = {
    "gefcom-wind-1": Plan(date(2013, 1, 1), date(2013, 7, 1)),
    "gefcom-load-21": Plan(date(2007, 1, 1), date(2007, 7, 1)),
    "price-nordpool": Plan(date(2016, 12, 27), date(2017, 7, 1)),
}


def row(label, values, form):
    return [label, *("" if value is None else format(value, form) for value in values)]


def busan_scores(data, method):
    plant = Plant.of(data, "busan", days_ahead=7, method=method)
    result = backtest(plant.site, plant.history, plant.test)
    scores = [day.scores()[ENSEMBLE] for day in result.by_day().values()]
    return scores, [result.energy_coverage(lead) for lead in range(1, 8)]


def busan(data):
    (ours, energy), (usual, _) = in_parallel(partial(busan_scores, data), [None, "climatology"])
    rows = [
        row("MAE", (s.mae for s in ours), ".4f"),
        row("MAE ÷ tomorrow's", (s.mae / ours[0].mae for s in ours), ".3f"),
        row("`climatology`'s MAE", (s.mae for s in usual), ".4f"),
        row(
            "MAE ÷ `climatology`'s",
            (s.mae / u.mae for s, u in zip(ours, usual, strict=True)),
            ".3f",
        ),
        row("band coverage", (s.coverage_80 for s in ours), ".3f"),
        row("band coverage of daily energy", energy, ".2f"),
    ]
    table("busan, with real runs to day 2", ["score", *DAYS], rows)


def by_day(label, site, history, bundle, plan, member="gbm"):
    """Two rows: MAE over `seasonal`'s, for the forecast and one unfaded member; and coverage."""
    result = Backtest(site, history)
    result.run(bundle, range(plan.start.toordinal(), plan.end.toordinal()), plan)
    scores = [day.scores() for day in result.by_day().values()]
    own, last = [each[ENSEMBLE] for each in scores], scores[-1]
    usual = [each.get("seasonal", scores[1]["seasonal"]).mae for each in scores]
    ratios = [s.mae / u for s, u in zip(own, usual, strict=True)]
    return (
        row(label, [*ratios, last[member].mae / usual[-1]], ".2f"),
        row(label, (s.coverage_80 for s in own), ".2f"),
    )


def simulated_tables(subject, first_column, found):
    """`found` holds what `by_day` returned for each series."""
    errors, coverages = zip(*found, strict=True)
    title, header = f"{subject}, SIMULATED later days", [first_column, *DAYS]
    table(f"{title}, MAE over seasonal's", [*header, "`gbm` alone, day 7"], errors)
    table(f"{title}, band coverage", header, coverages)


def decaying_site(data, name):
    """The bundle has seen next-day runs alone, and knows nothing of the later days."""
    plant = Plant.of(data, name)
    bundle = train(plant.site, plant.history, plant.test.start)
    week = replace(plant, site=plant.site.replacing("forecast", days_ahead=7))
    return [
        by_day(
            f"{name}, {daily}",
            week.site,
            week.with_decaying_weather(daily).history,
            bundle,
            plant.test,
        )
        for daily in (SLOW, FAST)
    ]


def decaying(data):
    found = in_parallel(partial(decaying_site, data), ["surfrad-bon", "pvod-01"])
    simulated_tables("Solar", "plant, daily correlation", [each for two in found for each in two])


def other_kind(data, name):
    site = load_site(data / name / "site.toml").replacing("forecast", days_ahead=7)
    history, plan = load_history(site), OTHER_KINDS[name]
    history = history.before(site.timeline.day_start(plan.end.toordinal() + 8))
    if history.runs:
        history = with_later_days(history, site.timeline)
    else:
        history = with_simulated_forecast(history, site.timeline, 0.0)
    return by_day(name, site, history, train(site, history, plan.start), plan)


def kinds(data):
    found = in_parallel(partial(other_kind, data), list(OTHER_KINDS))
    simulated_tables("Other kinds", "series", found)


PARTS = {"busan": busan, "decaying": decaying, "kinds": kinds}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
