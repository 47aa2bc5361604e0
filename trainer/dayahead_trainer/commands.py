"""The workstation's commands. `dayahead.cli` parses their flags, and loads this on demand."""

from argparse import Namespace

import numpy as np

from dayahead.bundle import write_bundle
from dayahead.errors import HistoryError
from dayahead.kinds import kind_of
from dayahead.site import Site, load_site
from dayahead_trainer import backtest as backtesting
from dayahead_trainer import training
from dayahead_trainer.history import load_history
from dayahead_trainer.history.simulation import with_simulated_forecast
from dayahead_trainer.progress import Progress
from dayahead_trainer.scores import Comparison, Window, score_table


def train(arguments: Namespace) -> None:
    site = _site(arguments)
    if arguments.out.is_dir():
        raise HistoryError(f"--out {arguments.out} is a folder. Name the bundle's file.")
    bundle = training.train(site, load_history(site), arguments.until, Progress(shown=True))
    write_bundle(bundle, arguments.out)
    manifest = bundle.manifest
    span = manifest.training
    print(
        f"Trained on {span.days} days, {span.first} to {span.last}: {', '.join(manifest.members)}"
    )
    if validation := manifest.validation:
        span = validation.span
        print(f"\nNext-day errors as shares of capacity, {span.first} to {span.last} held out:")
        print(score_table(validation.scores))
    print(
        f"\nWrote {arguments.out} ({arguments.out.stat().st_size / 1e6:.2f} MB), model {bundle.id}"
    )


def backtest(arguments: Namespace) -> None:
    site = _site(arguments).replacing("forecast", combine=arguments.combine)
    history, noise = load_history(site), arguments.simulate_forecast
    if noise is not None:
        history = with_simulated_forecast(history, site.timeline, noise)
    plan = backtesting.Plan(
        arguments.start,
        arguments.end,
        refit_monthly=arguments.refit == "monthly",
        feedback=not arguments.no_feedback,
        intraday=arguments.intraday,
    )
    arguments.out.mkdir(parents=True, exist_ok=True)
    forecasts = backtesting.backtest(site, history, plan, Progress(shown=True))
    backtesting.write_forecasts(forecasts, arguments.out / "forecasts.csv")
    window: Window = "intraday" if plan.intraday else arguments.window
    comparison = Comparison.of(forecasts, history.meter, window)
    print(f"{site.site.id}, issued {plan.start} up to {plan.end}, window {window}")
    if noise is not None:
        print(f"The weather forecast is SIMULATED: observations with {noise:.0%} noise.")
    if comparison.live.any():
        backtesting.write_scores(comparison, window, noise, arguments.out / "scores.json")
        print("Errors are shares of capacity. Skill is 1 - MAE / persistence's MAE.\n")
        print(score_table(comparison.scores()))
        if method := site.forecast.method:
            absent = np.isnan(comparison.members[method][comparison.live, 0])
            print(
                f"\n{method} fell back on other members in {absent.mean():.1%} of daylight slots."
            )
    else:
        print("The meter has no daylight readings for these forecasts, so they are not scored.")
    print(f"\nWrote {arguments.out / 'forecasts.csv'}")


def demo(arguments: Namespace) -> None:
    from dayahead_trainer.demo.show import run_demo

    run_demo(arguments.broker)


def _site(arguments: Namespace) -> Site:
    site = load_site(arguments.site).replacing("forecast", method=arguments.method)
    kind_of(site)  # refuses a kind that can't be forecast, before any history is read
    return site
