"""Print the tables of docs/evidence/nominations.md: rules, scenarios and a portfolio."""

import logging
from dataclasses import replace
from functools import partial
from itertools import pairwise
from unittest.mock import patch

from common import parse, table  # isort: skip

import numpy as np
from backtests import backtest
from plants import Plant, with_forecasts

from dayahead.engine.nominating import nominate
from dayahead.engine.scenarios import ScenarioModel
from dayahead.facts import Outcome
from dayahead.learning.learner import KEPT_OUTCOMES
from dayahead.nomination.gates import Gates
from dayahead.numerics.quantiles import PERCENTS, SCORES, at_scores, normal_scores
from dayahead.portfolio import plants as known
from dayahead.site.loading import site_of
from dayahead.site.nomination import DAY_AHEAD
from dayahead.statement.scoring import Scorer
from dayahead.sums.dependence import PRIOR_SHARES, Dependence
from dayahead_trainer.delivery import history_ledger, issues_of_24h
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.portfolio import portfolio_history
from dayahead_trainer.scores import slots_in_window

BANDS = [{"from": 0.10, "short": 0.1, "long": 0.1}, {"from": 0.15, "short": 0.5, "long": 0.5}]
RULES = {
    "bands": {"bands": BANDS},
    "a shortfall costs 3 surpluses": {"bands": [{"from": 0.0, "short": 3.0, "long": 1.0}]},
    "bands, against the nomination": {"bands": BANDS, "against": "nomination"},
    "squared error": {"squared": 1.0},
}
PORTFOLIO = "pvod-01", "pvod-02", "pvod-07"
PATHS, RAMP_SHARE, RAMP_MINUTES, SEED = 100, 0.3, 60, 28


def charges(result, window, rule):
    """What the day-aheads' nominations cost under the rule, and what their `value` would have."""
    site = result.site.replacing("nomination", **rule)
    forecasts, gates = [replace(each, site=site) for each in result.forecasts], Gates(site)
    if window == "24h":
        issues = issues_of_24h(forecasts, [])
    else:
        openings = [gates.day_ahead(each.today) for each in forecasts]
        pairs = zip(forecasts, openings, strict=True)
        issues = [nominate(each, o, gates.span(o)) for each, o in pairs]
    days, found = range(issues[0].day, issues[-1].day + 1), []
    for declared in (issues, [each.replacing(nomination_kw=each.value_kw) for each in issues]):
        ledger = history_ledger(site, result.history, result.output, declared)
        statement = Scorer(ledger, forecasts[0].model.kind).statement(days)
        found.append(statement.by_gate[DAY_AHEAD].total("charge"))
    return found


def variogram_score(paths, actual):
    """Of order 0.5, with all pairs of slots alike (Scheuerer and Hamill 2015)."""
    expected = np.sqrt(np.abs(paths[:, None] - paths)).mean(axis=2)
    return np.square(np.sqrt(np.abs(actual[:, None] - actual)) - expected).sum()


def scenario_scores(result, window):
    """The variogram scores of ours, of independent slots and of single quantiles; and the ramps."""
    random, timeline = np.random.default_rng(SEED), result.site.timeline
    facts = [*result.bundle.learned().outcomes, *result.facts]
    outcomes = {each.day: each for each in facts if isinstance(each, Outcome)}
    scores, ramps, size_kw = np.zeros(3), [], RAMP_SHARE * result.site.site.capacity_kw
    for forecast in result.forecasts:
        known_days = [day for day in sorted(outcomes) if day < forecast.today][-KEPT_OUTCOMES:]
        scenarios = ScenarioModel.of(forecast, {day: outcomes[day] for day in known_days}, "value")
        actual = result.available.measured(forecast.times, timeline.step)
        slots = slots_in_window(forecast.times, forecast.issued, timeline, window) & forecast.live
        paths = scenarios.paths(PATHS)[scored := slots & np.isfinite(actual)]
        rivals = paths, random.permuted(paths, axis=1), np.sort(paths, axis=1)
        scores += [variogram_score(each, actual[scored]) for each in rivals]
        found, reach = scenarios.ramps(size_kw, RAMP_MINUTES), RAMP_MINUTES * 60 // timeline.step
        for slot in np.flatnonzero(slots)[np.flatnonzero(slots) >= reach]:
            if np.isfinite(falls := actual[slot - reach : slot] - actual[slot]).all():
                ramps += [(found.up[slot], -falls.min() > size_kw)]
                ramps += [(found.down[slot], falls.max() > size_kw)]
    return scores, np.array(ramps, float)


def of_plant(data, name):
    plant = Plant.of(data, name)
    result = backtest(plant.site, plant.history, plant.test)
    costs = [charges(result, plant.window, rule) for rule in RULES.values()]
    return np.divide(*np.transpose(costs)), *scenario_scores(result, plant.window)


def plants(data):
    names = sorted(with_forecasts(data))
    costs, scores, ramps = zip(*in_parallel(partial(of_plant, data), names), strict=True)

    def rows(ratios):
        each = ([name, *(f"{r:.3f}" for r in row)] for name, row in zip(names, ratios, strict=True))
        return [*each, ["mean", *(f"**{mean:.3f}**" for mean in np.mean(ratios, axis=0))]]

    table("The nomination's charge, over that of value", ["site", *RULES], rows(costs))
    ratios = [ours / np.array(rivals) for ours, *rivals in scores]
    header = ["site", "over independent slots", "over paths of one quantile"]
    table("The scenarios' variogram score", header, rows(ratios))
    chance, happened = np.vstack(ramps).T
    edges, found = (0, 0.01, 0.05, 0.2, 0.5, 1), []
    for place, (low, high) in enumerate(pairwise(edges)):
        inside = np.searchsorted(edges[1:-1], chance, "right") == place
        means = (f"{each[inside].mean():.1%}" for each in (chance, happened))
        found.append([f"{low:.0%} to {high:.0%}", f"{inside.sum():,}", *means])
    table("Ramps", ["chance given", "cases", "its mean", "happened"], found)


def portfolio(data):
    files = [str(data / name / "site.toml") for name in PORTFOLIO]
    keys = {"site": {"id": "sum", "kind": "portfolio"}, "portfolio": {"sites": files}}
    site, alone = site_of(keys, data / "sum.toml"), [Plant.of(data, name) for name in PORTFOLIO]
    plan, capacity_kw = alone[0].test, site.site.capacity_kw
    results = [backtest(each.site, each.history, plan, portfolio=site) for each in alone]
    history = portfolio_history(site, plan, iter(results))

    def row(name, reports=history.reports):
        result = backtest(site, replace(history, reports=reports), plan)
        figures = result.statement().by_gate[DAY_AHEAD].figures()
        return [name, f"{figures['mae_kw'] / capacity_kw:.4f}", f"{figures['coverage_80']:.1%}"]

    # As the engine makes it, but with no calibration; and then with two plain assumptions too.
    rows = [row("the portfolio")]
    with patch("dayahead.portfolio.engine.calibration", uncalibrated):
        rows.append(row("without its calibration"))
        for name, correlation in (("and plants that err apart", 0), ("and quantiles added", 1)):
            between = np.where(np.eye(len(PORTFOLIO)), 1.0, correlation)
            with patch.object(known.Plants, "dependence", Dependence(between, PRIOR_SHARES)):
                rows.append(row(name))
    for name in PORTFOLIO:
        told = [each for each in history.reports if each.plant != name]
        rows.append(row(f"{name} silent throughout", told))
    table("Three plants as one", ["", "MAE", "held by the 80% band"], rows)

    pooled, found = backtest(site, history, plan), []
    for name, rule in [*RULES.items()][:2]:
        apart = sum(charges(each, "next-day", rule)[0] for each in results)
        together = charges(pooled, "next-day", rule)[0]
        found.append([name, f"{apart:,.0f}", f"{together:,.0f}", f"**{1 - together / apart:.0%}**"])
    table("What pooling saves", ["rule", "each by itself", "as one", "saved"], found)


def uncalibrated(table, _):
    return replace(
        table, quantiles=at_scores(table.quantiles, SCORES, normal_scores(PERCENTS / 100))
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"plants": plants, "portfolio": portfolio}
    folder, chosen = parse(__doc__, parts)
    for part in chosen:
        parts[part](folder)
