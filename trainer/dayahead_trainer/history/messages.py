"""History as the MQTT messages that the plant would have sent."""

import json

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import iso_time
from dayahead.decode.payloads import encode_run
from dayahead.decode.providers import encode_provider_run
from dayahead.facts import AVAILABLE, LIMIT, METER, column_of
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead_trainer.history.series import History

_TOPICS = {LIMIT: "limit", AVAILABLE: "availability"}


def messages_between(
    site: Site, history: History, start: float, end: float
) -> list[tuple[str, str]]:
    """Topics and payloads from `start` up to `end`, in order. At one moment, the meter is last."""
    events: list[tuple[float, str, str]] = [
        (run.issued, "weather_forecast", encode_run(run))
        for run in history.runs
        if start <= run.issued < end
    ]
    provided = [run for run in history.provider_runs if start <= run.issued < end]
    events += [
        (run.issued, f"provider/{run.provider}", encode_provider_run(run)) for run in provided
    ]
    providers = {
        f"provider/{r.provider}": f"{site.topics['provider']}/{r.provider}" for r in provided
    }
    columns = {METER: kind_of(site).meter_column}
    neighbours = {each.series: each.input.topic for each in site.neighbours}
    observed: dict[float, dict[str, float]] = {}
    meter: dict[float, dict[str, float]] = {}
    for name, series in history.series.items():
        part = series.where(slice(*np.searchsorted(series.times, [start, end])))
        for time, value in zip(part.times.tolist(), part.values.tolist(), strict=True):
            if name in neighbours:
                events.append((time, name, json.dumps({"time": iso_time(time), METER: value})))
            elif name == METER or key_of(name).is_beside_meter:
                meter.setdefault(time, {})[columns.get(name, column_of(name))] = value
            elif name in _TOPICS:
                payload = {"time": iso_time(time), name: None if np.isnan(value) else value}
                events.append((time, _TOPICS[name], json.dumps(payload)))
            else:
                observed.setdefault(time, {})[name] = value
    events += [
        (t, topic, json.dumps({"time": iso_time(t), **row}))
        for topic, rows in (("weather_observed", observed), ("meter", meter))
        for t, row in rows.items()
    ]
    events.sort(key=lambda event: (event[0], event[1] == "meter"))
    topics = site.topics | neighbours | providers
    return [(topics[key], payload) for _, key, payload in events]
