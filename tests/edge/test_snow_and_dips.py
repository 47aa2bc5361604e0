"""Days on which the weather forecast tells of snow, or of an eclipse."""

import numpy as np
import pytest

from dayahead.facts import METER, WeatherRun
from dayahead.kinds import kind_of
from dayahead.slots.weather import resample
from dayahead_trainer.history import History, Series
from tests.support.sites import assert_sound, day, make_engine, make_site, run_days

FIRST = day("2024-02-10")
FIXED, TRACKER = make_site(tilt=35), make_site(planes=[{"tracker": True}])


def sunny_days(site, days, weather_of, share_of):
    """From functions of the day's number and the hours on the clock."""
    kind, timeline, runs, power = kind_of(site), site.timeline, [], []
    for number, today in enumerate(range(FIRST, FIRST + days)):
        slots, hours = timeline.slots(today), timeline.clock(today) / 3600
        ghi = kind.physics.clear_sky("ghi", slots) * (0.9 + 0.02 * (number % 5))
        weather = {name: value + 0 * hours for name, value in weather_of(number, hours).items()}
        power.append(
            kind.capacity * kind.physics.modelled(today, {"ghi": ghi}) * share_of(number, hours)
        )
        weather["ghi"] = ghi * weather.pop("dimming", 1)
        runs.append(
            WeatherRun(issued=timeline.issue_moment(today - 1), times=slots, values=weather)
        )
    times = timeline.slots(FIRST, days).astype(float)
    return History({METER: Series(times, np.concatenate(power))}, runs)


def snowy(site, stays, variables=("snowfall", "snow_depth")):
    """It snows in the night of days 6, 12 and 18, and thaws three days later each time."""

    def lies(number):
        return number >= 6 and number % 6 < 3

    def weather_of(number, hours):
        snow = {
            "snowfall": 2.0 * (lies(number) and number % 6 == 0) * (hours < 5),
            "snow_depth": 0.1 * lies(number) * ((number % 6 > 0) | (hours > 0)),
        }
        air = (-9 if lies(number) else 4) + 3 * np.sin((hours - 9) / 3.8) + number / 9
        return {"temp_air": air} | {name: snow[name] for name in variables}

    history = sunny_days(site, 24, weather_of, lambda n, _: 0.03 if stays and lies(n) else 1)
    bare = sunny_days(site, 24, weather_of, lambda *_: 1).meter
    forecasts = run_days(make_engine(site), history, FIRST, 22)
    for each in forecasts:
        assert_sound(each)
    return [np.nan] + [
        f.value_kw[f.tomorrow].sum() / bare.measured(f.times[f.tomorrow], 3600).sum()
        for f in forecasts
    ]


@pytest.mark.parametrize("variables", [("snowfall",), ("snow_depth",)])
def test_a_fixed_array_is_forecast_as_covered_from_the_first_fall_until_the_thaw(variables):
    shares = snowy(FIXED, True, variables)
    assert max(shares[6:9]) < 0.4
    assert max(shares[18:21]) < 0.1
    assert min(shares[10:12] + shares[16:18]) > 0.85


@pytest.mark.parametrize(("fall", "depth", "air"), [(0.1, 0.0, -9), (2, 0.0, -9), (2, 0.1, 2)])
def test_the_meter_overrules_a_feed_by_which_the_snow_is_gone(fall, depth, air):
    def weather_of(number, hours):
        snow = {"snowfall": fall * (number == 6) * (hours < 5), "snow_depth": depth * (number > 5)}
        return snow | {"temp_air": air + 2 * np.sin((hours - 9) / 3.8) + number / 90}

    history = sunny_days(FIXED, 13, weather_of, lambda number, _: 0.03 if number > 5 else 1)
    energies = [
        f.value_kw[f.tomorrow].sum() for f in run_days(make_engine(FIXED), history, FIRST, 12)
    ]
    assert max(energies[8:]) < 0.3 * energies[4]


def test_two_runs_that_differ_on_the_depth_foretell_no_fall():
    history = sunny_days(
        FIXED,
        12,
        lambda n, _: {"snow_depth": 0.3 + 0.03 * (n % 2), "temp_air": -9 + n / 9},
        lambda *_: 1,
    )
    energies = [
        f.value_kw[f.tomorrow].sum() for f in run_days(make_engine(FIXED), history, FIRST, 11)
    ]
    assert min(energies[4:]) > 0.7 * max(energies)


def test_an_array_that_sheds_its_snow_is_learned_and_a_tracker_is_expected_to():
    shares = snowy(FIXED, False)
    assert shares[6] < 0.4
    assert min(shares[13:]) > 0.8
    assert min(snowy(TRACKER, False)[6:]) > 0.8


@pytest.mark.parametrize("hours", [0.25, 1, 24])
def test_snowfall_is_a_rate_whatever_the_feeds_intervals(hours):
    starts, slots = np.arange(0, 48, hours) * 3600.0, np.arange(0, 86400, 900)
    fall = np.full(len(starts), 0.5 * hours)
    assert resample(
        "snowfall", starts, starts + hours * 3600, fall, slots, 900, lambda *_: None
    ) == pytest.approx(0.5)


@pytest.mark.parametrize(("step", "clouded"), [(15, False), (60, False), (60, True)])
def test_a_deep_dip_in_a_bright_day_is_believed_unless_cloud_accounts_for_it(step, clouded):
    site = make_site(step, tilt=35)

    def dimming(number, hours):
        return 1 - 0.85 * (number == 12) * np.exp(-np.square((hours + step / 120 - 12.5) / 0.8))

    def weather_of(number, hours):
        return {
            "dimming": dimming(number, hours),
            "cloud_cover": 100 * clouded * (1 - dimming(number, hours)),
        }

    history = sunny_days(site, 13, weather_of, dimming)
    forecast = run_days(engine := make_engine(site), history, FIRST, 12)[-1]
    assert_sound(forecast)
    situation = engine.memory.situation(forecast.issued)
    actual, dip = history.meter.measured(situation.times, step * 60), np.isfinite(situation.ceiling)
    assert dip.sum() * step / 60 == (0 if clouded else pytest.approx(2.5, abs=0.6))
    assert 100 * situation.ceiling[dip] == pytest.approx(actual[dip], rel=0.2)
    assert (forecast.value_kw[dip[situation.ahead]] < 1.2 * actual[dip]).all()
