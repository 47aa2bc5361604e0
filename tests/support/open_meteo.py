"""A local server that answers as Open-Meteo's docs and source describe.

Its irradiance tells where it is from: a hundred times the lead in days, plus the stamp's hour and
one; with a lead of 9 for a single run, whose temperature is the hour that it started at.
It is a tenth more to the east of the tests' plant, and a tenth less to the west.
"""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlparse

import numpy as np
import pandas as pd

from tests.support.sites import BERLIN

# Each model's reach in hours. One with none doesn't cover the place.
REACH = {
    "best_match": 384, "ecmwf_ifs": 240, "icon_global": 180, "gfs_global": 384, "icon_d2": 48,
    "gfs_hrrr": None,
}  # fmt: skip
ARCHIVED_SINCE = {"ecmwf_ifs": "2024-03-14"}
NOT_BY_LEAD = ("cloud_cover_low", "cloud_cover_mid", "cloud_cover_high", "snow_depth")
PLAN = "This API endpoint requires the API Professional or Enterprise plan"


class Refusal(Exception):
    pass


def weight(query):
    """The calls that a request counts as."""
    columns = len(query["hourly"].split(",")) * len(query.get("models", "").split(","))
    days = len(_times(query)) / 24
    return len(query["latitude"].split(",")) * max(1, columns / 10, columns / 10 * days / 14)


def _times(query):
    if "start_date" in query:
        return pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    start = query.get("run") or f"{pd.Timestamp.now('UTC'):%F}"
    return pd.date_range(start, periods=24 * int(query.get("forecast_days", 7)), freq="h")


def _column(name, model, times, run):
    variable, _, lead = name.partition("_previous_day")
    usual = {"wind_speed_10m": 36, "surface_pressure": 990, "temperature_2m": times[0].hour}
    values = np.full(len(times), float(usual.get(variable, 5)))
    if variable == "shortwave_radiation":
        values = 100 * int(lead or 9 * bool(run)) + times.hour.to_numpy() + 1.0
    if not (run or lead):
        # The daemon vets a live reply, so its light keeps to the hours around Europe's noon.
        values = values * (abs(times.hour - 11) <= 2 if "radiation" in variable else 1)
        values = values + 90 * (variable == "cloud_cover")
    if not lead:
        short = run and times[0].hour % 12
        values[min(REACH[model], 120 if short else 999) + 1 :] = np.nan
    elif variable in NOT_BY_LEAD or 24 * int(lead) >= REACH[model]:
        values[:] = np.nan
    return [None if np.isnan(value) else value for value in values]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(query := dict(parse_qsl(urlparse(self.path).query)))
        status, reason = self.server.refusals.pop(len(self.server.asked), (200, None))
        try:
            body = json.dumps({"error": True, "reason": reason} if reason else self._all(query))
        except Refusal as refusal:
            status, body = refusal.args
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def _all(self, query):
        latitudes, longitudes = (query[key].split(",") for key in ("latitude", "longitude"))
        if len(latitudes) != len(longitudes):
            self._refuse(
                "Parameter 'latitude' and 'longitude' must have the same number of elements"
            )
        if max(map(float, latitudes)) > self.server.northern_edge:
            said = "Unexpected error while streaming data: noDataAvailableForThisLocation"
            raise Refusal(200, "[" * (len(latitudes) > 1) + said)
        replies = [self._reply(query) for _ in longitudes]
        for number, (reply, longitude) in enumerate(zip(replies, longitudes, strict=True)):
            factor = 1 + np.sign(float(longitude) - BERLIN["longitude"]) / 10
            reply |= {"location_id": number} if number else {}
            for name in (name for name in reply["hourly"] if name.startswith("shortwave")):
                reply["hourly"][name] = [each and each * factor for each in reply["hourly"][name]]
        return replies if len(replies) > 1 else replies[0]

    def _reply(self, query):
        models, names = (query.get(key, "best_match").split(",") for key in ("models", "hourly"))
        if self.server.ignores_runs:
            query = {key: value for key, value in query.items() if key != "run"}
        for model in set(models) - REACH.keys():
            self._refuse(f"Cannot initialize MultiDomains from invalid String value {model}")
        for name in names:
            if name in self.server.unknown or re.search("_previous_day(?![1-7]$)", name):
                self._refuse(f"Cannot initialize ForecastVariable from invalid String value {name}")
        if not (models := [model for model in models if REACH[model]]):
            self._refuse("No data is available for this location")
        if run := query.get("run"):
            self._check_run(run, models, query)
        dark = [model for model in models if (model, run) in self.server.dark_runs]
        hourly = {"time": [*(times := _times(query)).strftime("%Y-%m-%dT%H:%M")]}
        for model in models:
            suffix = f"_{model}" * (len(models) > 1)
            hourly |= {name + suffix: _column(name, model, times, run) for name in names}
            if model in dark:
                hourly[f"shortwave_radiation{suffix}"] = [None] * len(times)
        return {"utc_offset_seconds": 0, "hourly": hourly}

    def _check_run(self, run, models, query):
        if "start_date" in query:
            self._refuse("Parameter 'start_date' must not be set")
        for model in models:
            if run < ARCHIVED_SINCE.get(model, "2026-04-02") or int(run[11:13]) % 6:
                self._refuse(f"The requested model run is not available. Model: {model}")
            if (model, run) in self.server.lost_runs:
                raise Refusal(200, "Unexpected error while streaming data: modelRunUnavailable")

    def _refuse(self, reason):
        raise Refusal(400, json.dumps({"error": True, "reason": reason}))

    def log_message(self, *_):
        pass


@contextmanager
def open_meteo():
    """`refusals` has the status and reason for a request, by its number."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.refusals, server.lost_runs, server.unknown = [], {}, set(), set()
        server.dark_runs, server.northern_edge = set(), 90
        server.ignores_runs, server.url = (
            False,
            f"http://127.0.0.1:{server.server_port}/v1/forecast",
        )
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()
