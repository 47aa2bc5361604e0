"""Loads with a car, an absence or a holiday."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import MessageError, SiteError
from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.decode.plant_state import decode_schedule
from dayahead.facts import METER, Day
from dayahead.kinds.load.bursts import bursts_in
from dayahead_trainer.history import History, Series
from dayahead_trainer.replay import Replay
from tests.support.awkward import Listening
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, day, make_engine, make_site, run_days

FIRST, SITE = day("2024-04-01"), make_site_of("load")
CHARGER = "meter@charger_kw"
HOURS = np.arange(24)
HOME = 0.4 + 0.6 * np.exp(-np.square((HOURS - 8) / 2)) + np.exp(-np.square((HOURS - 19) / 3))
OFFICE = 10 + 40.0 * ((HOURS >= 7) & (HOURS < 18))


def days_of(profile, count):
    return profile * np.random.default_rng(0).normal(1, 0.04, (count, 24))


def metered(rows, **beside):
    times = SITE.timeline.slots(FIRST, len(rows)).astype(float)
    return History(
        {n: Series.of(times, v.ravel()) for n, v in ({METER: rows} | beside).items()}, []
    )


def charging(count):
    random, kw = np.random.default_rng(1), np.zeros((count, 24))
    for row in np.flatnonzero(random.random(count) < 0.4):
        kw[row, (start := random.integers(22)) : start + 3] = 11
    return kw


def errors(rows, truth, site=SITE, **history):
    """Each day's, as a share of its true energy, in the day-ahead of the day before."""
    forecasts = run_days(make_engine(site), replace(metered(rows), **history), FIRST, len(rows) - 1)
    found = np.full(len(rows), np.nan)
    for each in forecasts:
        assert_sound(each)
        number = each.today + 1 - FIRST
        found[number] = (
            np.abs(each.value_kw[each.tomorrow] - truth[number]).sum() / truth[number].sum()
        )
    return found


def test_a_cars_charging_upsets_neither_the_day_ahead_nor_the_next_hours():
    home, car = days_of(HOME, 34), charging(34)
    assert errors(home + car, home)[24:].max() < 0.08
    engine, history = make_engine(SITE), metered(home + car)
    replay = Replay(engine, history, FIRST)
    list(replay.run(range(FIRST, FIRST + 24)))
    after = history.meter.times[np.roll(car.ravel(), 1) > car.ravel()]
    rolling = [f for f in replay.run(range(FIRST + 24, FIRST + 33), True) if f.issued in after]
    assert len(rolling) > 1
    for each in rolling:
        assert_allclose(
            each.value_kw[:4], metered(home).meter.measured(each.times[:4], HOUR), atol=0.2
        )


def test_after_a_car_that_is_a_habit_the_next_hours_stay_at_the_base_load():
    random, home, car = np.random.default_rng(0), days_of(HOME, 36), np.zeros((36, 24))
    for row in np.flatnonzero(random.random(36) < 0.6):
        car[row, (start := random.integers(17, 20)) : start + 3] = 11
    replay = Replay(make_engine(SITE), history := metered(home + car), FIRST)
    list(replay.run(range(FIRST, FIRST + 30)))
    after = history.meter.times[np.roll(car.ravel(), 2) > np.roll(car.ravel(), 1)]
    rolling = [f for f in replay.run(range(FIRST + 30, FIRST + 35), True) if f.issued in after]
    assert len(rolling) > 1
    for each in rolling:
        assert (each.value_kw[:3] > 0.75 * history.meter.measured(each.times[:3], HOUR)).all()


def test_bursts_are_kept_apart_and_still_count_in_the_score():
    home, car = days_of(HOME, 24), charging(24)
    run_days(engine := make_engine(SITE), metered(home + car), FIRST, 24)
    number = np.flatnonzero(car[:23].any(axis=1))[-1]
    record = Day.model_validate_json(
        engine.memory.library.days[FIRST + number].record.model_dump_json()
    )
    assert_allclose(record.power_kw, home[number], atol=0.25)
    assert_allclose(record.read_kw, (home + car)[number], rtol=1e-5)
    assert engine.learning.outcomes[FIRST + number].day_ahead_mae_kw == pytest.approx(
        33 / 24, abs=0.1
    )


@pytest.mark.parametrize(
    ("habit", "hours", "is_burst"),
    [
        ((), 3, True),
        ((1, 2), 3, False),
        ((7, 14), 3, False),
        (range(3, 28, 2), 3, False),
        ((), 15, False),
    ],
    ids=["once", "the last two days", "weekly", "every other day", "most of a day"],
)
def test_what_recurs_or_lasts_is_no_burst(habit, hours, is_burst):
    extra = 11.0 * np.isin(HOURS, range(5, 5 + hours))
    earlier = [
        Day(day=FIRST + 28 - age, power_kw=HOME + extra * (age in habit))
        for age in range(28, 0, -1)
    ]
    found = bursts_in(SITE.timeline, FIRST + 28, HOME + extra, earlier)
    assert (found is not None) == is_burst


def test_a_new_level_is_no_burst_on_its_second_morning():
    earlier = [Day(day=FIRST + number, power_kw=HOME + 11 * (number == 9)) for number in range(10)]
    assert (
        bursts_in(SITE.timeline, FIRST + 10, np.where(HOURS < 6, HOME + 11, np.nan), earlier)
        is None
    )


def test_a_repeat_is_only_chance_where_a_car_comes_at_all_hours():
    extra, rows = 11.0 * ((HOURS >= 10) & (HOURS < 13)), HOME + charging(28)
    rows[[14, 21]] = HOME + extra
    earlier = [Day(day=FIRST + number, power_kw=kw) for number, kw in enumerate(rows)]
    assert_allclose(bursts_in(SITE.timeline, FIRST + 28, HOME + extra, earlier), extra, atol=1e-5)


def test_an_absence_and_its_end_are_followed_within_two_days():
    rows = days_of(HOME, 48)
    rows[28:40] = days_of(np.full(24, 0.3), 12)
    found = errors(np.where(np.isin(np.arange(48), [33, 34, 35, 36])[:, None], np.nan, rows), rows)
    assert found[30:40].max() < 0.15
    assert found[42:].max() < 0.08


@pytest.mark.parametrize("shut", [[29], range(0, 35, 7)], ids=["once", "every Monday"])
def test_a_day_that_is_shut_is_no_absence(shut):
    rows = days_of(OFFICE, 35)
    rows[[*shut]] = 10 + rows[[*shut]] / 100
    assert errors(rows, rows)[30:].max() < 0.2


def test_a_calendar_declares_an_absence_and_its_end():
    rows = days_of(HOME, 31)
    rows[22:27] = days_of(np.full(24, 0.4), 5)
    start, end = (iso_time(SITE.timeline.day_start(FIRST + number)) for number in (22, 27))
    payload = json.dumps({"periods": [{"start": start, "end": end, "away": True}]}).encode()
    assert errors(rows, rows, schedule=decode_schedule(payload))[21:].max() < 0.15
    rows[24:27] = rows[:3]
    assert errors(rows, rows, schedule=decode_schedule(payload))[26] < 0.3, "they came back early"
    run_days(exporter := make_engine(SITE), metered(rows - 0.5), FIRST, 3)
    with pytest.raises(MessageError, match="doesn't export"):
        exporter.set_schedule(decode_schedule(payload))
    with pytest.raises(MessageError, match="away is for a load"):
        make_engine(make_site()).set_schedule(decode_schedule(payload))
    with pytest.raises(MessageError, match="true or false"):
        decode_schedule(payload.replace(b"true", b'"yes"'))


def test_a_listed_holiday_is_forecast_as_a_day_of_rest_and_not_copied_a_week_later():
    holidays = [iso_day(FIRST + 31)]
    site = make_site_of("load", site={"holidays": holidays})
    history = make_history_of(site, "2024-04-01", 40, holidays)
    forecasts = run_days(make_engine(site), history, FIRST, 38)
    for each in (forecasts[30], forecasts[37]):
        actual = history.meter.measured(each.times[each.tomorrow], HOUR)
        assert each.value_kw[each.tomorrow].sum() == pytest.approx(actual.sum(), rel=0.05)
        assert_allclose(each.members_kw["degree-days"][each.tomorrow, 0], actual, rtol=0.3)


def test_a_named_part_is_left_out_and_a_wrong_unit_for_it_raises_an_alarm():
    site = make_site_of("load", meter={"includes": ["charger"]})
    home, car = days_of(HOME, 16), np.tile(11.0 * (HOURS < 3), (16, 1))
    listening = Listening(
        site, metered(home + car, **{CHARGER: car * np.where(np.arange(16) > 13, 1000, 1)[:, None]})
    )
    assert not any(
        "charger" in text
        for text in listening.alarms_at(site.timeline.day_start(FIRST + 14) - HOUR).values()
    )
    alarms = listening.alarms_at(site.timeline.day_start(FIRST + 15) + 12 * HOUR)
    assert any("charger_kw sits out" in text and "now in W" in text for text in alarms.values()), (
        alarms
    )
    assert_allclose(listening.engine.memory.library.days[FIRST + 5].power, home[5], atol=1e-5)
    forecast = listening.engine.forecast()
    assert_allclose(forecast.value_kw[forecast.tomorrow], HOME, atol=0.15)


@pytest.mark.parametrize("name", ["load", "power", "Car", "temp_air", "car_kw", "a.b", "x" * 33])
def test_a_part_needs_a_name_of_its_own(name):
    with pytest.raises(SiteError, match="names its parts"):
        SITE.replacing("meter", includes=[name])
    with pytest.raises(SiteError, match='of a plant can be "battery" and "load"'):
        make_site().replacing("meter", includes=["charger"])
