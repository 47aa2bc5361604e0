import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import MessageError
from dayahead.decode.payloads import decode_run
from dayahead.slots.runs import RunBook
from dayahead.slots.sources import member_weathers
from tests.support.ingest import IntakeOf
from tests.support.sites import at, day, make_engine, make_site

SITE = make_site(15)


def decoded(reply, now=None, old=False):
    return decode_run(json.dumps(reply).encode(), SITE.timeline.zone, now, old)


def value(run, name, moment):
    return run.values[name][run.times == (at(moment) if isinstance(moment, str) else moment)].item()


def forecast_from(message):
    engine = make_engine(SITE)
    engine.jump(at("2024-06-01T08:00Z"))
    intake = IntakeOf(engine)
    intake.send(SITE.topics["weather_forecast"], json.dumps(message).encode())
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
    assert high.has_weather.all()
    assert low.value_kw[low.tomorrow].sum() < 0.5 * high.value_kw[high.tomorrow].sum()


NOON = at("2024-06-01T12:00Z")


def block(start, step, count, **values):
    times = [int(start + n * step) for n in range(count)]
    return {"time": times} | {name: [each] * count for name, each in values.items()}


@pytest.mark.parametrize(("offset", "whole"), [(5.5, 5), (5.75, 5), (-3.5, -3), (9.5, 9), (2, 2)])
def test_hours_in_a_half_hour_zone_are_whole_hours_of_utc(offset, whole):
    run = decoded(OPEN_METEO | {"utc_offset_seconds": offset * 3600})
    assert value(run, "ghi", NOON - whole * 3600) == 700


def test_any_model_is_a_source_and_what_is_not_read_is_named():
    models = ("cmc_gem_seamless", "geosphere_seamless", "not_yet_invented_2")
    names = ("shortwave_radiation", "cloud_cover", "cloud_cover_low", "precipitation_probability")
    hourly = block(NOON, 3600, 3, **{f"{name}_{m}": 9 for name in names for m in models})
    run = decode_run(json.dumps({"hourly": hourly}).encode(), None, None, False, unused := [])
    assert set(run.values) == {
        f"{name}.{model}" for name in ("ghi", "cloud_cover", "cloud_cover_low") for model in models
    }
    assert unused == [f"precipitation_probability_{model}" for model in models]


def test_what_is_left_out_is_logged_once(caplog):
    intake = IntakeOf(make_engine(SITE))
    reply = {"hourly": block(NOON, 3600, 3, temperature_2m=9, temperature_2m_novel=1, cape=7)}
    for _ in range(2):
        intake.send(SITE.topics["weather_forecast"], json.dumps(reply).encode())
    assert [record.args for record in caplog.records] == [("temperature_2m_novel, cape",)]


def test_two_ensembles_keep_their_members_by_turns():
    columns = {
        f"shortwave_radiation{f'_member{n:02d}' * bool(n)}_{model}": level + n
        for model, level, size in (("big", 100, 51), ("small", 500, 11))
        for n in range(size)
    }
    found = {
        n: v[0] for n, v in decoded({"hourly": block(NOON, 3600, 2, **columns)}).values.items()
    }
    assert (found["ghi.big"], found["ghi.small"], found["ghi.member10_small"]) == (125, 505, 510)
    assert len(member_weathers({n: np.array([v]) for n, v in found.items()}, "ghi")) == 51


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("count", range(5, 9))
def test_the_hours_fill_whatever_the_quarters_leave(first, count):
    hourly = block(NOON - 7200, 3600, 9, shortwave_radiation=500, precipitation=4, cloud_cover=7)
    quarters = block(NOON + 900 * first, 900, count, shortwave_radiation=500, precipitation=1)
    quarters["shortwave_radiation"][-1] = None
    book = RunBook(SITE.timeline, lambda *_: None)
    book.add(decoded({"hourly": hourly, "minutely_15": quarters}, NOON - 7200))
    weather = book.as_of(NOON, np.arange(NOON - 7200, NOON + 6 * 3600, 900).astype(int))
    for name, each in {"ghi": 500, "precipitation": 1, "cloud_cover": 7}.items():
        assert_allclose(weather[name], each, err_msg=name)


def test_a_retained_reply_with_past_days_is_taken_as_a_day_old_unless_it_says():
    reply = {"hourly": block(NOON - 7 * 86400, 3600, 240, shortwave_radiation=300)}
    assert decoded(reply, NOON, old=True).issued == NOON - 86400
    assert decoded(reply | {"current": {"time": NOON - 900}}, NOON, old=True).issued == NOON
    for stale, now in (
        (reply, NOON + 3 * 86400),
        (reply | {"current": {"time": NOON - 3e5}}, NOON),
    ):
        with pytest.raises(MessageError, match="stale"):
            decoded(stale, now, old=True)


@pytest.mark.parametrize(("air", "felt"), [(0, -4.4), (-12, -19), (25, 25.3), (14, 13.2)])
@pytest.mark.parametrize(
    ("scale", "zero", "speed"), [(1, 0, 1), (1.8, 32, 2.23694), (1, 273.15, 1)]
)
def test_open_weather_maps_free_forecast(air, felt, scale, zero, speed):
    main = {"temp": air * scale + zero, "feels_like": felt * scale + zero, "humidity": 60}
    row = {"main": main, "wind": {"speed": 4 * speed}, "clouds": {"all": 20}, "rain": {"3h": 3}}
    rows = [row | {"dt": NOON + 10800 * n} for n in range(3)]
    run = decoded({"cod": "200", "message": 0, "list": rows})
    found = {name: value(run, name, NOON) for name in run.values}
    assert found == pytest.approx(
        {"temp_air": air, "wind_speed": 4, "cloud_cover": 20, "relative_humidity": 60}
        | {"precipitation": 3},
        abs=1e-3,
    )


def test_open_weather_maps_units_are_not_guessed_and_its_errors_are_errors():
    rows = [{"dt": NOON, "main": {"temp": 35}, "clouds": {"all": 20}}]
    assert "temp_air" not in decoded({"cod": "200", "list": rows}).values
    with pytest.raises(MessageError, match="Invalid API key"):
        decoded({"cod": 401, "message": "Invalid API key"})


def solcast(**values):
    ends = (f"2024-06-01T{hour}:00.0000000Z" for hour in ("10:30", "11:00", "11:30"))
    return {"forecasts": [{"period_end": end, "period": "PT30M", **values} for end in ends]}


def test_solcasts_irradiance_is_the_mean_of_the_period_before_its_stamp():
    reply = solcast(ghi=610, air_temp=21, precipitation_rate=3, cloud_opacity=40, dni=None)
    run = decoded(reply, at("2024-06-01T08:00Z"))
    assert {name: value(run, name, "2024-06-01T10:00Z") for name in run.values} == {
        "ghi": 610,
        "temp_air": 21,
        "precipitation": 1.5,
    }
    assert forecast_from(reply).has_weather.sum() == 6


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (solcast(pv_estimate=3.2), "goes to a provider's topic"),
        (solcast(zenith=40), "no weather variable that is of use, only zenith"),
        ({"forecasts": []}, "not a reply as the service documents it"),
        ({"forecasts": solcast(ghi=1)["forecasts"][::-1]}, "times must rise"),
        ({"response_status": {"message": "You have exceeded your limit"}}, "exceeded your limit"),
    ],
)
def test_a_reply_of_solcasts_with_no_weather_says_why(reply, said):
    with pytest.raises(MessageError, match=said):
        decoded(reply)
