"""`dayahead weather`, against a local server that answers as Open-Meteo's docs describe."""

import json
import re
from itertools import cycle, takewhile
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dayahead.cli import main
from dayahead.fetch import quota
from dayahead.fetch.client import OpenMeteo
from dayahead.fetch.publish import latest_run
from dayahead.site import load_site
from dayahead_trainer.history import load_history
from tests.support.open_meteo import PLAN, open_meteo, weight
from tests.support.processes import Daemon, dayahead
from tests.support.sites import site_file
from tests.support.wire import Listener, assert_valid


@pytest.fixture
def server():
    with open_meteo() as running:
        yield running


def download(server, folder, models, start, end, *flags, days_ahead=1):
    path = site_file(folder, f"days_ahead = {days_ahead}\n[weather]\nmodel = {json.dumps(models)}")
    span = ["--from", start, "--to", end]
    return main(["weather", "history", str(path), *span, "--url", server.url, *flags])


def downloaded(folder):
    return pd.read_csv(folder / "forecast.csv", parse_dates=["issued", "time"])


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
    assert all(
        OpenMeteo(paying, api).url == f"https://customer-{api}api.open-meteo.com/v1/forecast"
        for api in ("", "previous-runs-", "single-runs-")
    )
    named = OpenMeteo(free, "single-runs-", OpenMeteo(free, "previous-runs-").url)
    assert named.url == "https://single-runs-api.open-meteo.com/v1/forecast"
    assert "non-commercial" in OpenMeteo(free).terms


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


THREE = ["ecmwf_ifs", "icon_global", "gfs_global"]


def test_several_models_come_in_one_call_and_stay_apart(server, broker, tmp_path):
    path = site_file(tmp_path, f'[weather]\nurl = "{server.url}"\nmodel = {json.dumps(THREE)}')
    dayahead("weather", "publish", path, "--broker", broker.address)
    assert [query["models"] for query in server.asked] == [",".join(THREE)]
    with Listener(broker) as bus, Daemon(path, broker, tmp_path / "state"):
        assert_valid(run := bus.json("dayahead/test/weather/forecast"), "weather-forecast")
        wanted = ("ghi", "dhi", "cloud_cover_low", "cloud_cover_high", "snowfall", "snow_depth")
        assert run.keys() >= {f"{name}.{model}" for name in wanted for model in THREE}
        assert bus.json("dayahead/test/forecast", lambda f: f["weather_coverage"] == 1)


def test_a_model_from_elsewhere_and_an_unknown_variable_are_named(server, broker, tmp_path):
    path = site_file(tmp_path, f'[weather]\nurl = "{server.url}"\nmodel = ["gfs_hrrr", "icon_d2"]')
    server.unknown = {"snow_depth"}
    said = dayahead("weather", "publish", path, "--broker", broker.address).stderr
    assert "gfs_hrrr has no forecast" in said
    assert "has no snow_depth" in said
    with Listener(broker) as bus:
        run = bus.json("dayahead/test/weather/forecast")
    assert [name for name in run if name.startswith(("ghi", "snow_"))] == ["ghi.icon_d2"]


def test_history_takes_whole_runs_where_they_are_archived_and_says_its_cost(
    server, tmp_path, capsys
):
    server.lost_runs = {("icon_global", "2026-04-05T00:00")}
    assert download(server, tmp_path, THREE, "2026-03-30", "2026-04-08", "--dry-run") == 0
    told = int(re.search(r"about (\d+) of Open-Meteo's calls", capsys.readouterr().out)[1])
    assert not server.asked
    assert download(server, tmp_path, THREE, "2026-03-30", "2026-04-08") == 0
    assert sum(map(weight, server.asked)) == pytest.approx(told + 6, abs=1), "and the lost run's"
    printed, rows = capsys.readouterr().out, downloaded(tmp_path)
    assert "Wrote 9 of 9 days" in printed
    assert "ecmwf_ifs: 100%, on 9 days" in printed
    assert "gfs_global: 100%, on 6 days from the run that was live, and on 3" in printed

    noon = rows[rows.time == rows.issued.dt.floor("D") + pd.Timedelta(hours=36)]
    assert noon["ghi.ecmwf_ifs"].tolist() == [914] * 9
    assert noon["ghi.icon_global"].tolist() == [214] * 3 + [914] * 6
    assert noon["temp_air.icon_global"].tolist()[3:] == [0, 0, 0, 18, 0, 0]
    assert noon["cloud_cover_low.gfs_global"].isna().tolist() == [True] * 3 + [False] * 6
    asked = len(server.asked)
    assert download(server, tmp_path, THREE, "2026-03-30", "2026-04-08") == 0
    assert (len(server.asked), "about 0 of" in capsys.readouterr().out) == (asked, True)


@pytest.mark.parametrize("issue_time", ["00:00", "08:59", "09:00", "23:59"])
def test_a_whole_run_was_out_by_the_issue_time(server, tmp_path, issue_time):
    days = f'1\nissue_time = "{issue_time}"'
    assert download(server, tmp_path, "ecmwf_ifs", "2025-06-01", "2025-06-02", days_ahead=days) == 0
    (query,) = server.asked
    age = downloaded(tmp_path).issued[0] - pd.Timestamp(query["run"], tz="UTC")
    assert 7 <= age / pd.Timedelta(hours=1) < 13


def test_a_model_that_reaches_two_days_has_tomorrow_only_from_whole_runs(server, tmp_path, capsys):
    assert download(server, tmp_path, "icon_d2", "2025-06-01", "2025-06-08") == 1
    assert "no values for tomorrow" in capsys.readouterr().err
    assert not (tmp_path / "forecast.csv").exists()
    assert download(server, tmp_path, ["icon_d2", "gfs_global"], "2025-06-01", "2025-06-08") == 0
    assert "WARNING: icon_d2: 0%" in capsys.readouterr().out
    assert download(server, tmp_path, "icon_d2", "2026-03-31", "2026-04-04") == 0
    assert re.search(r"Wrote 2 of 4 days .* 50% of tomorrow's daylight", capsys.readouterr().out)


def test_the_run_before_fills_what_a_short_or_dark_one_leaves(server, tmp_path):
    days = '6\nissue_time = "16:00"'
    assert download(server, tmp_path, "ecmwf_ifs", "2025-06-01", "2025-06-02", days_ahead=days) == 0
    rows = downloaded(tmp_path)
    assert rows.time.max() == pd.Timestamp("2025-06-07T21:00Z")
    assert (rows.temp_air.iloc[30], rows.temp_air.iloc[-1]) == (6, 0)
    server.dark_runs = {("ecmwf_ifs", "2025-07-01T00:00")}
    assert download(server, tmp_path, "ecmwf_ifs", "2025-07-01", "2025-07-02") == 0
    assert downloaded(tmp_path).ghi.notna().all()


def test_a_model_that_has_no_whole_runs_is_soon_left_to_the_other_archive(server, tmp_path):
    runs = pd.date_range("2026-05-01", "2026-06-30", freq="6h").strftime("%FT%H:%M")
    server.lost_runs = {("gfs_global", run) for run in runs}
    assert download(server, tmp_path, THREE, "2026-05-11", "2026-06-07") == 0
    assert sum("run" in query and "gfs" in query["models"] for query in server.asked) <= 2 * 18
    assert downloaded(tmp_path).groupby("issued")["ghi.gfs_global"].count().min() > 24


def test_a_server_that_overlooks_the_run_is_not_believed(server, tmp_path):
    server.ignores_runs = True
    assert download(server, tmp_path, "ecmwf_ifs", "2025-06-01", "2025-06-05") == 0
    assert sum("run" in query for query in server.asked) == 1
    assert downloaded(tmp_path).ghi.between(100, 300).all()


@pytest.mark.parametrize(
    ("model", "refusal", "said"),
    [
        ("ecmwf_ifs", (403, PLAN), "Past runs need Open-Meteo's Professional plan"),
        ("gfs_global", (403, PLAN), "Past runs need Open-Meteo's Professional plan"),
        ("gsf_global", (200, None), "Check the names in weather.model"),
    ],
)
def test_a_refusal_for_good_is_not_tried_again(server, tmp_path, capsys, model, refusal, said):
    server.refusals = {1: refusal}
    assert download(server, tmp_path, model, "2025-06-01", "2025-06-05") == 1
    printed = capsys.readouterr().err
    assert (said in printed, "again" in printed, len(server.asked)) == (True, False, 1)


@given(st.lists(st.floats(1, 120), min_size=1, max_size=5))
@settings(max_examples=10)
def test_the_pace_keeps_within_every_free_limit(sizes):
    clock, pace, spent = SimpleNamespace(now=0.0), quota.Pace(), []
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    with patch.object(quota, "time", clock):
        for calls in takewhile(pace.allows, cycle([*sizes, 100])):
            spent.append((clock.now, calls))
            clock.now += 0.3
    times, calls = np.array(spent).T
    assert calls.sum() > 8000
    for span, most in {60: 600, 3600: 5000, 86400: 10_000}.items():
        assert max(calls[(times > end - span) & (times <= end)].sum() for end in times) <= most


def with_ring(server, folder, models):
    keys = f'[weather]\nurl = "{server.url}"\naround_km = 25\nmodel = {json.dumps(models)}'
    return site_file(folder, keys)


@pytest.mark.parametrize("models", [["icon_global"], [*THREE, "gfs_hrrr"]])
@pytest.mark.parametrize(("northern_edge", "points"), [(90, 9), (52.6, 6)])
def test_the_points_around_are_published_as_a_few_columns(
    server, tmp_path, models, northern_edge, points
):
    server.northern_edge, site = northern_edge, load_site(with_ring(server, tmp_path, models))
    plain = site.replacing("weather", around_km=0.0)
    middle, run = (latest_run(OpenMeteo(each), each).values for each in (plain, site))
    assert run.keys() - middle.keys() == {"ghi_spread", "ghi_eastward", "ghi_northward"}
    ghi = middle["ghi.icon_global" if models[1:] else "ghi"]
    assert np.nanmax(ghi) > 10
    for name, share in (("ghi_eastward", 0.1), ("ghi_spread", 0.1 * (2 / 3) ** 0.5)):
        assert run[name][:100] == pytest.approx(share * ghi[:100])
    ring = [query for query in server.asked if "cell_selection" in query]
    places = {
        (a, b)
        for q in ring
        for a, b in zip(*(q[k].split(",") for k in ("latitude", "longitude")), strict=True)
    }
    assert len({place for place in places if float(place[0]) < northern_edge}) == points - 1
    assert len(ring) == 1 or points < 9
    assert not any("gfs_hrrr" in query["models"] for query in ring)


def test_the_middle_is_published_when_the_points_around_are_refused(server, tmp_path, capsys):
    server.refusals = {2: (429, "Daily API request limit exceeded.")}
    site = load_site(with_ring(server, tmp_path, ["icon_global"]))
    assert "ghi" in (values := latest_run(OpenMeteo(site), site).values)
    assert "ghi_spread" not in values
    assert "points around the plant are left out" in capsys.readouterr().err


@pytest.mark.parametrize(("models", "month"), [(["icon_global"], "2025-05"), (THREE, "2026-05")])
def test_history_has_the_points_around_from_the_same_runs(server, tmp_path, capsys, models, month):
    path, span = (
        with_ring(server, tmp_path, models),
        ["--from", f"{month}-02", "--to", f"{month}-05"],
    )
    assert main(["weather", "history", str(path), *span, "--url", server.url]) == 0
    said = capsys.readouterr().out
    assert f"about {sum(map(weight, server.asked)):.0f} of" in said
    assert 'around = "forecast-around.csv"' in said
    source = ".icon_global" * (len(models) > 1)
    middle, around = downloaded(tmp_path), pd.read_csv(tmp_path / "forecast-around.csv")
    assert around[f"ghi.ne{source.replace('.', '_')}"].to_numpy() == pytest.approx(
        1.1 * middle[f"ghi{source}"].to_numpy()
    )
    (tmp_path / "meter.csv").write_text(
        f"time,power_kw\n{month}-02T10:00Z,50\n{month}-02T11:00Z,60\n"
    )
    files = 'meter = "meter.csv"\nforecast = "forecast.csv"\naround = "forecast-around.csv"'
    path.write_text(f"{path.read_text()}[history]\n{files}\n")
    run = load_history(load_site(path)).runs[0]
    assert run.values.keys() - {*middle} == {"ghi_spread", "ghi_eastward", "ghi_northward"}
    assert run.values["ghi_eastward"] == pytest.approx(0.1 * run.values[f"ghi{source}"])
