"""`dayahead weather`, against a local server that answers as Open-Meteo's docs describe."""

import json
import re
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlparse

import numpy as np
import pandas as pd
import pytest

from dayahead.fetch.client import OpenMeteo
from dayahead.site import load_site
from tests.support.processes import Daemon, dayahead
from tests.support.sites import site_file
from tests.support.wire import Listener, assert_valid


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(query := dict(parse_qsl(urlparse(self.path).query)))
        status, reason = self.server.refusals.pop(len(self.server.asked), (200, None))
        start = query.get("start_date", f"{datetime.now(UTC):%F}")
        end = {"end": f"{query['end_date']} 23:00"} if "end_date" in query else {}
        times = pd.date_range(
            start, freq="h", **end or {"periods": 24 * int(query["forecast_days"])}
        )
        hourly = {"time": [*times.strftime("%Y-%m-%dT%H:%M")]}
        for name in query["hourly"].split(","):
            assert "previous" not in name or re.search("_day[1-7]$", name)
            lead = int(name[-1]) if "previous" in name else 0
            values = {
                "shortwave": 100 * lead + times.hour + 1,
                "wind_spee": [36] * len(times),
                "surface_p": [990] * len(times),
            }
            hourly[name] = [*map(int, values.get(name[:9], [5] * len(times)))]
        body = (
            {"error": True, "reason": reason}
            if reason
            else {"utc_offset_seconds": 0, "hourly": hourly}
        )
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.refusals = [], {}
        running.url = f"http://127.0.0.1:{running.server_port}/v1/forecast"
        threading.Thread(target=running.serve_forever).start()
        yield running
        running.shutdown()


def test_publish_retries_and_reaches_a_daemon_that_starts_later(server, broker, tmp_path):
    (tmp_path / "key").write_text("s3cret\n")
    path = site_file(
        tmp_path, f'days_ahead = 7\n[weather]\nurl = "{server.url}"\napi_key_file = "key"'
    )
    server.refusals = {1: (503, "busy with s3cret")}
    result = dayahead("weather", "publish", path, "--broker", broker.address)
    assert [query["apikey"] for query in server.asked] == ["s3cret"] * 2
    assert "s3cret" not in result.stdout + result.stderr
    with Listener(broker) as bus, Daemon(path, broker, tmp_path / "state"):
        assert_valid(run := bus.json("dayahead/test/weather/forecast"), "weather-forecast")
        assert len(run["time"]) >= 24 * (7 + 3)
        assert run["wind_speed"][5] == pytest.approx(10)
        assert bus.json("dayahead/test/forecast", lambda f: f["weather_coverage"] == 1)


def test_a_key_selects_the_customers_hosts(tmp_path):
    (tmp_path / "key").write_text("k")
    paying, free = (
        load_site(site_file(tmp_path, keys)) for keys in ('[weather]\napi_key_file = "key"', "")
    )
    assert OpenMeteo(paying, archive=True).url.startswith("https://customer-previous-runs-api.")
    assert "non-commercial" in OpenMeteo(free, archive=False).terms


@pytest.mark.parametrize(("days_ahead", "leads"), [(1, 2), (3, 4), (7, 7)])
def test_history_resumes_and_uses_only_what_was_out_by_the_issue_time(
    server, tmp_path, days_ahead, leads
):
    command = (
        "weather",
        "history",
        site_file(tmp_path, f"days_ahead = {days_ahead}"),
        "--from",
        "2024-03-01",
        "--to",
        "2024-05-01",
        "--url",
        server.url,
    )
    server.refusals = {2: (429, "Daily API request limit exceeded. Please try again tomorrow.")}
    assert "Daily API request limit" in dayahead(*command, check=False).stderr
    assert not (tmp_path / "forecast.csv").exists()
    dayahead(*command)
    starts = [query["start_date"] for query in server.asked]
    assert (starts.count(starts[0]), starts.count(starts[1])) == (1, 2)

    rows = pd.read_csv(tmp_path / "forecast.csv", parse_dates=["issued", "time"])
    assert rows.issued.nunique() == 61
    end = rows.time + pd.Timedelta(hours=1)
    assert (rows.ghi % 100 == end.dt.hour + 1).all(), "the mean of the hour before its stamp"
    out_at = end - pd.to_timedelta(rows.ghi // 100, "D") + pd.Timedelta(hours=6)
    assert (out_at <= rows.issued).all()
    assert np.unique(rows.ghi // 100).tolist() == [*range(1, leads + 1)]
    # To midnight after the last day; but nothing over a week old is archived. An hour may change.
    reach = (end - rows.issued).groupby(rows.issued).max() / pd.Timedelta(hours=1)
    assert reach.to_numpy() == pytest.approx(min(24 * days_ahead + 14, 7 * 24 - 6), abs=1)
