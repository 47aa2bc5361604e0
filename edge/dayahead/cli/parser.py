"""Every command and flag."""

import argparse
import re
from datetime import date, datetime
from pathlib import Path
from typing import Any

from dayahead import __version__
from dayahead.basics.names import (
    CALENDAR_NAME_RULE,
    COMBINES,
    METHODS,
    SOURCE_NAME_RULE,
    is_calendar_name,
    is_source_name,
)
from dayahead.basics.text import as_typed, did_you_mean

ON_WORKSTATION = ("init", "demo", "train", "backtest", "compare", "report")
_OR_FOLDER = "the site file, or a folder of them"


class _Command:
    def __init__(self, group: Any, name: str, summary: str, site: bool | str = True) -> None:
        """`site` may be the help for that argument."""
        self.parser: argparse.ArgumentParser = group.add_parser(
            name, help=summary, description=summary
        )
        if site:
            text = site if isinstance(site, str) else "the site file"
            self.parser.add_argument("site", type=Path, metavar="SITE.toml", help=text)

    def sites(self) -> "_Command":
        text = "site files, or a folder of them; by default those in /etc/dayahead and its sites/"
        self.parser.add_argument("sites", type=Path, nargs="*", metavar="SITE.toml", help=text)
        return self

    def value(self, flag: str, metavar: str, text: str, read: Any = Path, **more: Any) -> None:
        self.parser.add_argument(flag, metavar=metavar, help=text, type=read, **more)

    def file(self, text: str, *flags: str, read: Any = Path) -> None:
        """A file that may be left out, and may be given with or without a flag."""
        # With nargs="?", argparse would not find it behind another flag.
        self.parser.add_argument("file", metavar="[FILE]", help=text, type=read).required = False
        text = "the same, as a flag"
        self.parser.add_argument(*flags, metavar="FILE", help=text, type=read, dest="file")

    def days(self) -> None:
        self.value(
            "--from", "DATE", "the first day; the first kept by default", _date, dest="start"
        )
        self.value("--to", "DATE", "the day after the last; today by default", _date, dest="end")
        self.value("--month", "YYYY-MM", "a whole month, in place of those two", _month)

    def prices(self) -> None:
        self.value("--prices", "FILE", "day-ahead and imbalance prices, for the cost in money")
        self.choice("--price-unit", "what a price is for; MWh by default", "MWh", "kWh")

    def switch(self, flag: str, text: str) -> None:
        self.parser.add_argument(flag, action="store_true", help=text)

    def choice(self, flag: str, text: str, *choices: str, default: str | None = None) -> None:
        self.parser.add_argument(flag, choices=choices, default=default, help=text)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dayahead", description="Day-ahead solar forecasts on the plant's own controller."
    )
    parser.add_argument("--version", action="version", version=f"dayahead {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    _setup_commands(commands)
    _workstation_commands(commands)
    _controller_commands(commands)
    return parser


def _setup_commands(commands: Any) -> None:
    init = _Command(
        commands, "init", "write a site file from a history file and a few answers", False
    )
    init.value("file", "HISTORY", "a portal's export, or a folder of them", nargs="?")
    init.value("--history", "HISTORY", "the same, as a flag")
    init.value("--out", "SITE.toml", "the file to write", default=Path("site.toml"))
    init.switch("--force", "replace the file if it exists")
    init.value("--id", "NAME", "the plant's name in topics", str)
    init.choice("--kind", "what is to be forecast", "pv", "wind", "load", "price", default="pv")
    init.value("--latitude", "DEGREES", "north is positive", float)
    init.value("--longitude", "DEGREES", "east is positive", float)
    init.value("--timezone", "ZONE", "such as Europe/Berlin", str)
    init.value("--capacity-kw", "KW", "estimated if left out", float)
    init.value("--tilt", "DEGREES", "estimated if left out", float)
    init.value("--azimuth", "DEGREES", "clockwise from north; estimated if left out", float)
    text = 'the meter\'s column, or a pattern such as "Inverter *"; several are summed'
    init.value("--column", "NAME", text, str, action="append")
    init.choice("--stamps", "where in its interval each stamp is", "start", "middle", "end")
    init.choice("--decimal", "the decimal mark, if the numbers don't show", ".", ",")
    init.value("--time-column", "NAME", "the column of times, if it is not found", str)
    init.choice("--unit", "if the header doesn't say", "W", "kW", "MW", "Wh", "kWh", "MWh")
    init.choice("--date-order", "if the dates don't show", "day-first", "month-first", "year-first")
    init.value("--history-timezone", "ZONE", "the file's zone, if it is not the plant's", str)
    init.choice("--overlap", "what to do with files of the same hours", "sum", "later")
    init.value("--broker", "HOST:PORT", "the MQTT broker", _broker)
    init.value("--topic", "TOPIC", "where the meter publishes", str)
    init.value("--preset", "NAME", "the meter's make; see docs/connect/integrations.md", str)
    init.value("--field", "PATH", "where in its payload the power is", str)

    check = _Command(commands, "check", "look for mistakes in a site's history and topics")
    check.value("--out", "PAGE.html", "also draw the days and hours on a page")
    check.value(
        "--broker", "HOST:PORT", "listen here, and show what each topic decodes to", _broker
    )
    check.value("--listen", "SECONDS", "listen this long; 15 with --broker", float)

    weather = _Command(commands, "weather", "fetch forecasts from Open-Meteo", site=False)
    actions = weather.parser.add_subparsers(required=True, metavar="ACTION", dest="action")
    publish = _Command(actions, "publish", "put the latest forecast on the bus", False).sites()
    publish.value("--broker", "HOST:PORT", "the MQTT broker", _broker)
    publish.value("--source", "NAME", "publish it as one of several sources", _source_name)
    history = _Command(actions, "history", "download past forecasts for training")
    history.value("--from", "DATE", "the first day of issue", _date, required=True, dest="start")
    history.value("--to", "DATE", "the day after the last; today by default", _date, dest="end")
    history.value("--out", "FILE", "forecast.csv beside the site file by default")
    history.switch("--dry-run", "only say how many calls it would take")
    for fetching in (publish, history):
        fetching.value("--url", "URL", "another server with the same API", _url)


def _workstation_commands(commands: Any) -> None:
    demo = _Command(commands, "demo", "train on a real array, replay it, and show its page", False)
    demo.value("--broker", "HOST:PORT", "use this broker, not an embedded one", _broker)

    train = _Command(commands, "train", "fit an ensemble to the site's history, and write a bundle")
    train.value(
        "--out", "BUNDLE", "the file to write; for a folder of sites, a folder", required=True
    )
    train.value("--scheduler", "ADDRESS", "train on this Dask cluster", str)
    train.value("--jobs", "N", "sites at a time; one for each core by default", _count)
    train.switch("--force", "train the sites that are current too")
    train.value("--until", "DATE", "use only the days before this one", _date)

    backtest = _Command(commands, "backtest", "score what would have been published")
    compare = _Command(commands, "compare", "backtest every method, and rank them")
    for test, needed in ((backtest, True), (compare, False)):
        test.value(
            "--from", "DATE", "the first day to issue on", _date, required=needed, dest="start"
        )
        test.value("--to", "DATE", "the day after the last", _date, required=needed, dest="end")
        test.value("--out", "DIR", "where the results go", required=needed, default=Path("out"))
        text = "the slots to score: tomorrow's, or the 24 hours from the issue time"
        test.choice("--window", text, "next-day", "24h", default="next-day")
    for fitting in (train, backtest):
        fitting.value("--method", "NAME", "one alone; `dayahead methods` lists them", _method)
    text = "how many days after today to forecast, in place of forecast.days_ahead"
    backtest.value("--days-ahead", "N", text, _count)
    for simulating in (train, backtest, compare):
        text = "make the weather forecast from observations plus noise (0.1 is 10%%)"
        simulating.value("--simulate-forecast", "NOISE", text, _noise)
    backtest.value("--combine", "NAME", f"one of: {', '.join(COMBINES)}", str, choices=COMBINES)
    backtest.choice("--refit", "when to train again", "never", "monthly", default="never")
    backtest.switch("--untrained", "use no bundle, as a controller that trains itself")
    text = "start the engine on this earlier day, so that it has learned by --from"
    backtest.value("--learn-from", "DATE", text, _date)
    backtest.switch("--no-feedback", "hide the meter between refits")
    backtest.switch("--intraday", "issue at every slot, and keep the first 4 hours of each")
    compare.value("--methods", "NAME", "only these methods", _method, nargs="+")
    _Command(commands, "methods", "list the forecasting methods", site=False)

    report = _Command(commands, "report", "draw a page from a controller's state")
    report.value("--state", "DIR", "the daemon's state folder, or a copy of it")
    report.value("--model", "BUNDLE", "a bundle to describe, in place of the installed one")
    report.days()
    report.prices()
    backtest.prices()
    report.value("--out", "PATH", "an .html file, or a folder for report.html", default=Path("out"))


def _controller_commands(commands: Any) -> None:
    run = _Command(
        commands, "run", "listen to the meter and weather topics, and publish forecasts", False
    ).sites()
    run.value("--broker", "HOST:PORT", "the MQTT broker", _broker)
    run.value("--model", "BUNDLE", "a trained bundle; without one, it trains itself")
    run.choice("--clock", "data takes the time from the meter's stamps", "system", "data")

    text = "write what the daemon has seen and issued as CSV"
    export = _Command(commands, "export", text, _OR_FOLDER)
    export.value("--out", "DIR", "where the files go; for a folder, into DIR/<id>", required=True)

    text = "show the daemon's health; exit 1 on alarms, 2 if down"
    status = _Command(commands, "status", text, _OR_FOLDER)
    status.switch("--json", "print the status payload")
    watch = _Command(commands, "watch", "plot the forecast from the bus, live")
    watch.switch("--once", "draw it once, and exit")
    for listener in (status, watch):
        listener.value("--broker", "HOST:PORT", "ask this MQTT broker", _broker)

    web = _Command(commands, "web", "serve one page for every controller on a broker", False)
    web.value("--broker", "HOST:PORT", "the MQTT broker; localhost by default", _broker)
    web.value("--site", "SITE.toml", "a site file, whose [mqtt] says how to log in to the broker")
    web.value("--listen", "HOST:PORT", "where to serve; 127.0.0.1:8080 by default", _listening)
    web.value("--password-file", "FILE", "the page's password; needed beyond loopback")
    web.value("--host", "NAME", "another name that this machine goes by", str, action="append")
    text = "a filter for status and forecast topics that were given other names"
    web.value("--topic", "FILTER", text, _filter, action="append")

    reset = _Command(commands, "reset", "forget what was learned since a date, and keep the data")
    reset.value("--since", "DATE", "the first day to forget", _date, required=True)

    reissue = _Command(commands, "reissue", "replace tomorrow's frozen day-ahead with a new one")
    reissue.value("--broker", "HOST:PORT", "ask through this MQTT broker", _broker)
    _outage_commands(commands)
    _statement_commands(commands)

    backup = _Command(commands, "backup", "write the state and its bundles into one file")
    text = "the .zip to write, or a folder for it; <id>-<time>.zip here by default"
    backup.file(text, "--out", "--to", read=str)
    restore = _Command(commands, "restore", "go on from a backup, and keep the state it replaces")
    text = "a backup's .zip or .sqlite, or a state folder; the daemon's own backup by default"
    restore.file(text, "--from")

    model = _Command(commands, "model", "install, list or roll back bundles", site=False)
    actions = model.parser.add_subparsers(required=True, metavar="ACTION", dest="action")
    text = "check a bundle, compare it with the one that runs, and put it in that one's place"
    install = _Command(actions, "install", text, _OR_FOLDER)
    install.value("bundle", "BUNDLE", "the file that train wrote, or its folder of them")
    install.switch("--only-if-better", "leave the running bundle, unless the new one errs less")
    listing = _Command(actions, "list", "show the installed bundles, newest first", _OR_FOLDER)
    rollback = _Command(actions, "rollback", "go back to the bundle before the current one")

    of_models = install, listing, rollback
    for stateful in (run, export, status, reset, reissue, backup, restore, *of_models):
        stateful.value("--state", "DIR", "the daemon's state folder")


def _statement_commands(commands: Any) -> None:
    nomination = _Command(commands, "nomination", "print an issue's file, exactly as it was issued")
    nomination.value("--date", "DATE", "the day of delivery; tomorrow by default", _date)
    nomination.value("--number", "N", "that day's Nth issue; the last by default", _count)
    nomination.value("--gate", "NAME", "this gate's last issue for that day", str)
    nomination.switch("--list", "list that day's issues")

    text = "score what was published against what was metered"
    score = _Command(commands, "score", text, _OR_FOLDER)
    score.days()
    score.prices()
    score.value("--gate", "NAME", "the gate whose days the table shows", str)
    score.switch("--current-rule", "charge by the site file's rule, and not by each issue's own")
    forms = score.parser.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="every figure, as JSON")
    forms.add_argument("--csv", action="store_true", help="every figure, as CSV")

    explain = _Command(commands, "explain", "say why a day missed its day-ahead")
    explain.value("--date", "DATE", "the day of delivery; yesterday by default", _date)
    explain.switch("--json", "the figures too, in kWh")
    for reading in (nomination, score, explain):
        reading.value("--state", "DIR", "the daemon's state folder, or a copy of it")


def _outage_commands(commands: Any) -> None:
    outage = _Command(commands, "outage", "declare, list or cancel outages and limits", site=False)
    actions = outage.parser.add_subparsers(required=True, metavar="ACTION", dest="action")
    add = _Command(actions, "add", "declare one; with no other flag, the whole plant is out")
    text = 'its start on the site\'s clock, such as "2024-06-03 08:00"; now by default'
    add.value("--from", "TIME", text, _time, dest="start")
    add.value(
        "--to",
        "TIME",
        "its end; a date alone is that day's 00:00",
        _time,
        required=True,
        dest="end",
    )
    text = "a part that is out, or that the next two flags are of; it may be repeated"
    add.value("--part", "NAME", text, as_typed, action="append")
    add.value("--available", "SHARE", "what stays in service, from 0 to 1", float)
    add.value("--limit-kw", "KW", "a limit on export", float)
    add.switch("--away", "for a load: nobody will be there")
    add.value("--name", "NAME", "a name for it, which is not in use", _calendar)
    listing = _Command(actions, "list", "show the periods of every calendar that have not ended")
    cancel = _Command(actions, "cancel", "end an outage, or clear any other calendar")
    cancel.value("name", "NAME", "as list shows it", as_typed)
    for each in (add, listing, cancel):
        each.value("--broker", "HOST:PORT", "the MQTT broker", _broker)


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'{text!r} is not a time such as "2024-06-03 08:00"'
        ) from None


def _calendar(text: str) -> str:
    if not is_calendar_name(text := as_typed(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not {CALENDAR_NAME_RULE}")
    return text


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2019-03-01") from None


def _month(text: str) -> date:
    try:
        return date.fromisoformat(f"{text}-01")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a month such as 2019-03") from None


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _method(name: str) -> str:
    if name not in METHODS:
        hint = did_you_mean(name, list(METHODS))
        raise argparse.ArgumentTypeError(f"{name!r} is no method{hint}. See: dayahead methods")
    return name


def _source_name(text: str) -> str:
    if not is_source_name(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not {SOURCE_NAME_RULE}")
    return text


def _url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s?#]+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not an http or https address with no query")
    return text


def _noise(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+|0|1(\.0*)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.1")
    return float(text)


def _listening(text: str) -> tuple[str, int]:
    from dayahead.site.ports import listening_address

    try:
        return listening_address(text, 8080)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} {error}") from None


def _filter(text: str) -> str:
    from dayahead.site.fields import topic_filter

    try:
        return topic_filter(as_typed(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} {error}") from None


def _broker(text: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(?:mqtt://|tcp://)?(?:\[(.+)\]|([^:/\s]+))(?::(\d+))?", text)
    if not match or not 0 < int(match[3] or 1883) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as localhost:1883")
    return match[1] or match[2], int(match[3]) if match[3] else None
