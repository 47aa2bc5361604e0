"""Other people's forecasts: their payloads, their files, and their weight."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import HOUR, iso_time
from dayahead.cli.monitoring import describe
from dayahead.daemon.health.status import online_status
from dayahead.decode.providers import decode_provider_run
from dayahead.engine import Engine, Model
from dayahead.facts import Day, Learned, ProviderRun
from dayahead.slots.providers import MOST_PROVIDERS
from dayahead.store.export import export_history
from dayahead.store.opening import open_store
from dayahead.store.upkeep import apply_retention
from dayahead_trainer.history import load_history
from dayahead_trainer.scores import Comparison
from tests.support.ingest import IntakeOf
from tests.support.sites import (
    altered_from,
    assert_sound,
    at,
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
    with_provider,
)
from tests.support.stores import live

SITE, FIRST, NOW = make_site(), day("2024-06-01"), at("2024-06-01T06:00Z")
OURS = {"issued": "2024-06-01T05:00Z", "time": ["2024-06-02T10:00Z", "2024-06-02T11:00Z"]}


def decoded(message, now=NOW, old=False):
    return decode_provider_run(json.dumps(message).encode(), "them", SITE, now, old)


def solcast(key, *values):
    ends = ("2024-06-02T10:30:00.0000000Z", "2024-06-02T11:00:00.0000000Z")
    rows = [
        {key: v, "period_end": end, "period": "PT30M"} for v, end in zip(values, ends, strict=True)
    ]
    return {"forecasts": rows}


def forecast_solar(watts):
    info = {"timezone": "Europe/Berlin", "time_utc": "2024-06-01T05:59:00+00:00"}
    return {"result": {"watts": watts}, "message": {"code": 0, "type": "success", "info": info}}


@pytest.mark.parametrize(
    "reply",
    [
        solcast("pv_estimate", 40, 50),
        solcast("pv_power_rooftop", 40, 50),
        solcast("pv_power_advanced", 0.04, 0.05),
        solcast("pv_power_advanced", 40, 50),
    ],
)
def test_solcast_stamps_end_their_period(reply):
    run = decoded(reply)
    assert [*map(iso_time, run.times)] == ["2024-06-02T10:00:00Z", "2024-06-02T10:30:00Z"]
    assert (run.issued, run.power_kw.tolist()) == (NOW, [40, 50])


@pytest.mark.parametrize(
    "spell",
    [
        lambda local: local,
        lambda local: f"{local.replace(' ', 'T')}+02:00",
        lambda local: str(int(at(f"{local}+02:00"))),
    ],
    ids=["local", "iso8601", "seconds"],
)
def test_forecast_solar_gives_watts_at_instants(spell):
    watts = {
        "02 05:40": 0,
        "02 06:00": 600,
        "02 07:00": 1400,
        "02 07:30": 0,
        "03 05:40": 0,
        "03 06:00": 300,
    }
    run = decoded(forecast_solar({spell(f"2024-06-{t}:00"): w for t, w in watts.items()}))

    def kwh(start, end):
        return run.power_kw[(run.times >= at(start)) & (run.times < at(end))].sum() / 4

    assert kwh("2024-06-02T03:00Z", "2024-06-02T04:00Z") == pytest.approx(0.1)
    assert kwh("2024-06-02T04:00Z", "2024-06-02T05:00Z") == pytest.approx(1.0)
    assert kwh("2024-06-02T05:30Z", "2024-06-03T03:30Z") == 0
    assert np.isnan(kwh("2024-06-03T04:00Z", "2024-06-03T05:00Z"))


def test_a_retained_reply_keeps_its_age():
    assert decoded(solcast("pv_estimate", 4, 5), at("2024-06-03T12:00Z"), old=True).issued == at(
        "2024-06-02T10:00Z"
    )


@pytest.mark.parametrize(
    ("name", "message", "said"),
    [
        ("a", OURS | {"power_kw": [40_000, 50_000]}, "Give kW"),
        ("a", OURS | {"power_kw": [-40, -50]}, "generation positive"),
        ("a", OURS | {"power_kw": [0, None]}, "outage"),
        ("a", OURS | {"power_kw": [1]}, "as long as time"),
        ("a", OURS | {"power_kw": [1, "x"]}, "finite"),
        ("a", {"time": OURS["time"], "power_kw": [1, 2]}, "issued"),
        ("a", OURS | {"time": OURS["time"][:1] * 2, "power_kw": [1, 2]}, "twice"),
        ("a", {"forecasts": []}, "as the service documents"),
        ("a", solcast("ghi", 1, 2), "none of pv_estimate"),
        ("a", {"response_status": {"message": "You have exceeded your limit"}}, "exceeded"),
        ("a", {"result": None, "message": {"type": "error", "text": "Rate limit"}}, "Rate limit"),
        ("a", {"result": {"2024-06-02 10:00:00": 5}}, "doesn't say its unit"),
        ("a", forecast_solar({"1995-01-01 10:00:00": 5, "2060-01-01 10:00:00": 5}), "spans over"),
        ("a", forecast_solar({}), "as the service documents"),
        ("a", {"hello": 1}, "Solcast or Forecast.Solar"),
        ("=cmd()", OURS | {"power_kw": [1, 2]}, "provider's name"),
        ("time", OURS | {"power_kw": [1, 2]}, "provider's name"),
    ],
)
def test_a_bad_message_is_dropped_with_its_cause(name, message, said):
    engine = make_engine(SITE)
    engine.jump(NOW)
    intake = IntakeOf(engine)
    intake.send(f"dayahead/test/provider/{name}", json.dumps(message).encode())
    assert said in intake.last_rejection
    assert not engine.memory.situation(NOW).providers


def test_made_up_names_and_eager_senders_are_bounded():
    engine = make_engine(SITE)
    engine.jump(NOW)
    intake = IntakeOf(engine)
    for number in range(MOST_PROVIDERS + 1):
        for minute in range(3):
            message = OURS | {"issued": f"2024-06-01T05:0{minute}Z", "power_kw": [40, 41 + minute]}
            intake.send(f"dayahead/test/provider/p{number}", json.dumps(message).encode())
    assert f"at most {MOST_PROVIDERS}" in intake.last_rejection
    assert (
        engine.memory.providers.with_issues(NOW, np.array([at("2024-06-02T11:00Z")]))[0]["p0"] == 43
    )
    assert not engine.memory.providers.with_issues(NOW - HOUR, np.array([at("2024-06-02T11:00Z")]))[
        0
    ]


@pytest.fixture(scope="module")
def provided():
    """No weather; a good provider, a poor one, and one in MW."""
    history = make_history(SITE, "2024-06-01", 24, weather=False)
    for name, noise, factor in (("good", 0.03, 1), ("poor", 0.4, 1), ("mw", 0, 0.001)):
        history = with_provider(history, SITE, name, noise, factor, since=FIRST + 2)
    return history


def test_providers_are_weighed_by_their_errors_and_the_status_says_how(provided):
    engine = make_engine(SITE)
    last = run_days(engine, provided, FIRST, 21)[-1]
    assert_sound(last)
    assert json.loads(last.rolling_payload())["weather_coverage"] == 0
    status = online_status(engine, last, IntakeOf(engine), {})
    good, mw, poor = status["providers"].values()
    assert good["weight"] > 0.5 > 0.01 > poor["weight"] >= mw["weight"] == 0
    assert poor["our_mae_kw"] < poor["mae_kw"] / 3
    assert f"good: MAE {good['mae_kw']:g} kW against our" in describe(status)


def test_a_provider_that_stops_sits_out_and_none_is_read_early(provided):
    honest = run_days(make_engine(SITE), provided, FIRST, 10)
    altered = run_days(make_engine(SITE), altered_from(provided, honest[7].issued), FIRST, 9)
    same = [
        np.array_equal(a.percentiles_kw, b.percentiles_kw)
        for a, b in zip(honest, altered, strict=False)
    ]
    assert same == [True] * 8 + [False]
    runs = [run for run in provided.provider_runs if run.issued < honest[6].issued]
    last = run_days(make_engine(SITE), replace(provided, provider_runs=runs), FIRST, 10)[-1]
    assert_sound(last)
    assert not any(weight for name, weight in last.mean_weights().items() if "provider" in name)
    assert "from any provider" in last.weather_problem


def test_a_provider_leads_from_its_first_day_where_there_is_no_weather(provided):
    weights = run_days(make_engine(SITE), provided, FIRST, 2)[-1].mean_weights()
    assert weights["provider/good"] + weights["provider/poor"] > 0.8


def test_when_the_weather_stops_a_provider_takes_over_and_the_alarm_stands():
    history = with_provider(make_history(SITE, "2024-06-01", 36), SITE, "trader", 0.15)
    forecasts = run_days(make_engine(SITE), replace(history, runs=history.runs[:26]), FIRST, 35)[
        25:
    ]
    assert all("the meter and the providers" in each.weather_problem for each in forecasts)
    issues = [each.as_issue() for each in forecasts]
    scores = Comparison.of(issues, forecasts[0].model.kind, history.meter, "next-day").scores()
    assert scores["ensemble"].mae < 0.6 * scores["physical"].mae
    assert scores["ensemble"].coverage_80 > 0.6


def test_days_that_are_sent_one_by_one_are_all_kept(tmp_path):
    today, tomorrow = (SITE.timeline.slots(FIRST + n) for n in (0, 1))
    runs = [
        ProviderRun(provider="a", issued=int(NOW), times=times, power_kw=np.full(24, kw))
        for times, kw in ((tomorrow, 20.0), (today, 10.0))
    ]
    history = replace(make_history(SITE, "2024-06-01", 1), provider_runs=runs)
    book = live(tmp_path, SITE, history, [[NOW], [NOW + 1]])[1].memory.providers
    assert (
        book.with_issues(NOW, SITE.timeline.slots(FIRST, 2))[0]["a"].tolist()
        == [10] * 24 + [20] * 24
    )


def test_a_bundles_silent_providers_make_room_at_a_start():
    runs = [
        ProviderRun(provider=f"p{n}", issued=n * HOUR, times=np.ones(1), power_kw=np.ones(1))
        for n in range(MOST_PROVIDERS + 1)
    ]
    names = Engine(
        SITE, Model.untrained(SITE), [Learned(provider_runs=runs)]
    ).memory.providers.names
    assert {run.provider for run in runs} - set(names) == {"p0"}


def test_export_gives_providers_back_as_a_history_file(tmp_path):
    history = with_provider(
        make_history(SITE, "2024-06-01", 5), SITE, "Forecast.Solar", 0.1, since=FIRST + 1
    )
    history = with_provider(history, SITE, "trader", 0.1, since=FIRST + 1)
    start = SITE.timeline.day_start(FIRST)
    live(tmp_path, SITE, history, [range(start, start + 96 * HOUR, 6 * HOUR)])
    export_history(SITE, tmp_path, tmp_path)
    files = {name: [tmp_path / f"{name}.csv"] for name in ("meter", "providers")}
    back = load_history(SITE.replacing("history", **files)).provider_runs
    assert [(r.provider, r.issued) for r in back] == [
        (r.provider, r.issued) for r in history.provider_runs
    ]
    assert_allclose(back[-1].power_kw, history.provider_runs[-1].power_kw, rtol=1e-9)


def test_old_runs_are_thinned_to_the_last_before_each_issue(tmp_path):
    start, one = SITE.timeline.issue_moment(FIRST), np.ones(1)
    runs = [
        ProviderRun(provider="a", issued=start + n * HOUR, times=one, power_kw=one)
        for n in range(49)
    ]
    with open_store(tmp_path, SITE, write=True) as store:
        store.save([*runs, *(Day(day=FIRST + n, power_kw=one) for n in range(35))])
        apply_retention(store)
        assert [run.issued - start for run in store.records(ProviderRun, "a")] == [
            0,
            24 * HOUR,
            48 * HOUR,
        ]


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("issued,time,trader", "40", 40),
        ("issued,time,trader (W)", "40000", 40),
        ("issued,time,trader [MW]", "0.04", 40),
        ("issued,time,trader", "40000", "Give kW"),
        ("issued,time,trader", "0.04", "peaks at 0.04"),
        ("issued,time,trader (kWh)", "40", "must be in one of kW"),
        ("issued,time,my trader", "40", "can't name a provider"),
        ("made by,time,trader", "40", "no issued column"),
    ],
)
def test_history_files(tmp_path, header, row, expected):
    issued = "2024-06-01T05:00:00Z" if header.startswith("issued") else "them"
    rows = "".join(f"{issued},2024-06-02T1{hour}:00:00Z,{row}\n" for hour in range(3))
    (tmp_path / "providers.csv").write_text(f"{header}\n{rows}")
    (tmp_path / "meter.csv").write_text(
        "time,power_kw\n2024-06-02T10:00Z,50\n2024-06-02T11:00Z,60\n"
    )
    files = {name: [tmp_path / f"{name}.csv"] for name in ("meter", "providers")}
    if isinstance(expected, str):
        with pytest.raises(HistoryError, match=expected):
            load_history(SITE.replacing("history", **files))
    else:
        (run,) = load_history(SITE.replacing("history", **files)).provider_runs
        assert (run.provider, run.power_kw.tolist()) == ("trader", [expected] * 3)
