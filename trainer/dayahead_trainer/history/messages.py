"""History as the MQTT messages that the plant would have sent."""

import json

import numpy as np

from dayahead.decode.payloads import encode_run
from dayahead.facts import AVAILABLE, LIMIT, METER, PRICE
from dayahead.site import Site
from dayahead.timeline import iso_time
from dayahead_trainer.history.series import History

_TOPICS = {METER: "meter", LIMIT: "limit", AVAILABLE: "availability"}


def messages_between(
    site: Site, history: History, start: float, end: float
) -> list[tuple[str, str]]:
    """Topics and payloads from `start` up to `end`, in order. At one moment, the meter is last."""
    events: list[tuple[float, str, str]] = [
        (run.issued, "weather_forecast", encode_run(run))
        for run in history.runs
        if start <= run.issued < end
    ]
    is_price = site.site.kind == "price"
    neighbours = {each.series: each.input.topic for each in site.neighbours}
    observed: dict[float, dict[str, float]] = {}
    for name, series in history.series.items():
        part = series.where(slice(*np.searchsorted(series.times, [start, end])))
        for time, value in zip(part.times.tolist(), part.values.tolist(), strict=True):
            if name in neighbours:
                events.append((time, name, json.dumps({"time": iso_time(time), METER: value})))
            elif name in _TOPICS:
                events.append(
                    (
                        time,
                        _TOPICS[name],
                        json.dumps(
                            {
                                "time": iso_time(time),
                                PRICE if is_price and name == METER else name: value,
                            }
                        ),
                    )
                )
            else:
                observed.setdefault(time, {})[name] = value
    events += [
        (t, "weather_observed", json.dumps({"time": iso_time(t), **row}))
        for t, row in observed.items()
    ]
    events.sort(key=lambda event: (event[0], event[1] == "meter"))
    topics = site.topics | neighbours
    return [(topics[key], payload) for _, key, payload in events]
