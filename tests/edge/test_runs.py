"""Each source keeps its own place and age, coverage means the driver, and memory is bounded."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dayahead.basics.errors import MessageError
from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.daemon.health.alarms import Watch
from dayahead.daemon.health.status import online_status
from dayahead.engine import Engine
from dayahead.facts import METER, ProviderRun, WeatherRun
from dayahead.slots import runs
from dayahead.slots.providers import ProviderBook
from dayahead.slots.runs import RunBook
from dayahead.store.opening import open_store
from tests.support.ingest import IntakeOf
from tests.support.inputs import FIRST, SITE, weathered
from tests.support.sites import make_engine, run_days
from tests.support.wire import assert_valid

TIMELINE, TODAY = SITE.timeline, FIRST + 4
DUE, TOMORROW = TIMELINE.issue_moment(TODAY), TIMELINE.slots(TODAY + 1)


def run(issued, first, hours, **values):
    times = first // HOUR * HOUR + HOUR * np.arange(hours)
    columns = {name.replace("__", "."): np.resize(v, hours) * 1.0 for name, v in values.items()}
    return WeatherRun(issued=issued, times=times, values=columns)


def sunny(issued, first, hours, name="ghi", index=0.5):
    times = first // HOUR * HOUR + HOUR * np.arange(hours)
    ghi = make_engine(SITE).kind.physics.clear_sky("ghi", times) * index
    return WeatherRun(issued=issued, times=times, values={name: ghi, "temp_air": 9 + ghi / 99})


def book(max_age=2 * DAY):
    return RunBook(TIMELINE, lambda *_: None, max_age)


def day_ahead(engine):
    (forecast,) = engine.advance(DUE)
    intake = IntakeOf(engine)
    alarms = Watch().urgent_alarms(engine, forecast)
    alarms |= Watch().alarms(engine, forecast, intake.meter_log)
    status = online_status(engine, forecast, intake, alarms)
    assert_valid(status, "status")
    return json.loads(forecast.day_ahead_payload()), status


@pytest.mark.parametrize("name", ["ghi", "ghi.nowcast"])
def test_a_source_that_sends_every_five_minutes_pushes_out_no_other(name, tmp_path):
    main, engine = sunny(DUE - 20 * HOUR, DUE, 48), make_engine(SITE)
    alone = make_engine(SITE)
    for each in (engine, alone):
        each.add_run(main)
    template = sunny(0, main.issued, 30, name, 0.9)
    for issued in range(main.issued + 300, DUE, 300):
        near = slice(first := (issued - main.issued) // HOUR, first + 4)
        values = {n: v[near] + issued % 7 for n, v in template.values.items()}
        engine.add_run(WeatherRun(issued=issued, times=template.times[near], values=values))
    assert len(engine.memory.runs.runs) <= 21
    payload, status = day_ahead(engine)
    assert payload["value"] == pytest.approx(day_ahead(alone)[0]["value"], abs=0.01)
    assert payload["weather_issued"] == iso_time(main.issued)
    if name != "ghi":
        assert status["weather_sources"]["nowcast"] == {"age_seconds": 300}
    with open_store(tmp_path, SITE, write=True) as store:
        store.save(engine.drain())
        again = Engine(SITE, engine.trained_model, [store.load(engine.model.id)])
    assert again.memory.runs.runs.keys() == engine.memory.runs.runs.keys()


def test_a_fresh_nowcast_does_not_hide_that_tomorrows_weather_is_old():
    engine = make_engine(SITE)
    engine.add_run(sunny(DUE - 46 * HOUR, DUE, 48))
    engine.add_run(sunny(DUE - 60, DUE, 4, "ghi.nowcast"))
    # Nor does a fresh run of something that doesn't drive the plant.
    engine.add_run(run(DUE - 30, DUE, 48, pressure=[1000, 1001]))
    payload, status = day_ahead(engine)
    assert payload["weather_issued"] == iso_time(DUE - 46 * HOUR)
    assert "weather that was 46 h old" in status["alarms"]["day_ahead"]
    assert not engine.reissue(only_if_better=True)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (0, 2, 1), (2, 0, 1)])
def test_a_providers_days_may_come_in_any_order(order):
    providers = ProviderBook(TIMELINE, 2 * DAY)
    for place in order:
        times, power = TIMELINE.slots(TODAY + place), np.full(24, place + 1.0)
        providers.add(ProviderRun(provider="a", issued=DUE + place, times=times, power_kw=power))
    found = providers.with_issues(DUE + 9, TIMELINE.slots(TODAY, 3))[0]["a"]
    assert_array_equal(found, np.repeat([1, 2, 3], 24))


def test_of_a_providers_swapped_runs_the_later_issued_speaks():
    providers = ProviderBook(TIMELINE, 2 * DAY)
    for issued in (DUE + 5, DUE):
        power = np.full(24, issued - DUE + 1.0)
        providers.add(ProviderRun(provider="a", issued=issued, times=TOMORROW, power_kw=power))
    assert_array_equal(providers.with_issues(DUE + 9, TOMORROW)[0]["a"], 6)


def by_day_only(values):
    return {**values, "ghi": np.where(values["ghi"] > 0, np.nan, 0)}


@pytest.mark.parametrize(
    ("change", "coverage", "said"),
    [
        (by_day_only, 0, "no usable weather"),
        (lambda values: {"pressure": values["pressure"]}, 0, "no usable weather"),
        (lambda values: {"temp_air": values["temp_air"]}, 0, "no usable weather"),
        (lambda values: by_day_only(values) | {"cloud_cover": np.arange(24.0)}, 1, "lacks ghi"),
    ],
)
def test_coverage_is_of_what_drives_the_plant(change, coverage, said):
    history = weathered()
    changed = [
        r.replacing(values=change(r.values)) if r.issued > DUE - DAY else r for r in history.runs
    ]
    forecast = run_days(make_engine(SITE), replace(history, runs=changed), FIRST - 1, 6)[-1]
    payload = json.loads(forecast.day_ahead_payload())
    assert payload["weather_coverage"] == pytest.approx(coverage, abs=0.07)
    assert "ghi" in payload["missing_weather"]
    assert said in forecast.weather_problem


@pytest.mark.parametrize(("name", "coverage"), [("pressure", 0), ("own_radiation", 1)])
def test_a_new_site_takes_an_unknown_variable_for_a_driver_but_not_pressure(name, coverage):
    engine = make_engine(SITE)
    engine.add_run(run(DUE - HOUR, DUE, 48, **{name: [990, 991]}))
    assert day_ahead(engine)[0]["weather_coverage"] == coverage


@given(st.lists(st.tuples(*(st.integers(0, n) for n in (400, 30, 30, 2))), min_size=1, max_size=25))
def test_thinning_changes_nothing_ahead_now_or_at_an_issue_time(sent):
    """Against the plain rule: each slot takes the newest run that has it."""
    thinned, every = book(), {}
    for minutes, lead, hours, source in sent:
        issued = DUE + 60 * (minutes - 200)
        if issued not in every:
            every[issued] = run(issued, issued + lead * HOUR, hours + 2, **{f"x__{source}": issued})
            thinned.add(every[issued])
    for moment in (DUE, DUE + 4 * HOUR):
        slots, expected = moment + HOUR * np.arange(2, 60), {}
        for issued in sorted(issued for issued in every if issued <= moment):
            for name in every[issued].values:
                column = expected.setdefault(name, np.full(len(slots), np.nan))
                column[np.isin(slots, every[issued].times)] = issued
        found = thinned.as_of(moment, slots)
        for name, column in expected.items():
            assert_array_equal(found.get(name, column * np.nan), column)


def test_when_room_runs_out_the_runs_in_force_and_those_of_the_day_aheads_stay(monkeypatch):
    monkeypatch.setattr(runs, "MOST_VALUES", 6000)
    monkeypatch.setattr(runs, "MOST_ON_SLOTS", 500)
    held = book()
    held.add(run(DUE - 30 * HOUR, DUE, 72, x__rare=7))
    for issued in range(DUE - 29 * HOUR, DUE + 12 * HOUR, HOUR):
        held.add(run(issued, issued, 168, x__busy=issued))
        assert held.as_of(issued, TOMORROW)["x.busy"][0] == issued
    assert sum(len(each.times) for each in held.runs.values()) < 3000
    assert held.as_of(DUE, TOMORROW)["x.busy"][0] == DUE
    assert held.as_of(DUE - DAY, TOMORROW)["x.busy"][0] == DUE - DAY
    assert held.as_of(DUE + 11 * HOUR, TOMORROW)["x.rare"][0] == 7


def test_made_up_sources_are_refused_and_known_ones_go_on():
    engine = make_engine(SITE)
    for source in range(4):
        engine.add_run(run(DUE + source, DUE, 3, **{f"x{n}__{source}": 1 for n in range(128)}))
    with pytest.raises(MessageError, match="at most 512 columns"):
        engine.add_run(run(DUE + 9, DUE, 3, x0__new=1))
    engine.add_run(run(DUE + 10, DUE, 3, x0__0=2))
    assert engine.memory.runs.newest(DUE + 99) == DUE + 10


def test_many_series_keep_coarser_readings_and_the_meter_keeps_its_own():
    engine = make_engine(SITE)
    for second in range(600):
        engine.add_reading(METER, DUE + second, 1)
        for number in range(100):
            engine.add_reading(f"y{number}", DUE + second, 1)
    streams = engine.memory.streams
    assert len(streams[SeriesKey("y99")].between(DUE, DUE + 600)[0]) == 10
    assert len(streams[SeriesKey(METER)].between(DUE, DUE + 600)[0]) == 600
