"""A spoilt input sits out with its cause, comes back by itself, and a sound one stays in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.timeline import DAY
from dayahead.facts import BATTERY, BATTERY_SOC, LOAD, METER, THROTTLED
from dayahead.facts.inputs import Input
from dayahead.vetting.causes import faults_text
from tests.support.awkward import household, with_series
from tests.support.inputs import (
    FIRST,
    GHI,
    ONSET,
    SITE,
    TEMPERATURE,
    causes,
    situations,
    spoilt,
    weathered,
)
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import with_provider

PLAIN = weathered()
PROVIDER, SENSOR = Input("provider", "a"), Input("observed", "ghi")
PROVIDED = with_provider(PLAIN, SITE, "a", 0.08)
FLOWS = household(SITE, PLAIN)


def with_columns(history, **made):
    runs = [
        run.replacing(values=run.values | {n: make(run.values) for n, make in made.items()})
        for run in history.runs
    ]
    return replace(history, runs=runs)


def late(hours):
    return lambda values: np.roll(values, hours)


@pytest.mark.parametrize(
    ("of", "change", "cause", "said", "issues"),
    [
        (GHI, lambda v: v / 1000, "unit", "now in kW/m²", 1),
        (GHI, lambda v: v * 3600, "unit", "now in J/m²", 1),
        (GHI, lambda v: v * 2, "scale", "2 times", 1),
        (GHI, lambda v: -v, "sign", "sign has changed", 1),
        (GHI, lambda v: 0 * v, "frozen", "has frozen", 1),
        (GHI, lambda v: 0 * v + 400, "frozen", "one value", 1),
        (GHI, late(8), "clock", "8 h late", 1),
        (GHI, late(-1), "clock", "1 h early", 2),
        (GHI, lambda v: np.cumsum(v) / 5, "unknown", "more than the sun", 1),
        (TEMPERATURE, lambda v: v * 1.8 + 32, "unit", "now in °F", 1),
        (TEMPERATURE, lambda v: v + 273.15, "unit", "now in kelvin", 1),
        (Input("forecast", "relative_humidity"), lambda v: v / 4, "scale", "within an hour", 1),
        (TEMPERATURE, lambda v: 0 * v + 13, "frozen", "one value", 2),
        (Input("forecast", "relative_humidity"), lambda v: v / 100, "unit", "fractions", 1),
        (Input("forecast", "pressure"), lambda v: v * 100, "unit", "now in Pa", 1),
        (Input("forecast", "pressure"), lambda v: v - 90, "unknown", "its own past", 1),
        (PROVIDER, lambda v: v / 4, "scale", "0.25 times", 1),
        (PROVIDER, lambda v: v / 1000, "unit", "now in MW", 1),
        (PROVIDER, lambda v: v * 1000, "unit", "now in W", 1),
        (PROVIDER, lambda v: -v, "sign", "sign has changed", 1),
        (PROVIDER, lambda v: 0 * v, "frozen", "has frozen", 1),
        (PROVIDER, late(8), "clock", "8 h late", 1),
        (SENSOR, lambda v: v / 1000, "unit", "now in kW/m²", 2),
        (SENSOR, late(-5), "clock", "5 h early", 2),
    ],
)
def test_a_spoilt_input_sits_out_alone_with_its_cause_and_comes_back(
    of, change, cause, said, issues
):
    memory, found = situations(spoilt(PROVIDED, of, change, days=4), ONSET + 7)
    assert not found[ONSET - 1].faults
    for today in range(ONSET + issues - 1, ONSET + 4):
        assert causes(found[today]) == {of: cause}, today - ONSET
    assert said in (text := faults_text(found[ONSET + 2].faults))
    assert text.startswith(f"{of} sits out from 2024-05-")
    now, record = found[ONSET + 2], memory.library.days[ONSET + 2].record
    seen = {"forecast": now.weather, "provider": now.providers, "observed": now.observed}
    assert of.name not in seen[of.role]
    assert of.name not in getattr(record, of.role, ())
    assert not found[ONSET + 7].faults


def test_irradiance_at_a_quarter_is_found_by_the_meter_and_its_first_day_is_not_learned():
    memory, found = situations(spoilt(PLAIN, GHI, lambda v: v / 4))
    # By itself, it is a dull day.
    assert not found[ONSET].faults
    assert causes(found[ONSET + 1]) == causes(found[ONSET + 3]) == {GHI: "scale"}
    assert "ghi" not in memory.library.days[ONSET + 1].record.forecast
    assert ONSET + 1 in memory.library.misjudged


def test_a_small_change_of_scale_takes_days_and_they_are_then_taken_back():
    bright = weathered(brightness=dict.fromkeys(range(ONSET, ONSET + 9), 1.0))
    memory, found = situations(spoilt(bright, GHI, lambda v: 0.45 * v), ONSET + 6)
    assert not found[ONSET + 1].faults
    assert causes(found[ONSET + 5]) == {GHI: "scale"}
    days = [memory.library.days[ONSET + later].record for later in range(6)]
    assert ["ghi" in each.forecast for each in days] == [True] + [False] * 5


@pytest.mark.parametrize(
    ("name", "make"),
    [("direct_horizontal", lambda w: 0.8 * w["ghi"]), ("ghi.other", lambda w: 0.95 * w["ghi"])],
)
def test_a_peer_finds_it_at_once_and_is_not_blamed(name, make):
    history = with_columns(PLAIN, **{name: make})
    found = situations(spoilt(history, GHI, lambda v: v / 4))[1]
    assert causes(found[ONSET]) == {GHI: "scale"}
    if name == "ghi.other":
        assert_array_equal(found[ONSET + 2].weather["ghi"], found[ONSET + 2].weather[name])


def cloud_only():
    """The feed has no irradiance, and the dullest days have rain."""
    dull = weathered(brightness=dict.fromkeys(range(ONSET + 1, ONSET + 3), 0.3))
    cloud = with_columns(
        dull,
        cloud_cover=lambda w: np.clip(
            w["relative_humidity"].mean() * 4 - 235 + np.arange(24), 0, 100
        ),
        precipitation=lambda w: (w["relative_humidity"].mean() > 78) * np.ones(24),
    )
    runs = [
        r.replacing(values={n: v for n, v in r.values.items() if n != "ghi"}) for r in cloud.runs
    ]
    return replace(cloud, runs=runs)


@pytest.mark.parametrize("change", [lambda v: v / 100, lambda v: 0.08 * v, lambda v: 100 - v])
def test_cloud_cover_in_fractions_or_oktas_or_inverted(change):
    cloud = Input("forecast", "cloud_cover")
    found = situations(spoilt(cloud_only(), cloud, change))[1]
    assert [causes(found[ONSET + later]).keys() for later in (-1, 0, 3)] == [
        set(),
        {cloud},
        {cloud},
    ]


def test_cloud_cover_in_classes_keeps_to_its_bounds():
    classes = with_columns(cloud_only(), cloud_cover=lambda w: np.clip(w["cloud_cover"], 30, 80))
    found = situations(spoilt(classes, cloud := Input("forecast", "cloud_cover"), lambda v: 2 * v))
    assert [causes(found[1][ONSET + later]).keys() for later in (-1, 0)] == [set(), {cloud}]


def test_a_feed_with_no_irradiance_shows_its_clock_in_its_daily_cycles():
    found = situations(spoilt(cloud_only(), Input("forecast", ""), late(8)))[1]
    assert causes(found[ONSET + 1])[Input("forecast", "cloud_cover")] == "clock"
    assert "8 h late" in faults_text(found[ONSET + 1].faults)


def test_a_feed_that_repeats_its_last_day_under_new_stamps_has_frozen():
    last = PLAIN.runs[ONSET - FIRST].values
    runs = [
        r.replacing(values=last) if at > ONSET - FIRST else r for at, r in enumerate(PLAIN.runs)
    ]
    found = situations(replace(PLAIN, runs=runs))[1]
    assert causes(found[ONSET]) == {Input("forecast", name): "frozen" for name in last}


def test_so_has_irradiance_that_is_resent_from_two_days_before():
    old = PLAIN.runs[ONSET - FIRST - 1].values["ghi"]
    assert causes(situations(spoilt(PLAIN, GHI, lambda _: old))[1][ONSET]) == {GHI: "frozen"}


@pytest.mark.parametrize(("hours", "found"), [(1, {TEMPERATURE}), (12, set())])
def test_a_cold_front_takes_hours_and_a_fault_does_not(hours, found):
    falls = iter(np.minimum(np.arange(1, 24 * 7 + 1) / hours, 1).reshape(7, 24))
    history = spoilt(PLAIN, TEMPERATURE, lambda v: v - 13 * next(falls))
    assert causes(situations(history)[1][ONSET + 1]).keys() == found


@pytest.mark.parametrize(("made", "found"), [(1, {PROVIDER: "scale"}), (0.25, {})])
def test_on_dull_days_the_meter_settles_it_between_a_provider_and_the_weather(made, found):
    dull = weathered(brightness=dict.fromkeys(range(ONSET, ONSET + 5), 0.1))
    history = spoilt(with_provider(dull, SITE, "a", 0.08), PROVIDER, lambda v: v / 4)
    history = spoilt(history, Input("beside", METER), lambda v: made * v)
    by_day = situations(history)[1]
    assert not by_day[ONSET].faults
    assert causes(by_day[ONSET + 1]) == found


def test_the_last_sound_run_serves_until_it_is_stale():
    history = weathered(run_days=4)
    found = situations(spoilt(history, GHI, lambda v: v / 1000))[1]
    tomorrow = found[ONSET].targets[1].span
    assert_allclose(
        found[ONSET].weather["ghi"][tomorrow], history.runs[ONSET - FIRST + 1].values["ghi"][:24]
    )
    assert found[ONSET].issue_behind(1) == history.runs[ONSET - FIRST].issued
    assert not found[ONSET + 2].has_weather.any()


@pytest.mark.parametrize("level", [0.08, 0.25])
def test_a_dull_fortnight_is_no_fault(level):
    dull = weathered(brightness=dict.fromkeys(range(ONSET, ONSET + 14), level))
    found = situations(with_provider(dull, SITE, "a", 0.08), ONSET + 15)[1]
    assert not any(each.faults for each in found.values())


@pytest.mark.parametrize("factor", [0, 0.3, 1.4])
def test_what_the_plant_does_is_not_blamed_on_an_input(factor):
    history = spoilt(PROVIDED, Input("beside", METER), lambda v: factor * v)
    assert not any(each.faults for each in situations(history, ONSET + 12)[1].values())


def test_a_provider_may_allow_for_snow_and_a_steady_bias_is_learned_instead():
    snowy = with_columns(PROVIDED, snow_depth=lambda w: np.full(24, 0.1))
    assert not situations(spoilt(snowy, PROVIDER, lambda v: v / 10), ONSET)[1][ONSET].faults
    biased = with_provider(PLAIN, SITE, "a", 0.08, factor=0.4)
    assert not any(each.faults for each in situations(biased)[1].values())


@pytest.mark.parametrize(
    ("what", "series", "change", "cause"),
    [
        ("load", LOAD, lambda v: v * 1000, "unit"),
        ("load", LOAD, lambda v: -v, "sign"),
        ("load", LOAD, lambda v: 0 * v + 3, "frozen"),
        ("battery", BATTERY, lambda v: -v, "sign"),
        ("battery", BATTERY, late(6), "clock"),
    ],
)
def test_what_the_meter_includes_must_add_up(what, series, change, cause):
    site, of = SITE.replacing("meter", includes=[what]), Input("beside", series)
    history = with_series(
        PLAIN, **{METER: PLAIN.meter.values - FLOWS[series], series: FLOWS[series]}
    )
    memory, found = situations(spoilt(history, of, change, days=3), ONSET + 5, site)
    assert causes(found[ONSET + 1]) == {of: cause}
    assert not (memory.library.days[ONSET + 1].power > 0).any()
    assert not found[ONSET + 5].faults
    assert_allclose(
        memory.library.days[ONSET + 4].power.sum(),
        PLAIN.meter.values[22 * 24 :][:24].sum() / 100,
        1e-3,
    )


@pytest.mark.parametrize("alone", [True, False])
def test_an_ensembles_members_sit_out_together(alone):
    members = {f"ghi.member0{n}": lambda w, n=n: w["ghi"] * (0.9 + n / 30) for n in range(3)}
    history = with_columns(PLAIN, **members)
    names = [*members, *["ghi"] * (not alone)]
    runs = [run.replacing(values={n: run.values[n] for n in names}) for run in history.runs]
    history = spoilt(replace(history, runs=runs), Input("forecast", ""), lambda v: v / 1000)
    found = situations(history)[1][ONSET + 1]
    assert causes(found)[Input("forecast", "ghi.member*")] == "unit"
    assert not found.weather


def test_dull_days_whose_weather_sits_out_are_no_loss_of_strength():
    dull = weathered(brightness=dict.fromkeys(range(ONSET + 1, ONSET + 8), 0.3))
    memory, _ = situations(spoilt(dull, GHI, lambda v: v / 1000), ONSET + 8)
    strengths = [memory.library.days[ONSET + later].strength for later in range(1, 7)]
    assert all(np.isnan(each.parts).all() for each in strengths)
    assert not memory.library.changes


def test_weak_days_after_a_dull_month_are_the_plants():
    skies = dict.fromkeys(range(FIRST, ONSET), 0.35) | dict.fromkeys(range(ONSET, ONSET + 9), 1.0)
    history = spoilt(weathered(brightness=skies), Input("beside", METER), lambda v: 0.3 * v, 2)
    assert not any(each.faults for each in situations(history, ONSET + 5)[1].values())


@pytest.mark.parametrize("flag", [0, np.nan])
def test_a_limit_that_is_lifted_for_good_does_not_stop_the_learning_for_good(flag, monkeypatch):
    monkeypatch.setattr("dayahead.memory.sheets.WARM_DAYS", 14)
    later = PLAIN.meter.times >= SITE.timeline.day_start(ONSET)
    made, flags = np.where(later, PLAIN.meter.values, FLOWS[METER]), FLOWS[THROTTLED]
    history = with_series(PLAIN, **{METER: made, THROTTLED: flags})
    history = spoilt(history, Input("beside", THROTTLED), lambda v: 0 * v + flag, days=99)
    memory, found = situations(history, ONSET + 15)
    assert bool(found[ONSET + 2].faults) == (flag != 0)
    assert not found[ONSET + 15].faults
    assert np.isfinite(memory.library.days[ONSET + 14].power).all()


def test_a_providers_long_rows_may_reach_into_the_dark():
    runs = [
        run.replacing(times=run.times[::8], power_kw=run.power_kw.reshape(3, 8).mean(axis=1))
        for run in PROVIDED.provider_runs
    ]
    found = situations(replace(PROVIDED, provider_runs=runs), ONSET + 9)[1]
    assert not any(each.faults for each in found.values())


def test_a_load_that_really_changes_is_no_fault():
    load = FLOWS[LOAD] * np.where(np.arange(len(FLOWS[LOAD])) < 18 * 24, 1, 0.02)
    history = with_series(PLAIN, **{METER: PLAIN.meter.values - load, LOAD: load})
    found = situations(history, site=SITE.replacing("meter", includes=["load"]))[1]
    assert not any(each.faults for each in found.values())


@pytest.mark.parametrize(
    ("series", "change", "cause"),
    [
        (THROTTLED, lambda v: v * np.nan, "stopped"),
        (THROTTLED, lambda v: 0 * v, "frozen"),
        (THROTTLED, lambda v: 0 * v + 1, "frozen"),
        (THROTTLED, lambda v: 1 - v, "sign"),
        (BATTERY_SOC, lambda v: v / 100, "unit"),
    ],
)
def test_without_a_sound_word_of_throttling_the_hours_that_often_had_it_teach_nothing(
    series, change, cause
):
    told = (THROTTLED,) if series == THROTTLED else (BATTERY_SOC, "meter@grid_kw")
    history = with_series(PLAIN, **{name: FLOWS[name] for name in (METER, *told)})
    of = Input("beside", series)
    memory, found = situations(spoilt(history, of, change, days=10), ONSET + 13)
    assert causes(found[ONSET + 3]) == causes(found[ONSET + 9]) == {of: cause}
    power = memory.library.days[ONSET + 3].power
    assert np.isnan(power[12:17]).all()
    assert np.isfinite(power[:8]).all()
    assert not found[ONSET + 13].faults


@pytest.mark.parametrize(
    ("kind", "of", "change"),
    [
        ("load", TEMPERATURE, lambda v: v + 273.15),
        ("load", PROVIDER, lambda v: v / 1000),
        ("price", Input("forecast", "wind_generation"), lambda v: v * 1000),
        ("wind", PROVIDER, lambda v: v * 1000),
    ],
)
def test_other_kinds_are_vetted_too(kind, of, change):
    site = make_site_of(kind)
    history = with_provider(make_history_of(site, "2024-05-01", 24), site, "a", 0.05)
    found = situations(spoilt(history, of, change, site=site), site=site)[1]
    assert [causes(found[ONSET + later]).keys() for later in (-1, 0, 3)] == [set(), {of}, {of}]


def test_a_providers_name_selects_nothing():
    history = with_provider(PLAIN, SITE, "wind_direction.member01", 0.08)
    of = Input("provider", "wind_direction.member01")
    assert causes(situations(spoilt(history, of, late(8)), ONSET)[1][ONSET]) == {of: "clock"}


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([GHI, TEMPERATURE, PROVIDER, SENSOR]))
def test_any_values_at_all_get_a_verdict_and_leave_the_others_in(seed, of):
    random = np.random.default_rng(seed)

    def noise(values):
        wild = random.choice([0, 1e-9, 1, -1, 50, 1e9, np.nan], len(values))
        return np.where(random.random(len(values)) < random.random(), wild, values)

    found = situations(spoilt(PROVIDED if of == PROVIDER else PLAIN, of, noise), ONSET + 2)[1]
    for each in found.values():
        assert {fault.input.feed for fault in each.faults} <= {of.feed}
        assert isinstance(faults_text(each.faults), str)


def test_a_reading_that_stays_impossible_is_named():
    memory, found = situations(PLAIN, ONSET)
    now, of = found[ONSET].now, Input("observed", "temp_air")
    memory.add_reading(of.key, now - DAY, 14.0)
    memory.note_impossible(of.key, now - 60, 287.2)
    assert "observed temp_air sits out" in (text := faults_text(memory.situation(now).faults))
    assert "kelvin" in text
    memory.add_reading(of.key, now - 30, 14.0)
    assert not memory.situation(now).faults


def test_a_pyranometers_offset_is_no_fault():
    found = situations(spoilt(PLAIN, SENSOR, lambda v: v + 35))[1]
    assert not any(each.faults for each in found.values())


def test_a_loggers_mark_for_a_gap_is_only_a_gap():
    history = with_columns(PLAIN, precipitation=lambda _: np.where(np.arange(24) < 1, -999, 0.0))
    history = spoilt(history, TEMPERATURE, lambda v: np.where(np.arange(24) < 9, -999, v))
    found = situations(history)[1]
    assert not any(each.faults for each in found.values())
    assert np.isfinite(found[ONSET + 2].weather["temp_air"]).sum() == 2 * 15
