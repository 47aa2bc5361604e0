"""`dayahead init`: write a commented site file from a history file and a few answers."""

import json
import os
import re
import sys
import tomllib
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.basics.files import replacing
from dayahead.basics.timeline import MINUTE
from dayahead.facts import METER
from dayahead.site import Site
from dayahead.site.loading import site_of
from dayahead_trainer.history import Series
from dayahead_trainer.history.loading import load_history, read_meter
from dayahead_trainer.onboarding.findings import clock_findings, day_grid
from dayahead_trainer.training.physics import fit_array
from dayahead_trainer.training.pipeline import MIN_DAYS

_FLAGS = {
    "meter_column": "--column",
    "meter_unit": "--unit",
    "date_order": "--date-order",
    "timezone": "--history-timezone",
}
_COMMENTS = {
    "id": "names the topics",
    "timezone": "days and the issue time are local to this zone",
    "latitude": "north is positive",
    "longitude": "east is positive",
    "azimuth": "clockwise from north: 180 faces south",
    "issue_time": "when tomorrow's forecast is frozen; set it before your market closes",
    "days_ahead": "1 to 7 days after today",
    "meter": "a file, a folder or a list",
    "model": "until this file exists, the daemon trains itself",
}
_HINTS = {
    "site": ["limit_kw = 8.0  # an inverter or grid limit below capacity_kw"],
    "history": ['forecast = "forecast.csv"  # `dayahead weather history` downloads this'],
    "mqtt": ['username = "dayahead"', 'password_file = "password"'],
    "outputs": [
        f"{key} = true" for key in ("home_assistant", "evcc", "emhass", "plc", "sparkplug")
    ],
}
Tables = dict[str, dict[str, Any]]


def write_site_file(arguments: Namespace) -> None:
    out: Path = arguments.out
    if out.exists() and not arguments.force:
        raise SiteError(f"{out} exists. Name another with --out, or replace it with --force.")
    tables = _answers(arguments)
    comments = dict(_COMMENTS)
    if tables["history"]:
        _estimate(tables, comments, out)
    else:
        tables["site"]["capacity_kw"] = _ask(
            arguments.capacity_kw, "--capacity-kw", "Capacity in kW", float
        )
    text = _text(tables, comments)
    site = site_of(tomllib.loads(text), out)
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8")
    plant = site.site
    facing = (
        f", tilt {plant.tilt:g}, azimuth {plant.azimuth:g}"
        if plant.tilt is not None and plant.azimuth is not None
        else ""
    )
    print(f"Wrote {out}: {plant.capacity_kw:g} kW{facing}.\nNext:\n  dayahead check {out}")
    print(f"  dayahead run {out}")
    if tables["history"]:
        print("It trains itself. For a head start from the history, first:")
        print(f"  dayahead train {out} --out {out.parent / 'model.bundle'}")


def _answers(given: Namespace) -> Tables:
    file = given.file or given.history
    if file is None and sys.stdin.isatty():
        file = (
            Path(answer)
            if (answer := input("History file or folder (Enter for none): ").strip(" '\""))
            else None
        )
    usual = (
        re.sub(r"[^\w-]+", "-", (file.stem if file else given.out.absolute().parent.name)).strip(
            "-"
        )[:64]
        or "plant"
    )
    site = {
        "id": given.id
        or (sys.stdin.isatty() and input(f"The plant's name [{usual}]: ").strip())
        or usual,
        "timezone": _ask(given.timezone, "--timezone", "Time zone, such as Europe/Berlin", str),
        "latitude": _ask(given.latitude, "--latitude", "Latitude, north positive", float),
        "longitude": _ask(given.longitude, "--longitude", "Longitude, east positive", float),
        "capacity_kw": given.capacity_kw,
        "tilt": given.tilt,
        "azimuth": given.azimuth,
    }
    history = {
        "meter": file and Path(os.path.relpath(file, given.out.parent)).as_posix(),
        "meter_column": given.column and (given.column if given.column[1:] else given.column[0]),
        "meter_unit": given.unit,
        "date_order": given.date_order,
        "timezone": given.history_timezone,
    }
    host, port = given.broker or ("localhost", None)
    if (given.preset or given.field) and not given.topic:
        raise SiteError("--preset and --field need --topic, where the meter publishes.")
    return {
        "site": site,
        "forecast": {"step_minutes": 15, "issue_time": "10:00", "days_ahead": 3},
        "history": history if file else {},
        "mqtt": {"host": host, "port": port or 1883},
        "[inputs]": {"topic": given.topic, "preset": given.preset, "field": given.field}
        if given.topic
        else {},
        "outputs": {},
        "daemon": {"model": "model.bundle"},
    }


def _ask(given: Any, flag: str, question: str, read: Callable[[str], Any]) -> Any:
    while given is None:
        try:
            answer = input(f"{question}: ").strip()
            given = read(answer.replace(",", ".") if read is float else answer) if answer else None
        except ValueError:
            print("That is not a number.")
        except EOFError:
            raise SiteError(f"init needs {flag}.") from None
    return given


def _estimate(tables: Tables, comments: dict[str, str], out: Path) -> None:
    """Fill in the capacity, step and orientation that were not given."""
    plant = tables["site"]

    def site(**keys: Any) -> Site:
        return site_of(tomllib.loads(_text(tables | {"site": plant | keys}, {})), out)

    meter = _read(
        lambda: site(capacity_kw=1e-6),
        tables["history"],
        known_size=plant["capacity_kw"] is not None,
    )
    if plant["capacity_kw"] is None:
        plant["capacity_kw"], comments["capacity_kw"] = (
            _capacity(meter),
            "estimated from the highest output",
        )
    tables["forecast"]["step_minutes"] = meter.fitting_step // MINUTE
    history = load_history(site())
    print(*history.notes, sep="\n", end="\n" * bool(history.notes))
    if (days := len(history.meter.days(site().timeline))) < MIN_DAYS:
        print(
            f"There are {days} days of history, and training needs {MIN_DAYS}. `dayahead run` "
            "needs none."
        )
    elif problems := [
        each for each in clock_findings(site(), day_grid(site(), history.meter)) if each.problem
    ]:
        print(f"PROBLEM: {problems[0].text}\nTilt and azimuth are left for training to estimate.")
    else:
        plane = fit_array(site(), history.meter, seasons=True).planes[0]
        for key in ("tilt", "azimuth"):
            if plant[key] is None:
                plant[key] = round(getattr(plane, key))
                comments[key] = "; ".join(filter(None, ["estimated", comments.get(key)]))


def _read(site: Callable[[], Site], keys: dict[str, Any], known_size: bool) -> Series:
    """Where the file leaves something open, ask for it, or name the flag that settles it."""
    while True:
        try:
            notes: list[str] = []
            meter = read_meter(site(), notes)[METER]
            if known_size or not any("no unit is given" in note for note in notes):
                return meter
            raise HistoryError(
                f"The header gives no unit, and values reach {meter.values.max():,.6g}. Set "
                "history.meter_unit to W, kW, MW, Wh, kWh or MWh."
            )
        except HistoryError as error:
            key = next((key for key in _FLAGS if f"Set history.{key}" in str(error)), None)
            if key is None:
                raise
            said = str(error).replace(f"history.{key}", _FLAGS[key])
            if not sys.stdin.isatty():
                raise HistoryError(said) from None
            keys[key] = _ask(
                None, _FLAGS[key], f"{said}\n{_FLAGS[key]}", lambda text: text.strip('"')
            )


def _capacity(meter: Series) -> float:
    """The highest output that is not a spike, rounded up to two figures."""
    bright = np.quantile(meter.values, 0.98)
    if bright <= 0:
        raise HistoryError("The history shows no output, so give --capacity-kw.")
    peak = meter.values[meter.values <= 1.6 * bright].max()
    unit = 10.0 ** (np.floor(np.log10(peak)) - 1)
    return float(f"{np.ceil(peak / unit) * unit:.3g}")


def _text(tables: Tables, comments: dict[str, str]) -> str:
    lines = ["# docs/site-file.md has every key. Paths are relative to this file."]
    for name, keys in tables.items():
        given = {key: value for key, value in keys.items() if value is not None}
        lines += ["", f"[{name}]"] if given or name in _HINTS else []
        for key, value in given.items():
            comment = (
                f"  # {comments[key]}"
                if key in comments and (name, key) != ("history", "timezone")
                else ""
            )
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}{comment}")
        lines += [f"# {hint}" for hint in _HINTS.get(name, ())]
    return "\n".join(lines) + "\n"
