"""The workstation's commands. `dayahead.cli` parses their flags, and loads this on demand."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.names import SHORT_TERM
from dayahead.basics.text import aligned
from dayahead.bundle import read_bundle, write_bundle
from dayahead.cli.arguments import days_of
from dayahead.facts import Day
from dayahead.kinds import kind_of
from dayahead.site import Site, load_site
from dayahead.site.loading import site_files, with_their_plants
from dayahead.statement import tables
from dayahead.statement.prices import PriceFile
from dayahead.store.export import ISSUES_FILE, write_issues
from dayahead.store.folders import state_folder
from dayahead.store.models import ModelRegistry
from dayahead_trainer import backtest as backtesting
from dayahead_trainer import training
from dayahead_trainer.fleet.running import Order, train_fleet
from dayahead_trainer.history import History, load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.portfolio import plant_backtests, portfolio_history
from dayahead_trainer.progress import Progress
from dayahead_trainer.replay import without_gates
from dayahead_trainer.score_tables import (
    day_rows,
    error_units,
    hours_ahead_rows,
    provider_rows,
    score_rows,
)
from dayahead_trainer.scores import Window
from dayahead_trainer.survey import input_faults


def init(arguments: Namespace) -> None:
    from dayahead_trainer.onboarding.init import write_site_file

    write_site_file(arguments)


def check(arguments: Namespace) -> int:
    from dayahead_trainer.onboarding.check import check_history

    return int(not check_history(load_site(arguments.site), arguments.out))


def train(arguments: Namespace) -> int:
    if arguments.site.is_dir() or arguments.scheduler:
        if arguments.simulate_forecast is not None:
            raise HistoryError("--simulate-forecast is for one site at a time.")
        order = Order(arguments.out, arguments.until, arguments.method, arguments.force)
        return int(
            not train_fleet(
                with_their_plants(site_files([arguments.site]), and_portfolios=False),
                order,
                arguments.scheduler,
                arguments.jobs,
                Progress(shown=True),
            )
        )
    site = _site(arguments)
    if arguments.out.is_dir():
        raise HistoryError(f"--out {arguments.out} is a folder. Name the bundle's file.")
    bundle = training.train(site, _history(site, arguments), arguments.until, Progress(shown=True))
    write_bundle(bundle, arguments.out)
    manifest, span = bundle.manifest, bundle.manifest.training
    print(f"Trained on {span.days} days, {span.first} to {span.last}.")
    if (noise := manifest.simulated_forecast_noise) is not None:
        print(f"The weather forecast is SIMULATED: observations with {noise:.0%} noise.")
    for variable, mix in manifest.sources.items():
        used = ", ".join(f"{name} {weight:.2f}" for name, weight in mix.weights.items() if weight)
        print(
            f"{variable} is the {mix.rule} mix of "
            f"{used}{', with each source beside it' * mix.side_by_side}."
        )
    if validation := manifest.validation:
        print(f"\nNext-day errors with {validation.span.first} to {validation.span.last} held out.")
        print(f"{error_units(site)}\n\n{aligned(score_rows(validation.scores))}\n")
    for name, choice in sorted(manifest.choices.items(), key=lambda item: not item[1].kept):
        print(f"{'Kept' if choice.kept else 'Left out'} {name}: {choice.why}.")
    if manifest.array and manifest.array.horizon_learned:
        points = ", ".join(f"[{a:g}, {e:g}]" for a, e in manifest.array.horizon)
        print(f"\nThe history shows shade, which the model allows for: horizon = [{points}]")
    _warn(manifest.warnings)
    size = arguments.out.stat().st_size / 1e6
    print(f"\nWrote {arguments.out} ({size:.2f} MB), model {bundle.id}")
    return 0


def backtest(arguments: Namespace) -> None:
    from dayahead_trainer.report import Evidence, write_report

    site, out = _site(arguments).replacing("forecast", combine=arguments.combine), arguments.out
    prices = PriceFile.of(site, arguments.prices, arguments.price_unit)
    plan = backtesting.Plan(
        arguments.start,
        arguments.end,
        refit_monthly=arguments.refit == "monthly",
        feedback=not arguments.no_feedback,
        intraday=arguments.intraday,
        untrained=arguments.untrained,
        learn_from=arguments.learn_from,
    )
    if site.portfolio:
        plants = plant_backtests(
            site, plan, Progress(shown=True), partial(_history, arguments=arguments)
        )
        history = portfolio_history(site, plan, plants)
    else:
        history = _history(site, arguments)
    out.mkdir(parents=True, exist_ok=True)
    result = backtesting.backtest(site, history, plan, Progress(shown=True))
    result.write_forecasts(out / "forecasts.csv")
    window: Window = "intraday" if plan.intraday else arguments.window
    evidence = Evidence.of_backtest(result, window, prices)
    comparison = evidence.comparison
    _announce(site, history, plan, window)
    _warn(result.bundle.manifest.warnings if result.bundle else ())
    _warn([note for note, _ in input_faults(f for f in result.facts if isinstance(f, Day))])
    if result.output.held.any():
        print(
            "Slots in which output was held down are not scored: what was available is unknown.\n"
        )
    if not comparison.live.any():
        print(f"The meter has no readings to score by.\n\nWrote {out / 'forecasts.csv'}")
        return
    print(aligned(score_rows(comparison.scores())))
    if window != "next-day":
        print(f"\n{aligned(hours_ahead_rows(comparison, site.timeline.step))}")
    if len(evidence.by_day) > 1:
        print(f"\n{aligned(day_rows(evidence.by_day))}")
    if (coverage := result.energy_coverage()) is not None:
        print(f"\nTomorrow's energy fell within its 80% band on {coverage:.0%} of days.")
    if delivery := result.delivery(window):
        print(f"\n{delivery}")
    if len(providers := provider_rows(comparison)) > 1:
        print(f"\n{aligned(providers)}")
    if evidence.pattern_scores:
        print(f"\n{evidence.pattern_scores}")
    if method := site.forecast.method:
        absent = np.isnan(comparison.members[method][comparison.live, 0]).mean()
        print(f"\n{method} fell back on other members in {absent:.1%} of daylight slots.")
    written = "forecasts.csv"
    if (statement := evidence.statement) and (site.nomination or prices):
        print(f"\n{aligned(tables.gate_rows(statement))}\n")
        print(*tables.remarks(statement, statement.last_gate, comparison.kind.unit), sep="\n")
        write_issues(result.issues(window), out / ISSUES_FILE)
        written += f", {ISSUES_FILE}"
    result.write_scores(comparison, window, out / "scores.json", statement)
    write_report(evidence, out / "report.html")
    print(f"\nWrote {written}, scores.json and report.html in {out}")


def compare(arguments: Namespace) -> None:
    from dayahead_trainer import compare as comparing
    from dayahead_trainer.report import Evidence, write_report

    site = without_gates(_site(arguments))
    history, window = _history(site, arguments), arguments.window
    plan = comparing.usual_plan(site, history, arguments.start, arguments.end)
    arguments.out.mkdir(parents=True, exist_ok=True)
    methods = arguments.methods or [
        name for name in kind_of(site).defaults.methods if name not in SHORT_TERM
    ]
    ranking = comparing.compare(site, history, plan, methods, window, Progress(shown=True))
    _announce(site, history, plan, window)
    print(aligned(ranking.rows()))
    for name, why in ranking.unsuitable.items():
        print(f"Left out {name}: {why}.")
    write_report(
        Evidence.of_backtest(ranking.default, window), arguments.out / "report.html", ranking
    )
    print(
        "\nA yes means that the gap is significant at 5%, paired by day; p is in brackets.\n"
        "ensemble is what `dayahead train` makes. For one method alone, add --method NAME.\n"
        f"Wrote {arguments.out / 'report.html'}"
    )


def report(arguments: Namespace) -> None:
    from dayahead_trainer.report import Evidence, write_report

    state = state_folder(site := load_site(arguments.site), arguments.state)
    registry, named = ModelRegistry(state), site.daemon.model
    installed = [registry.path(each.id) for each in registry.record().usable[-1:]]
    found = (path for path in (*installed, named) if path and path.exists())
    manifest = (
        read_bundle(model).manifest if (model := arguments.model or next(found, None)) else None
    )
    days = days_of(arguments, usual=range(1, date.max.toordinal()))
    prices = PriceFile.of(site, arguments.prices, arguments.price_unit)
    path = arguments.out if arguments.out.suffix == ".html" else arguments.out / "report.html"
    write_report(Evidence.of_state(site, state, manifest, days, prices), path)
    print(f"Wrote {path}")


def demo(arguments: Namespace) -> None:
    from dayahead_trainer.demo.show import run_demo

    run_demo(arguments.broker and (arguments.broker[0], arguments.broker[1] or 1883))


def _site(arguments: Namespace) -> Site:
    return load_site(arguments.site).replacing(
        "forecast",
        method=getattr(arguments, "method", None),
        days_ahead=getattr(arguments, "days_ahead", None),
    )


def _history(site: Site, arguments: Namespace) -> History:
    history, noise = load_history(site), getattr(arguments, "simulate_forecast", None)
    for note in history.notes:
        print(note, file=sys.stderr)
    return history if noise is None else with_simulated_forecast(history, site.timeline, noise)


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"WARNING: {warning}")


def _announce(site: Site, history: History, plan: backtesting.Plan, window: Window) -> None:
    print(f"{site.site.id}, issued {plan.start} up to {plan.end}, window {window}")
    if plan.untrained or plan.learn_from:
        start = "no bundle" if plan.untrained else "a bundle"
        print(f"The engine started with {start} on {plan.learn_from or plan.start}.")
    if (noise := history.simulated_forecast_noise) is not None:
        print(f"The weather forecast is SIMULATED: observations with {noise:.0%} noise.")
    print(f"{error_units(site)}\n")
