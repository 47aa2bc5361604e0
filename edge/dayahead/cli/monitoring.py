"""`dayahead status` and `dayahead watch`."""

import json
import math
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from dayahead.basics.errors import DayaheadError
from dayahead.cli.folders import EachSite
from dayahead.cli.quiet import only_errors
from dayahead.cli.terminal_plot import plot_forecast
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.sinks.status_file import STATUS_FILE
from dayahead.daemon.snapshot import STALE_SECONDS, STATUS_SECONDS, Status, offline_status
from dayahead.site import Site
from dayahead.store.opening import in_use

HEALTHY, ALARMED, DOWN = 0, 1, 2
WAIT_SECONDS = 5.0


def show_status(arguments: Namespace) -> int:
    """From the state folder if there is one, else from the broker. Returns the worst exit code."""

    def status_of(site: Site, state: Path) -> Status:
        is_here = state.is_dir() and not arguments.broker
        return status_in(site, state) if is_here else _from_bus(site)

    each = EachSite(arguments, status_of)
    worst_first = sorted(each.results.values(), key=exit_code, reverse=True)
    print(each.as_json() if arguments.json else "\n\n".join(map(describe, worst_first)))
    return DOWN if each.failed else exit_code(worst_first[0])


def exit_code(status: Status) -> int:
    return DOWN if status["state"] != "online" else ALARMED if status["alarms"] else HEALTHY


def status_in(site: Site, state: Path) -> Status:
    status, age = offline_status(site), math.inf
    with suppress(OSError, ValueError):
        written = (state / STATUS_FILE).stat().st_mtime
        status, age = json.loads((state / STATUS_FILE).read_bytes()), abs(time.time() - written)
    if status["site"] != site.site.id:
        return _of_another_site(site, status, state)
    if not in_use(state):
        return status if status["state"] == "offline" else offline_status(site)
    # On a read-only disk, the daemon can't even remove a status that has become untrue.
    read_only = os.statvfs(state).f_flag & os.ST_RDONLY
    if age < STALE_SECONDS and not read_only:
        return status
    if (told := _from_bus(site))["state"] == "online" and (told["alarms"] or read_only):
        return told
    reason = (
        "it runs, but its status file is stale or missing: it is starting or hung, or the disk "
    )
    return _unknown(site, reason + "is full")


def _from_bus(site: Site) -> Status:
    # With nothing retained, the next one has to be waited for.
    waited = WAIT_SECONDS + STATUS_SECONDS * (not site.mqtt.retain)
    deadline, reason = time.perf_counter() + waited, None
    for latest, problem in _listen(site, ["status"]):
        if "status" in latest:
            return unless_stale(site, latest["status"])
        if time.perf_counter() > deadline:
            reason = problem or f"nothing came on {site.topics['status']}"
            break
    return _unknown(site, reason)


def unless_stale(site: Site, status: Status) -> Status:
    """A broker keeps the last status for good, if it never saw the daemon die."""
    if status["site"] != site.site.id:
        return _of_another_site(site, status, site.topics["status"])
    if status["state"] != "online":
        return status
    # Release 0.1.0 gave only the engine's time.
    sent = status.get("sent") or status.get("time")
    if sent and abs(time.time() - datetime.fromisoformat(sent).timestamp()) < STALE_SECONDS:
        return status
    return _unknown(site, f"its last status is from {sent}. It is down, or a clock is wrong")


def _of_another_site(site: Site, status: Status, place: object) -> Status:
    return _unknown(site, f"the status in {place} is that of {status['site']}. Each needs its own")


def _unknown(site: Site, reason: str | None) -> Status:
    return offline_status(site) | {"state": "unknown", "reason": reason}


def describe(status: Status) -> str:
    if status["state"] != "online":
        return f"{status['site']} is {status['state']}" + (
            f": {status['reason']}" if "reason" in status else ""
        )
    weights = sorted(status["weights"].items(), key=lambda item: -item[1])
    rows = {
        "Model": f"{_model(status)}, as of {status['time']}",
        "Learned": status.get("learned", ""),
        "Score": _score(status["error"]),
        "Issued": ", ".join(
            f"{gate} {each['date']} no. {each['number']}"
            for gate, each in status.get("nominations", {}).items()
        ),
        "Plants": ", ".join(f"{name} {how}" for name, how in status.get("plants", {}).items()),
        "Weights": ", ".join(
            f"{name} {weight:.2f}" for name, weight in weights[:5] if weight >= 0.005
        ),
        "Trust": ", ".join(
            f"day {day['lead']} {day['trust']:.0%}" for day in status.get("later_days", ())
        ),
        "Providers": "\n           ".join(
            _provider(name, record) for name, record in status.get("providers", {}).items()
        ),
        "Plant": _plant(status.get("plant", {})),
        "Calendars": ", ".join(
            f"{name or 'unnamed'} ({each['count']})"
            for name, each in status.get("calendars", {}).items()
        ),
        "Tomorrow": ", ".join(
            f"{name} {share:.0%}" for name, share in list(status.get("patterns", {}).items())[:3]
        ),
        "Last days": ", ".join(label["pattern"] for label in status["labels"][-5:]),
        "Inputs": ", ".join(
            f"{name} {_age(counts['age_seconds'])} old"
            for name, counts in status["inputs"].items()
            if counts["age_seconds"] is not None
        ),
        "Sources": ", ".join(
            f"{name} {_age(source['age_seconds'])} old"
            for name, source in status.get("weather_sources", {}).items()
            if len(status["weather_sources"]) > 1
        ),
        "Set aside": _set_aside(status["set_aside"]) if "set_aside" in status else "",
        "Dropped": f"{status['rejected']}, last {status['last_rejection']}"
        if status["rejected"]
        else "",
    }
    lines = [
        f"{status['site']} is online",
        *(f"{key:10} {text}" for key, text in rows.items() if text),
    ]
    return "\n".join(
        lines + [f"ALARM      {name}: {text}" for name, text in status["alarms"].items()]
    )


def _model(status: Status) -> str:
    if status["model"] == "cold-start":
        return "no bundle"
    return f"{status['model']}, mode {status['mode']}"


def _score(error: dict[str, Any]) -> str:
    """Of the expected export. A daemon of release 0.2.0 scores only the whole plant."""
    curve = "export_" * (error.get("export_mae_kw") is not None)
    if (mae := error[f"{curve}mae_kw"]) is None:
        return "no day-ahead has been metered lately"
    days = f"{error['days']} day-ahead{'s' * (error['days'] != 1)}"
    return f"MAE {mae:.5g} kW, bias {error[f'{curve}bias_kw']:+.5g} kW, of the last {days}"


def _plant(plant: dict[str, Any]) -> str:
    """Nothing, for one that is whole and free."""
    said = [f"{plant['available']:.0%} in service"] if plant.get("available", 1) < 1 else []
    said += [] if plant.get("limit_kw") is None else [f"limited to {plant['limit_kw']:g} kW"]
    return ", ".join(said)


def _set_aside(aside: dict[str, Any]) -> str:
    shares = aside["by_reason"] | {"held down and estimated": aside["estimated"]}
    said = ", ".join(f"{reason} {share:.0%}" for reason, share in shares.items() if share >= 0.005)
    return said and f"{aside['share']:.0%} of the last {aside['days']} days: {said}"


def _provider(name: str, record: dict[str, Any]) -> str:
    scores = "not scored yet"
    if record["mae_kw"] is not None:
        scores = (
            f"MAE {record['mae_kw']:g} kW against our {record['our_mae_kw']:g} "
            f"over {record['days']} days, nights left out"
        )
    silent = ", silent" if record["age_seconds"] is None else ""
    return f"{name}: {scores}, weight {record['weight']:.2f}{silent}"


def _age(seconds: int) -> str:
    return (
        f"{seconds} s"
        if seconds < 120
        else f"{seconds // 60} min"
        if seconds < 7200
        else f"{seconds // 3600} h"
    )


def watch_bus(site: Site, once: bool) -> None:
    """Redraw whenever something new arrives, until interrupted."""
    shown, deadline = None, time.monotonic() + WAIT_SECONDS
    for latest, problem in _listen(site, ["forecast", "status"]):
        if "forecast" in latest and "status" in latest:
            screen = _screen(site, latest["forecast"], unless_stale(site, latest["status"]))
        elif once and time.monotonic() > deadline:
            raise DayaheadError(problem or f"Nothing is retained on {site.topics['forecast']}.")
        else:
            screen = "" if once else f"Waiting for {site.topics['forecast']}..."
        if screen and (screen := f"{screen}\n{problem or ''}") != shown:
            print("\x1b[H\x1b[2J" * (sys.stdout.isatty() and not once) + screen, flush=True)
            shown = screen
            if once:
                return


def _screen(site: Site, forecast: dict[str, Any], status: Status) -> str:
    covered = forecast.get("weather_coverage_by_day", {})
    days = [
        f"{day}: {kwh:,.1f} kWh{'*' * (covered.get(day, 1) < 0.5)}"
        for day, kwh in forecast["energy_kwh"].items()
    ]
    days += ["* with no weather forecast"] * any(day.endswith("*") for day in days)
    energy = "".join("\n" + "   ".join(days[at : at + 3]) for at in range(0, len(days), 3))
    if export := forecast.get("expected_export_kwh"):
        energy += "\nOf that, to export: " + ", ".join(f"{kwh:,.1f}" for kwh in export.values())
    issued = datetime.fromisoformat(forecast["issued"]).astimezone(site.timeline.zone)
    plot = plot_forecast(forecast, site.timeline.zone, height=13)
    return f"Issued {issued:%Y-%m-%d %H:%M}{energy}\n{plot}\n{describe(status)}"


def _listen(site: Site, keys: list[str]) -> Iterator[tuple[dict[str, Any], str | None]]:
    """The latest message on each topic, and any trouble with the broker, a few times a second."""
    names, latest = {site.topics[key]: key for key in keys}, {}
    with only_errors(), closing(Bus(site.mqtt, list(names))) as bus:
        while True:
            for message in bus.receive():
                with suppress(ValueError, TypeError, KeyError):
                    if (content := json.loads(message.payload))["schema"] == 1:
                        latest[names[message.topic]] = content
            yield latest, bus.problem
            wait_for_traffic([bus], 0.25)
