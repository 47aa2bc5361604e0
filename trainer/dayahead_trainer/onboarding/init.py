"""`dayahead init`: write a commented site file from a history file and a few answers."""

import json
import os
import re
import sys
import tomllib
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.basics.files import replacing
from dayahead.basics.text import as_typed
from dayahead.basics.timeline import MINUTE
from dayahead.facts import METER
from dayahead.site import Site
from dayahead.site.fields import known_zone
from dayahead.site.history import HistorySection
from dayahead.site.loading import site_of
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.history.loading import load_history, read_meter
from dayahead_trainer.history.reading.files import dated_tables, fine_tables
from dayahead_trainer.history.reading.notes import Ambiguous, Notes
from dayahead_trainer.history.reading.sources import require_readings, sources_of
from dayahead_trainer.history.series import WARNING
from dayahead_trainer.onboarding.asking import FLAGS, ask, choose, number
from dayahead_trainer.onboarding.findings import clock_findings, day_grid
from dayahead_trainer.onboarding.mount_findings import mount_findings
from dayahead_trainer.training.ensemble import MIN_DAYS
from dayahead_trainer.training.physics import fit_array

# Global models from three services, each whole in the archive of past runs.
WEATHER_MODELS = ["ecmwf_ifs", "icon_global", "gfs_global"]
_PLACED = ("pv", "wind")
_COMMENTS = {
    "id": "names the topics",
    "timezone": "days and the issue time are local to this zone",
    "latitude": "north is positive",
    "longitude": "east is positive",
    "azimuth": "clockwise from north: 180 faces south",
    "issue_time": "when tomorrow's forecast is frozen; set it before your market closes",
    "days_ahead": "1 to 7 days after today",
    "meter": "a file, a folder or a list",
    "daemon.model": "until this file exists, the daemon trains itself",
    "weather.model": "Open-Meteo's; each is kept as a source of its own",
    "history.timezone": "of the file's times",
}
_HINTS = {
    "site": ["limit_kw = 8.0  # an inverter or grid limit below capacity_kw"],
    "history": ['forecast = "forecast.csv"  # `dayahead weather history` downloads this'],
    "mqtt": ['username = "dayahead"', 'password_file = "password"'],
    "outputs": [
        f"{key} = true" for key in ("home_assistant", "evcc", "emhass", "plc", "sparkplug")
    ],
}
_OTHER_HINTS = {
    ("load", "site"): ['holidays = "DE"  # the country whose holidays it keeps'],
    ("pv", "outputs"): [*_HINTS["outputs"], "solcast = true"],
    ("price", "site"): ['unit = "EUR/MWh"'],
    ("price", "outputs"): ["evcc = true", "emhass = true"],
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
    elif arguments.kind in _PLACED:
        tables["site"]["capacity_kw"] = ask(
            arguments.capacity_kw, "--capacity-kw", "Capacity in kW", number
        )
    text = _text(tables, comments)
    plant = site_of(tomllib.loads(text), out).site
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8")
    said = f"{plant.capacity_kw:g} kW" if plant.capacity_kw else f"a {plant.kind}"
    if plant.tilt is not None and plant.azimuth is not None:
        said += f", tilt {plant.tilt:g}, azimuth {plant.azimuth:g}"
    print(f"Wrote {out}: {said}.\nNext:\n  dayahead check {out}\n  dayahead run {out}")
    if tables["history"]:
        print("It trains itself. For a head start from the history, first:")
        print(f"  dayahead train {out} --out {out.parent / 'model.bundle'}")


def _answers(given: Namespace) -> Tables:
    file, asking = given.file or given.history, sys.stdin.isatty()
    if (given.preset or given.field) and not given.topic:
        raise SiteError("--preset and --field need --topic, where the meter publishes.")
    if file is None and asking:
        answer = input("History file or folder (Enter for none): ").strip(" '\"")
        file = Path(answer) if answer else None
    history = _history_keys(given, file) if file else {}
    stem = as_typed(file.stem if file else given.out.absolute().parent.name)
    usual = re.sub(r"[^\w-]+", "-", stem).strip("-")[:64] or "plant"
    name = given.id or (asking and input(f"The plant's name [{usual}]: ").strip()) or usual
    site = {
        "id": name,
        "kind": None if given.kind == "pv" else given.kind,
        "timezone": ask(given.timezone, "--timezone", "Time zone, such as Europe/Berlin", _zone),
        "latitude": given.latitude,
        "longitude": given.longitude,
        "capacity_kw": given.capacity_kw,
        "tilt": given.tilt,
        "azimuth": given.azimuth,
    }
    # Only the sun needs the place. The others can do without weather, or bring their own.
    for key, side in (("latitude", "north"), ("longitude", "east")) * (given.kind == "pv"):
        site[key] = ask(site[key], f"--{key}", f"{key.title()}, {side} positive", number)
    host, port = given.broker or ("localhost", None)
    return {
        "site": site,
        "forecast": {"step_minutes": 15, "issue_time": "10:00", "days_ahead": 3},
        "history": history,
        "weather": {"model": WEATHER_MODELS},
        "mqtt": {"host": host, "port": port or 1883},
        "[inputs]": {"topic": given.topic, "preset": given.preset, "field": given.field},
        "outputs": {},
        "daemon": {"model": "model.bundle"},
    }


def _history_keys(given: Namespace, file: Path) -> dict[str, Any]:
    """A file that no answer could mend is refused first."""
    keys = {key: getattr(given, flag[2:].replace("-", "_")) for key, flag in FLAGS.items()}
    keys["meter_column"] = given.column and (given.column if given.column[1:] else given.column[0])
    section = HistorySection(meter=(file,), time_column=given.time_column)
    with suppress(Ambiguous):
        sources = sources_of(section, "meter", Notes())
        if not fine_tables(dated_tables(sources, Notes()), False, Notes()):
            require_readings(sources, Notes())
    return {"meter": Path(os.path.relpath(file, given.out.parent)).as_posix(), **keys}


def _zone(answer: str) -> str:
    try:
        return known_zone(answer)
    except ValueError as error:
        raise ValueError(f"It {error}.") from None


def _estimate(tables: Tables, comments: dict[str, str], out: Path) -> None:
    """Fill in the capacity, step and orientation that were not given."""
    plant = tables["site"]
    unsized = (plant["kind"] or "pv") in _PLACED and plant["capacity_kw"] is None

    def site(**keys: Any) -> Site:
        return site_of(tomllib.loads(_text(tables | {"site": plant | keys}, {})), out)

    # Next to nothing, so that no reading is judged by it.
    standing_in = {"capacity_kw": 1e-6} if unsized else {}
    meter = _read(lambda: site(**standing_in), tables["history"], bool(plant["capacity_kw"]))
    if unsized:
        plant["capacity_kw"] = _capacity(meter)
        comments["capacity_kw"] = "estimated from the highest output"
    tables["forecast"]["step_minutes"] = meter.fitting_step // MINUTE
    history = load_history(site())
    print(*history.notes, sep="\n", end="\n" * bool(history.notes))
    if (days := len(history.meter.days(site().timeline))) < MIN_DAYS:
        print(
            f"There are {days} days of history, and training needs {MIN_DAYS}. `dayahead run` "
            "needs none."
        )
    elif site().site.kind == "pv":
        for key, value in _orientation(site(), history).items():
            if plant[key] is None:
                plant[key] = value
                comments[key] = "; ".join(filter(None, ["estimated", comments.get(key)]))


def _orientation(site: Site, history: History) -> dict[str, int]:
    meter, mount = history.meter, mount_findings(site, Output.of(site, history))
    findings = chain(
        clock_findings(site, day_grid(site, meter)), (f for f in mount if f.topic == "mount")
    )
    for finding in (each for each in findings if each.problem):
        print(f"PROBLEM: {finding.text}\nTilt and azimuth are left for training to estimate.")
        return {}
    plane = fit_array(site, meter, seasons=True).planes[0]
    return {"tilt": round(plane.tilt), "azimuth": round(plane.azimuth)}


def _read(site: Callable[[], Site], keys: dict[str, Any], known_size: bool) -> Series:
    """Where the file leaves something open, ask for it, and add the answer to `keys`."""
    while True:
        try:
            meter = read_meter(site(), notes := Notes())[METER]
        except Ambiguous as error:
            if error.question is None:
                raise
            doubts = {str(error): error.question}
        else:
            # The plant's size shows a unit that is wrong by a thousand.
            doubts = {
                said: question
                for said, question in notes.questions.items()
                if said.startswith(WARNING) or not known_size
            }
        if not doubts:
            return meter
        said, question = next(iter(doubts.items()))
        keys[question.key] = choose(said, question)


def _capacity(meter: Series) -> float:
    """The highest output that is not a spike, rounded up to two figures."""
    bright = np.quantile(meter.values, 0.98)
    if bright <= 0:
        raise HistoryError("The history shows no output, so give --capacity-kw.")
    peak = meter.values[meter.values <= 1.6 * bright].max()
    unit = 10.0 ** (np.floor(np.log10(peak)) - 1)
    return float(f"{np.ceil(peak / unit) * unit:.3g}")


def _text(tables: Tables, comments: dict[str, str]) -> str:
    lines = ["# docs/reference/site-file.md has every key. Paths are relative to this file."]
    kind = tables["site"]["kind"] or "pv"
    for name, keys in tables.items():
        given = {key: value for key, value in keys.items() if value is not None}
        lines += ["", f"[{name}]"] if given or name in _HINTS else []
        for key, value in given.items():
            comment = comments.get(f"{name}.{key}", comments.get(key))
            written = as_typed(json.dumps(value, ensure_ascii=False))
            lines.append(f"{key} = {written}" + f"  # {comment}" * bool(comment))
        hints = _OTHER_HINTS.get((kind, name), _HINTS.get(name, []))
        lines += [f"# {hint}" for hint in hints]
    return "\n".join(lines) + "\n"
