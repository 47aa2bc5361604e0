import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dayahead.facts import METER
from dayahead_trainer.history import Series
from tests.support.sites import (
    assert_sound,
    at,
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
)


def test_first_forecast_needs_nothing():
    engine = make_engine(make_site(limit_kw=40.0, forecast={"quantiles": [90, 5, 50]}))
    (forecast,) = engine.advance(at("2024-06-01T10:00+02:00"))
    assert_sound(forecast)
    message = json.loads(forecast.day_ahead_payload())
    assert message["mode"] == "cold-start"
    assert message["late"] is False
    assert (message["time"][0], message["valid_until"]) == (
        "2024-06-01T22:00:00Z",
        "2024-06-02T22:00:00Z",
    )
    assert list(message["quantiles"]) == ["q05", "q50", "q90"]
    assert message["value"] == message["quantiles"]["q50"]
    assert max(message["quantiles"]["q90"]) == 40
    assert message["energy_kwh"] == {"2024-06-02": pytest.approx(sum(message["value"]), abs=0.01)}
    assert json.loads(forecast.rolling_payload())["time"][0] == "2024-06-01T08:00:00Z"


def test_a_site_can_ask_for_the_mean():
    (forecast,) = make_engine(make_site(forecast={"value": "mean"})).advance(
        at("2024-06-01T08:00Z")
    )
    assert_array_equal(forecast.value_kw, forecast.percentiles_kw.mean(axis=1))
    assert (forecast.value_kw != forecast.percentiles_kw[:, 49]).any()


@pytest.mark.parametrize("weather", [True, False])
def test_cold_start_learns_from_its_first_day(weather):
    site = make_site()
    history = make_history(site, "2024-06-01", 12, weather, strength=0.4)
    engine = make_engine(site)
    peaks = [
        f.members_kw["physical"].max() for f in run_days(engine, history, day("2024-06-01"), 10)
    ]
    untaught = run_days(make_engine(site), history, day("2024-06-02"), 1)[0]
    assert peaks[1] < 0.8 * untaught.members_kw["physical"].max()
    assert peaks[-1] < 1.3 * history.meter.values.max()
    assert len(engine.learning.labels) == len(engine.memory.library.days) == 9


def test_each_day_moves_weights_centroids_and_library(plant, bundle):
    engine, first = make_engine(plant.site, bundle), plant.until.toordinal()
    before = engine.learning.centroids, len(engine.memory.library.days)
    forecasts = run_days(engine, plant.history, first, 5)
    assert len({tuple(f.mean_weights().values()) for f in forecasts}) == 5
    assert sum(engine.learning.centroids.counts) == sum(before[0].counts) + 4
    assert not np.array_equal(engine.learning.centroids.shapes, before[0].shapes)
    assert len(engine.memory.library.days) == before[1] + 4
    assert engine.learning.outcomes[first + 3].errors_kw["any"].keys() == {
        *engine.model.members,
        "self-trained",
        "self-trained-meter",
    }


def test_without_weather_it_goes_on_from_the_meter(plant, bundle):
    first = plant.until.toordinal()
    lost = plant.site.timeline.day_start(first + 2)
    history = replace(plant.history, runs=[run for run in plant.history.runs if run.issued < lost])
    forecasts = run_days(make_engine(plant.site, bundle), history, first, 5)
    assert [f.mode for f in forecasts] == ["full"] * 2 + ["no-weather"] * 3
    assert_sound(forecasts[-1])
    assert forecasts[-1].mean_weights()["gbm"] == 0
    assert forecasts[-1].missing_weather == ("ghi", "temp_air")
    assert forecasts[-1].value_kw.max() > 1


def test_asking_for_forecasts_changes_nothing(plant, bundle):
    quiet, asked = (make_engine(plant.site, bundle) for _ in range(2))
    first = plant.until.toordinal()
    for engine in (quiet, asked):
        run_days(engine, plant.history, first, 2)
    asked.forecast()
    one, other = (run_days(engine, plant.history, first + 2, 1)[0] for engine in (quiet, asked))
    assert one.rolling_payload() == other.rolling_payload()


def test_a_late_backlog_is_learned_as_if_it_had_been_on_time():
    site = make_site()
    history, first = make_history(site, "2024-06-01", 10), day("2024-06-01")
    meter, timeline = history.meter, site.timeline
    held = (meter.times >= timeline.day_start(first + 3)) & (
        meter.times < timeline.day_start(first + 8)
    )
    on_time, late = make_engine(site), make_engine(site)
    run_days(on_time, history, first, 9)
    run_days(
        late,
        replace(history, series={METER: meter.where(~held & (meter.times < meter.times[held][0]))}),
        first,
        9,
    )
    for time, value in zip(meter.times[held], meter.values[held], strict=True):
        assert late.add_reading(METER, time, value)
    late.jump(late.now)
    for today in range(first, first + 8):
        one, other = (engine.memory.library.days[today].power for engine in (on_time, late))
        assert_array_equal(one, other)
    assert late.learning.labels == on_time.learning.labels


def test_a_day_with_no_readings_teaches_nothing():
    site = make_site()
    history = make_history(site, "2024-06-01", 6)
    gap = np.isin(history.meter.times, site.timeline.slots(day("2024-06-03")))
    history.series[METER] = history.meter.where(~gap)
    engine = make_engine(site)
    for forecast in run_days(engine, history, day("2024-06-01"), 6):
        assert_sound(forecast)
    complete = engine.memory.situation(engine.now).table.days
    for learned in (engine.learning.outcomes, engine.learning.labels, complete):
        assert day("2024-06-03") not in learned
        assert day("2024-06-04") in learned


@pytest.mark.parametrize("first", ["2024-06-15", "2024-11-20", "2024-12-20"])
def test_midnight_sun_and_polar_night(first):
    site = make_site(timezone="Europe/Oslo", latitude=69.6, longitude=19.0)
    history = make_history(site, first, 9)
    forecasts = run_days(make_engine(site), history, day(first), 8)
    for forecast in forecasts:
        assert_sound(forecast)
        json.loads(forecast.day_ahead_payload())
    assert forecasts[-1].live.all() if first == "2024-06-15" else not forecasts[-1].live.any()


def test_a_dead_plant_gives_sound_forecasts():
    site = make_site()
    history = make_history(site, "2024-06-01", 30)
    history.series[METER] = Series(history.meter.times, 0 * history.meter.values)
    for forecast in run_days(make_engine(site), history, day("2024-06-01"), 29):
        assert_sound(forecast)
