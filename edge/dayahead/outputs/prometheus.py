"""The status in Prometheus' text format."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

ALARMS = (
    "backlog", "backup", "broker", "clock", "database", "day_ahead", "disk", "fault", "meter",
    "model", "plant", "retrain", "setup", "weather",
)  # fmt: skip

# A name, its help, and its samples: labels and a value.
Family = tuple[str, str, list[tuple[dict[str, str], float | None]]]


def prometheus_text(status: Mapping[str, Any], more_alarms: Iterable[str] = ()) -> str:
    """The text, with a sample for each of `ALARMS` and `more_alarms`, raised or not."""
    lines = []
    for name, text, samples in _families(status, {*ALARMS, *more_alarms}):
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP dayahead_{name} {text}", f"# TYPE dayahead_{name} {kind}"]
        for labels, value in samples:
            pairs = ({"site": status["site"]} | labels).items()
            if value is not None:
                lines.append(f"dayahead_{name}{{{','.join(map(_label, pairs))}}} {float(value)!r}")
    return "\n".join(lines) + "\n"


def _label(pair: tuple[str, str]) -> str:
    escaped = pair[1].replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{pair[0]}="{escaped}"'


def _families(status: Mapping[str, Any], alarms: set[str]) -> Iterator[Family]:
    yield "up", "1 while the daemon runs.", [({}, status["state"] == "online")]
    yield "written_timestamp_seconds", "When this file was written.", [({}, round(time.time()))]
    if status["state"] != "online":
        return
    about = {key: str(status[key]) for key in ("version", "model", "mode")}
    inputs, error = status["inputs"].items(), status["error"]
    yield "info", "The release, model and mode.", [(about, 1)]
    yield (
        "alarm",
        "1 while an alarm is raised.",
        [({"alarm": a}, a in status["alarms"]) for a in sorted(alarms)],
    )
    yield "mae_kilowatts", "Recent day-ahead mean absolute error.", [({}, error["mae_kw"])]
    yield "bias_kilowatts", "Recent day-ahead bias.", [({}, error["bias_kw"])]
    yield "level_ratio", "The online correction of the forecast.", [({}, status["level"])]
    aside = status["set_aside"]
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
