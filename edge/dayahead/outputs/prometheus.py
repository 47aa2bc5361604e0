"""The status in Prometheus' text format."""

import re
import time
from collections.abc import Iterator, Mapping
from typing import Any

from dayahead.outputs.alarms import WHAT_TO_DO

# A name, its help, and its samples: labels and a value.
Family = tuple[str, str, list[tuple[dict[str, str], float | None]]]

_VALUE = r'"(?:[^"\\\n]|\\[\\"n])*"'
# A sample as it is written here: its series, which has its family's name and its site's label.
_SAMPLE = re.compile(
    rf"^((dayahead_\w+)\{{(site={_VALUE})(?:,\w+={_VALUE})*\}}) -?\d+(?:\.\d+)?(?:e[-+]\d+)?$", re.M
)
_HELP = re.compile(r"^# HELP (dayahead_\w+) ([ -\[\]-~]+)$", re.M)


def prometheus_text(status: Mapping[str, Any], beside: str = "") -> str:
    """The text, with a sample for each alarm, raised or not.

    Other sites' samples in the text `beside` are kept. The format wants each family in one piece.
    """
    site, helps = _label(("site", status["site"])), dict(_HELP.findall(beside))
    families: dict[str, dict[str, str]] = {name: {} for name in helps}
    for found in _SAMPLE.finditer(beside):
        if found[2] in families and found[3] != site:
            families[found[2]][found[1]] = found[0]
    for short_name, text, samples in _families(status):
        name = f"dayahead_{short_name}"
        helps[name], family = text, families.setdefault(name, {})
        for labels, value in samples:
            series = f"{name}{{{','.join([site, *map(_label, labels.items())])}}}"
            if value is not None:
                family[series] = f"{series} {float(value)!r}"
    lines = []
    for name, family in families.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        if family:
            lines += [f"# HELP {name} {helps[name]}", f"# TYPE {name} {kind}"]
            # In one order whoever writes, since a routine change is written in place.
            lines += sorted(family.values())
    return "\n".join(lines) + "\n"


def _label(pair: tuple[str, str]) -> str:
    escaped = pair[1].replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{pair[0]}="{escaped}"'


def _families(status: Mapping[str, Any]) -> Iterator[Family]:
    yield "up", "1 while the daemon runs.", [({}, status["state"] == "online")]
    yield (
        "written_timestamp_seconds",
        "When this site's samples were written.",
        [({}, round(time.time()))],
    )
    if status["state"] != "online":
        return
    about = {key: str(status[key]) for key in ("version", "model", "mode")}
    inputs, error = status["inputs"].items(), status["error"]
    yield "info", "The release, model and mode.", [(about, 1)]
    yield (
        "alarm",
        "1 while an alarm is raised.",
        [({"alarm": a}, a in status["alarms"]) for a in sorted(WHAT_TO_DO)],
    )
    yield "mae_kilowatts", "Recent day-ahead mean absolute error.", [({}, error["mae_kw"])]
    yield "bias_kilowatts", "Recent day-ahead bias.", [({}, error["bias_kw"])]
    yield "level_ratio", "The online correction of the forecast.", [({}, status["level"])]
    plant, aside = status.get("plant", {}), status["set_aside"]
    yield "available_ratio", "The share of the plant in service.", [({}, plant.get("available"))]
    yield "limit_kilowatts", "The limit that is in force.", [({}, plant.get("limit_kw"))]
    yield (
        "set_aside_ratio",
        "The share of the last days' slots that was not learned from.",
        [({"reason": reason}, share) for reason, share in aside["by_reason"].items()],
    )
    yield "estimated_ratio", "The share in which output was held down.", [({}, aside["estimated"])]
    yield (
        "weight_ratio",
        "Each member's weight.",
        [({"member": m}, w) for m, w in status["weights"].items()],
    )
    yield (
        "input_age_seconds",
        "Age of the newest input.",
        [({"input": n}, i["age_seconds"]) for n, i in inputs],
    )
    for outcome in ("accepted", "rejected"):
        samples = [({"input": name}, counts[outcome]) for name, counts in inputs]
        yield f"messages_{outcome}_total", f"Messages {outcome} since the start.", samples
