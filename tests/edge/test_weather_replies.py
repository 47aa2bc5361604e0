import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import MessageError
from dayahead.daemon.clocks import DataClock
from dayahead.daemon.intake import Intake
from dayahead.decode.payloads import decode_run
from tests.support.sites import at, day, make_engine, make_site

SITE = make_site(15)


def decoded(reply, now=None, old=False):
    return decode_run(json.dumps(reply).encode(), SITE.timeline.zone, now, old)


def value(run, name, moment):
    return run.values[name][run.times == (at(moment) if isinstance(moment, str) else moment)].item()


def forecast_from(message):
    engine = make_engine(SITE)
    engine.jump(at("2024-06-01T08:00Z"))
    intake = Intake(DataClock(engine))
    intake.take(SITE.topics["weather_forecast"], json.dumps(message).encode())
    assert intake.last_rejection is None
    return engine.forecast()


OPEN_METEO = {
    "utc_offset_seconds": 7200,
    "hourly_units": {"temperature_2m": "°F", "wind_speed_10m": "kn"},
    "hourly": {
        "time": ["2024-06-01T12:00", "2024-06-01T13:00"],
        "shortwave_radiation": [500, 700],
        "temperature_2m": [50, 68],
        "wind_speed_10m": [10, 10],
        "wind_direction_10m": [350, 30],
    },
}


def test_open_meteo_units_and_intervals():
    run = decoded(OPEN_METEO, at("2024-06-01T05:00Z"))
    found = {name: value(run, name, "2024-06-01T10:00Z") for name in run.values}
    assert found == pytest.approx(
        {"ghi": 700, "temp_air": 15, "wind_speed": 5.14444, "wind_direction": 10}, rel=1e-5
    )
    assert run.issued == at("2024-06-01T05:00Z")


def test_ensemble_members_are_kept_for_irradiance_and_averaged_for_the_rest():
    more = {"shortwave_radiation_member01": [100, 100], "temperature_2m_member01": [0, 0]}
    run = decoded(OPEN_METEO | {"hourly": OPEN_METEO["hourly"] | more})
    found = {n: value(run, n, "2024-06-01T10:00Z") for n in run.values if not n.startswith("wind")}
    assert found == pytest.approx(
        {"ghi": 400, "ghi.member00": 700, "ghi.member01": 100, "temp_air": 7.5}
    )


@pytest.mark.parametrize(
    ("scale", "zero", "speed"), [(1, 0, 1), (1.8, 32, 2.23694), (1, 273.15, 1)]
)
def test_open_weather_map_in_any_units(scale, zero, speed):
    row = {
        "temp": 5 * scale + zero,
        "dew_point": -2 * scale + zero,
        "humidity": 61,
        "wind_speed": 4 * speed,
    }
    run = decoded(
        {"hourly": [row | {"dt": 1717243200 + 3600 * n, "rain": {"1h": 2}} for n in range(3)]}
    )
    assert_allclose(
        [run.values[n][0] for n in ("temp_air", "wind_speed", "precipitation")], [5, 4, 2], 1e-4
    )


@pytest.mark.parametrize(
    ("reply", "old", "said"),
    [
        ({"error": True, "reason": "Minutely API request limit exceeded"}, False, "Minutely"),
        (OPEN_METEO, True, "stale"),
        ({"hourly": {"time": ["x"]}}, False, "not a reply"),
    ],
)
def test_a_reply_that_is_of_no_use(reply, old, said):
    with pytest.raises(MessageError, match=said):
        decoded(reply, at("2024-06-09T00:00Z"), old)


def test_the_real_replies(shared):
    replies = {
        p.stem: json.loads(p.read_bytes()) for p in (shared / "data/weather-replies").glob("*.json")
    }
    runs = {name: decoded(reply) for name, reply in replies.items()}
    hourly, quarters = (
        replies["openmeteo_hourly"]["hourly"],
        replies["openmeteo_minutely15"]["minutely_15"],
    )
    sky = replies["brightsky_forecast"]["weather"][36]
    assert (
        value(runs["openmeteo_hourly"], "ghi", "2026-03-02T10:00Z")
        == hourly["shortwave_radiation"][12]
    )
    assert value(runs["openmeteo_minutely15"], "ghi", "2025-02-24T11:00Z") == np.mean(
        quarters["shortwave_radiation_instant"][48:50]
    )
    assert (
        value(runs["brightsky_forecast"], "ghi", at(sky["timestamp"]) - 3600) == 1000 * sky["solar"]
    )
    assert value(runs["metno_compact"], "precipitation", "2026-02-06T21:00Z") == 0.5
    assert runs["metno_compact"].issued == at("2026-02-06T20:27:06Z")
    assert -1 < value(runs["owm_onecall"], "temp_air", 1770411600) < 0
    assert list(runs["openmeteo_ensemble"].values) == ["temp_air"]


def test_three_hourly_irradiance_follows_the_sun_within_its_intervals():
    engine, slots = make_engine(SITE), SITE.timeline.slots(day("2024-06-02"))
    slots = slots[slots >= slots[0] // 10800 * 10800 + 10800][:84]
    truth = 0.6 * engine.model.kind.physics.clear_sky("ghi", slots)
    times = [f"{np.datetime64(int(t), 's')}Z" for t in slots[::12]]
    engine.add_run(
        decoded({"issued": times[0], "time": times, "ghi": truth.reshape(-1, 12).mean(1).tolist()})
    )
    assert_allclose(engine.memory.runs.as_of(slots[0], slots)["ghi"], truth, atol=1)


@pytest.mark.parametrize(
    ("bright", "dull"),
    [
        ({"cloud_cover": [0, 0]}, {"cloud_cover": [100, 100]}),
        (
            {"temp_air_min": [9, 9], "temp_air_max": [27, 27], "precipitation": [0, 0]},
            {"temp_air_min": [12, 12], "temp_air_max": [15, 15], "precipitation": [9, 9]},
        ),
    ],
    ids=["cloud cover", "extremes and rain"],
)
def test_daily_weather_with_no_irradiance_is_still_used(bright, dull):
    days = {"issued": "2024-06-01T05:00Z", "time": ["2024-06-01", "2024-06-02"]}
    high, low = (forecast_from(days | values) for values in (bright, dull))
    assert high.informed.all()
    assert low.value_kw[low.tomorrow].sum() < 0.5 * high.value_kw[high.tomorrow].sum()
