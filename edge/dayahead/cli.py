"""The command line. Each command imports what it needs only when it runs."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dayahead import __version__
from dayahead.errors import DayaheadError
from dayahead.names import COMBINES, METHODS

if TYPE_CHECKING:
    from dayahead.site import Site


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # The arrays are small: BLAS threads would only cost memory, and make sums vary by machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        arguments.command(arguments)
    except DayaheadError as error:
        print(f"dayahead: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        place = f"{error.filename2 or error.filename}: " if error.filename else ""
        print(f"dayahead: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dayahead", description="Day-ahead solar forecasts on the plant's own controller."
    )
    parser.add_argument("--version", action="version", version=f"dayahead {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="name")

    def command(name: str, summary: str, site: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        if site:
            added.add_argument("site", type=Path, metavar="SITE.toml", help="the site file")
        added.set_defaults(command={"run": _run, "export": _export}.get(name, _on_workstation))
        return added

    def option(
        to: argparse.ArgumentParser, flag: str, metavar: str, text: str, **more: Any
    ) -> None:
        to.add_argument(flag, metavar=metavar, help=text, **more)

    demo = command("demo", "train on a real array, replay weeks over MQTT, and plot", site=False)
    option(demo, "--broker", "HOST:PORT", "use this broker, not an embedded one", type=_broker)

    train = command("train", "fit an ensemble to the site's history, and write a bundle")
    option(train, "--out", "BUNDLE", "the file to write", type=Path, required=True)
    option(train, "--until", "DATE", "use only the days before this one", type=_date)

    backtest = command("backtest", "train on the past, then score what would have been published")
    option(backtest, "--from", "DATE", "first issue day", type=_date, required=True, dest="start")
    option(backtest, "--to", "DATE", "day after the last", type=_date, required=True, dest="end")
    option(backtest, "--out", "DIR", "where forecasts.csv goes", type=Path, required=True)
    option(backtest, "--combine", "NAME", f"one of {', '.join(COMBINES)}", choices=COMBINES)
    backtest.add_argument(
        "--refit", choices=("never", "monthly"), default="never", help="when to train again"
    )
    backtest.add_argument(
        "--no-feedback", action="store_true", help="hide the meter between refits"
    )
    option(
        backtest,
        "--simulate-forecast",
        "NOISE",
        "make the weather forecast from observations plus noise (0.1 is 10%%)",
        type=_noise,
    )
    backtest.add_argument(
        "--intraday", action="store_true", help="issue at every slot, and keep the first 4 hours"
    )
    backtest.add_argument(
        "--window",
        choices=("next-day", "24h"),
        default="next-day",
        help="the slots to score: tomorrow's, or the 24 hours from the issue time",
    )
    for trainer in (train, backtest):
        text = f"this method alone: one of {', '.join(METHODS)}"
        option(trainer, "--method", "NAME", text, choices=METHODS)

    run = command("run", "listen to the meter and weather topics, and publish forecasts")
    option(run, "--broker", "HOST:PORT", "the MQTT broker", type=_broker)
    option(run, "--model", "BUNDLE", "a trained bundle; without one, a cold start", type=Path)
    run.add_argument(
        "--clock", choices=("system", "data"), help="data takes the time from the meter's stamps"
    )

    export = command("export", "write what the daemon has seen as history files")
    option(export, "--out", "DIR", "where the three CSV files go", type=Path, required=True)
    for stateful in (run, export):
        option(stateful, "--state", "DIR", "the daemon's state folder", type=Path)
    return parser


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2019-03-01") from None


def _noise(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+|0|1(\.0*)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.1")
    return float(text)


def _broker(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:mqtt://|tcp://)?(?:\[(.+)\]|([^:/\s]+))(?::(\d+))?", text)
    if not match or not 0 < int(match[3] or 1883) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as localhost:1883")
    return match[1] or match[2], int(match[3] or 1883)


def _on_workstation(arguments: argparse.Namespace) -> None:
    try:
        commands = importlib.import_module("dayahead_trainer.commands")
        getattr(commands, arguments.name)(arguments)
    except ModuleNotFoundError as error:
        raise DayaheadError(
            f"{arguments.name} needs the trainer's packages, and {error.name} is missing. "
            'In a checkout of dayahead, run: pip install ".[train]"'
        ) from None


def _state_folder(site: "Site", arguments: argparse.Namespace) -> Path:
    return arguments.state or site.daemon.state or Path("state") / site.site.id


def _run(arguments: argparse.Namespace) -> None:
    from dayahead.daemon.logs import start_logging
    from dayahead.daemon.service import run_daemon
    from dayahead.site import load_site

    site = load_site(arguments.site).replacing(
        "daemon", model=arguments.model, clock=arguments.clock
    )
    if arguments.broker:
        site = site.replacing("mqtt", host=arguments.broker[0], port=arguments.broker[1])
    start_logging()
    run_daemon(site, _state_folder(site, arguments), model_required=arguments.model is not None)


def _export(arguments: argparse.Namespace) -> None:
    from dayahead.site import load_site
    from dayahead.store.export import export_history

    site = load_site(arguments.site)
    for name, rows in export_history(site, _state_folder(site, arguments), arguments.out).items():
        print(f"{arguments.out / name}: {rows:,} rows")
