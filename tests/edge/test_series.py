"""A series' key, and that no source, part or look-alike name changes how values are treated."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dayahead.basics.series import BESIDE_METER, METER, PLANT_SERIES, SeriesKey, key_of
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.decode.values import is_variable_name
from dayahead.facts import Issue, WeatherRun
from dayahead.facts.issued import Lack
from dayahead.members.self_trained_inputs import tells_of_snow
from dayahead.site import Site
from dayahead.slots.sources import member_weathers
from tests.support.ingest import IntakeOf
from tests.support.sites import BERLIN, at, make_engine, make_history, make_site

NOON = at("2024-06-01T12:00Z")
# Words that mean something in a variable's name, or between the parts of a key.
WORDS = ["bidirectional-meter", "wind_direction", "snow", "members", "temp", "power_kw", "gone"]


@given(st.sampled_from([*PLANT_SERIES, *BESIDE_METER]), st.text())
def test_any_part_comes_back_from_its_name(variable, part):
    key = SeriesKey(variable, part=part)
    assert key_of(key.name) == key
    assert not any([key.is_weather, key.is_angle, key.is_snow, key.is_ensemble_member])


@given(st.text("ag._ :", min_size=1, max_size=6).filter(is_variable_name))
def test_any_weather_variable_keeps_its_name(name):
    assert key_of(name).name == name
    assert key_of(name).is_weather


@pytest.mark.parametrize(
    ("name", "sorts"),
    [
        ("wind_direction_100m.icon", {"angle"}),
        ("nwp_winddirection", {"angle"}),
        ("bidirectional_flow", set()),
        ("fresh_snow_24h_cm", {"snow"}),
        ("snowfall.member07_icon_eu", {"snow", "ensemble_member"}),
        ("snowdon_level", set()),
        ("temperature_2m", {"temperature"}),
        ("tempest_wind", set()),
        ("power_kw_forecast", set()),
        ("energy_kwh.yesterday", set()),
        *((f"ghi.{word}", set()) for word in WORDS),
    ],
)
def test_what_a_weather_name_is(name, sorts):
    every = ("angle", "snow", "ensemble_member", "metered", "setting", "temperature")
    assert {sort for sort in every if getattr(key_of(name), f"is_{sort}")} == sorts


@pytest.mark.parametrize("word", [*WORDS, "a.member01", "a@b"])
def test_two_meters_are_summed_whatever_their_topic(word):
    plant = {"id": "test", "capacity_kw": 2000.0, **BERLIN}
    inputs = [{"topic": f"site/{word}/+"}]
    intake = IntakeOf(make_engine(Site.model_validate({"site": plant, "inputs": inputs})))
    for minute in range(0, 31, 5):
        for name, power in (("a", 500), ("b", 700)):
            reading = {"time": iso_time(NOON + 60 * minute), METER: power}
            intake.send(f"site/{word}/{name}", json.dumps(reading).encode())
    means = intake.engine.memory.plant_day(intake.engine.timeline.day_of(NOON), NOON + 1800).means
    assert means[METER][np.isfinite(means[METER])].tolist() == [1200, 1200]


def test_a_variable_called_gone_is_observed_like_any_other():
    site = make_site()
    inputs = [{"topic": "t", "series": "gone", "field": "v", "time_field": "at"}]
    intake = IntakeOf(make_engine(Site.model_validate({"site": site.site, "inputs": inputs})))
    intake.send("t", json.dumps({"at": iso_time(NOON), "v": 3}).encode())
    assert intake.engine.memory.streams.observed() == [SeriesKey("gone")]


def test_the_names_of_weather_sources_change_no_forecast():
    site = make_site()
    history = make_history(site, "2024-06-01", 2)

    def forecast(sources):
        engine = make_engine(site)
        for run in history.runs:
            values = {
                f"{name}.{source}": column * (1 - at / 10)
                for name, column in run.values.items()
                for at, source in enumerate(sources)
            }
            engine.add_run(WeatherRun(issued=run.issued, times=run.times, values=values))
        engine.advance(NOON)
        return engine.forecast().percentiles_kw

    assert forecast(WORDS) == pytest.approx(forecast("abcdefg"))


def test_a_source_is_not_taken_for_another_that_it_ends_with():
    weather = {f"ghi.{name}": np.full(1, float(n)) for n, name in enumerate(["a", "b", "b.a"])}
    weather["ghi_clear.c"] = np.ones(1)
    assert [each["ghi"][0] for each in member_weathers(weather, "ghi")] == [0, 1, 2]


def test_only_a_variable_tells_a_self_trained_member_of_snow():
    inputs = [
        "wx.snow_cm:now",
        "wx.snowfall:now",
        "wx.ghi.snow:departure",
        "wx.provider/snow:now",
        "wx.index",
    ]
    assert [*map(tells_of_snow, inputs)] == [True, False, False, False, False]


def test_lacks_are_typed_and_stored_as_before_and_no_variable_passes_for_one():
    engine = make_engine(make_site())
    times = NOON + HOUR * np.arange(2.0 * DAY // HOUR)
    engine.add_run(WeatherRun(issued=int(NOON), times=times, values={"cloud_cover": 0 * times}))
    [forecast] = engine.advance(NOON)
    stored = replace(forecast, missing_weather=("weather", "ghi")).as_issue().model_dump_json()
    assert json.loads(stored)["lacks"] == ["model", "providers", "weather.main", "ghi"]
    model, providers, *_ = Issue.model_validate_json(stored).lacks
    assert model is Lack.MODEL
    assert providers is Lack.PROVIDERS
