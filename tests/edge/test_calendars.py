"""Calendars of outages and limits: what they add up to, and what is learned under them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead import outputs
from dayahead.basics.errors import SiteError
from dayahead.daemon.health.status import online_status
from dayahead.facts import Period
from dayahead.outputs.figures import key_figures
from dayahead.plant.calendars import MOST_CALENDARS
from dayahead.plant.course import Course
from tests.support.blocks import DECLARED, Blocks
from tests.support.wire import assert_valid

TOMORROW = (7, 0), (8, 0)


@pytest.fixture(params=["learned", "declared", "declared and metered"])
def plant(request, tmp_path):
    parts = {} if request.param == "learned" else {"parts": DECLARED}
    tables = {"outputs": dict.fromkeys(("plc", "evcc", "emhass", "home_assistant"), True)}
    return Blocks(request.param != "declared", 60, tmp_path, tables, **parts).live_until(6)


def test_a_curtailment_notice_leaves_the_maintenance(plant):
    plant.declare("maintenance", plant.period(*TOMORROW, part="block3", available=0))
    plant.declare("", plant.period(*TOMORROW, limit_kw=40))
    plant.declare("grid", plant.period(*TOMORROW, limit_kw=50))
    plant.restart()
    assert plant.tomorrow() == pytest.approx(0.75)
    assert max(plant.payload()["expected_export"][24:]) == 40
    plant.send("schedule", "")
    assert max(plant.payload()["expected_export"][24:]) == 50
    plant.send("schedule/maintenance", "")
    assert plant.tomorrow() == 1
    status = online_status(plant.engine, plant.engine.forecast(), plant.intake, {})
    assert_valid(status, "status")
    assert [*status["calendars"]] == ["grid"]


@pytest.mark.parametrize(
    ("one", "other", "left"),
    [
        ({"available": 0.75}, {"available": 0.75}, 0.5),
        ({"available": 0.25}, {"available": 0.25}, 0),
        ({"part": "block3"}, {"part": "block1", "available": 0.5}, 0.625),
        ({"part": "block3"}, {"part": "block3", "available": 0.5}, 0.75),
        ({"part": "block3"}, {"available": 0.9}, 0.65),
    ],
)
@pytest.mark.parametrize("apart", [True, False])
def test_losses_of_different_parts_add_up(plant, one, other, left, apart):
    periods = [plant.period(*TOMORROW, **each) for each in (one, other)]
    for name, some in {"a": periods[:1], "b": periods[1:]}.items() if apart else [("", periods)]:
        plant.declare(name, *some)
    assert plant.tomorrow() == pytest.approx(left, abs=1e-6)


def test_a_limit_on_one_part_cuts_only_what_that_part_makes(plant):
    plant.declare("a", plant.period(*TOMORROW, part="block1", limit_kw=5))
    message = plant.payload()
    value = np.array(message["value"][24:])
    assert_allclose(
        message["expected_export"][24:], 0.75 * value + np.minimum(value / 4, 5), atol=1e-3
    )
    plant.declare("b", plant.period(*TOMORROW, part="block1"))
    assert plant.tomorrow("expected_export") == pytest.approx(0.75)


@pytest.mark.parametrize("part", ["block9", "plant", "block"])
def test_an_unknown_part_is_refused_by_name_and_what_was_in_force_stays(plant, part):
    sound = plant.period(*TOMORROW, part="block3")
    plant.declare("works", sound)
    plant.declare("works", sound, plant.period(*TOMORROW, part=part, available=0))
    assert plant.intake.rejected == {"schedule": 1}
    plant.restart()
    assert plant.tomorrow() == pytest.approx(0.75)
    assert f"schedule/works was refused: there is no part '{part}'" in plant.alarms()["schedule"]
    assert "block4" in plant.alarms()["schedule"]
    plant.declare("works", sound)
    assert "schedule" not in plant.alarms()


@pytest.mark.parametrize(
    ("keys", "left", "said"),
    [
        ({"availability": 0.5}, 1, "was refused"),
        (
            {"availability": 0.5, "limit_kw": 200},
            1,
            "'availability' is ignored (did you mean available?)",
        ),
        ({"available": 0.5, "limit_mw": 2}, 0.5, "(did you mean limit_kw?)"),
        ({"available": 0.5, "Parts": "block1"}, 0.5, "(did you mean part?)"),
        (
            {"available": 0.5, "note": "x", "id": 4, "reason": "", "started_by": "", "port": 1},
            0.5,
            "",
        ),
    ],
)
def test_an_unknown_key_is_accepted_and_a_misspelt_one_is_an_alarm(keys, left, said):
    plant = Blocks(metered=False).live_until(0, 1)
    plant.declare("", plant.period((1, 0), (2, 0), **keys))
    assert plant.tomorrow() == pytest.approx(left)
    assert said in plant.alarms()["schedule"] if said else "schedule" not in plant.alarms()


@pytest.mark.parametrize("how", ["by name", "by share", "and live"])
def test_maintenance_counts_once_in_the_next_hours_and_is_not_learned(plant, how):
    span, whole = ((6, 7), (6, 18)), Blocks(metered=False).live_until(6, 12).payload()["value"]
    named = [plant.period(*span, part=part) for part in ("block1", "block2")]
    plant.declare("works", *([plant.period(*span, available=0.5)] if how == "by share" else named))
    plant.live_until(6, 7).running |= {"block1": 0, "block2": 0}
    plant.send("availability", "0.5" if how == "and live" else "1")
    message = plant.live_until(6, 12).payload()
    assert_allclose(message["expected_export"][:6], np.divide(whole[:6], 2), rtol=1e-3)
    assert not plant.alarms()
    # The work ends early, and the calendar is cleared.
    plant.live_until(6, 14).running |= {"block1": 1, "block2": 1}
    plant.send("schedule/works", "")
    plant.send("availability", "1")
    plant.restart()
    assert_allclose(plant.live_until(7, 1).learned(6), plant.whole_kw(6), rtol=1e-4)


@pytest.mark.parametrize("keys", [{"part": "block3"}, {"available": 0.75}])
def test_a_silent_block_that_is_declared_is_made_up_for_once(keys):
    plant = Blocks().live_until(6)
    plant.declare("", plant.period((6, 0), (30, 0), **keys))
    plant.running["block3"] = None
    for days in (6, 22):
        forecast = plant.live_until(days, 18).engine.forecast()
        peak_kw = plant.whole_kw(days).max()
        assert key_figures(forecast)["peak_today_kw"] == pytest.approx(0.75 * peak_kw, rel=1e-3)
        assert_allclose(plant.learned(days - 1), plant.whole_kw(days - 1), rtol=1e-4)
        assert not plant.alarms()
    # It has been silent for weeks by now, and the broker sends the calendar again.
    plant.declare("", plant.period((6, 0), (30, 0), **keys))
    assert plant.tomorrow() == pytest.approx(0.75)
    assert not plant.intake.rejected
    if "part" in keys:
        plant.declare("more", plant.period((23, 0), (24, 0), part="block1"))
        assert plant.tomorrow() == pytest.approx(0.5)


def test_an_outage_that_is_declared_afterwards_mends_yesterday():
    plant = Blocks(metered=False).live_until(6)
    plant.running["block1"] = 0
    plant.live_until(7).running["block1"] = 1
    plant.live_until(7, 9).declare("late", plant.period((6, 0), (7, 0), available=0.75))
    assert_allclose(plant.live_until(7, 10).learned(6), plant.whole_kw(6), rtol=1e-4)


@pytest.mark.parametrize("keys", [{"part": "block3"}, {"available": 0.5}, {"limit_kw": 20}])
def test_a_calendar_that_the_readings_contradict_is_an_alarm_and_bends_nothing(plant, keys):
    plant.live_until(12).declare("works", plant.period((12, 9), (12, 17), **keys))
    assert "schedule/works has a" in plant.live_until(12, 12).alarms()["schedule"]
    assert "schedule" not in plant.live_until(12, 17).alarms()
    assert_allclose(plant.live_until(13, 1).learned(12), plant.whole_kw(12), rtol=1e-4)


def test_those_who_plan_get_the_output_and_the_plc_the_export_too(plant):
    plant.declare(
        "", plant.period((6, 0), (8, 0), part="block1"), plant.period(*TOMORROW, limit_kw=40)
    )
    plant.running["block1"] = 0
    forecast = plant.live_until(6, 12).engine.forecast()
    sent = {
        t.removeprefix("dayahead/test/"): json.loads(p) for t, p in outputs.translations(forecast)
    }
    output_w = 750 * forecast.value_kw
    assert_allclose([slot["value"] for slot in sent["evcc"]], output_w, atol=0.01)
    assert_allclose([*sent["emhass"]["pv_power_forecast"].values()][:-1], output_w, atol=0.1)
    low = next(iter(sent["emhass"]["pv_power_forecast_p10"].values()))
    assert low == pytest.approx(750 * forecast.percentiles_kw[0, 9], abs=0.1)
    for kw in (sent["plc/power_now_kw"], sent["plc/next/0"], sent["plc/export/power_now_kw"]):
        assert (
            kw
            == sent["home-assistant/state"]["power_now_kw"]
            == pytest.approx(output_w[0] / 1000, abs=1e-3)
        )
    assert sent["plc/energy_today_kwh"] == pytest.approx(0.75 * plant.whole_kw(6).sum(), rel=0.03)
    assert sent["plc/peak_tomorrow_kw"] > sent["plc/export/peak_tomorrow_kw"] == 40
    assert [*sent][-1] == "plc/issued"


def test_a_change_that_makes_the_day_ahead_stale_says_by_how_much(plant):
    plant.live_until(6, 11).declare("small", plant.period((7, 6), (7, 8), part="block1"))
    assert "day_ahead" not in plant.alarms()
    plant.declare("small", plant.period(*TOMORROW, part="block1"))
    plant.restart()
    assert "is stale by 25%: its export of" in plant.alarms()["day_ahead"]
    plant.engine.reissue()
    assert "day_ahead" not in plant.alarms()
    plant.send("schedule/small", "")
    assert "is stale by 33%" in plant.alarms()["day_ahead"]


def test_calendars_are_bounded_and_those_that_are_over_make_room(tmp_path):
    plant = Blocks(metered=False, folder=tmp_path).live_until(0, 1)
    for number in range(MOST_CALENDARS + 1):
        periods = [plant.period((0, 2), (0, 3), limit_kw=5)]
        plant.send(f"schedule/n{number}", {"periods": periods}, old=True)
    assert "n200 was refused: a site can have at most 200" in plant.alarms()["schedule"]
    plant.send("schedule/n200", "")
    plant.live_until(5).restart()
    assert not plant.engine.memory.plant.calendars


def test_a_calendar_that_is_sent_again_is_no_news(plant):
    periods = [
        plant.period((5, 12), (6, 9), part="block1"),
        plant.period((6, 0), (7, 0), limit_kw=90),
    ]
    plant.declare("works", *periods)
    plant.live_until(6, 3).restart()
    version = plant.engine.version
    plant.declare("works", *periods)
    assert plant.engine.version == version


@pytest.mark.parametrize(
    ("parts", "said"),
    [(DECLARED[:3], "add up to 75 kW"), ([*DECLARED[:3], DECLARED[0]], "two parts")],
)
def test_declared_parts_must_make_the_plant(parts, said):
    with pytest.raises(SiteError, match=said):
        Blocks().site.replacing("site", parts=parts)


@given(
    st.lists(
        st.tuples(
            *[st.integers(-20, 80)] * 2,
            st.sampled_from([0.5, 0.9, 1]),
            st.none() | st.integers(0, 9),
        ),
        max_size=30,
    )
)
def test_periods_that_start_and_end_anywhere_count_minute_by_minute(drawn):
    periods = [
        Period(start=60 * a, end=60 * b, available=s, limit_kw=kw) for a, b, s, kw in drawn if a < b
    ]
    whole_kw, minutes = np.array([[9.0], [4.0], [7.0], [0.0]]), []
    for minute in range(60):
        now = [each for each in periods if each.start <= 60 * minute < each.end]
        kw = whole_kw[minute // 15, 0] * max(1 - sum(1 - each.available for each in now), 0)
        minutes.append(min([kw, 8, *(each.limit_kw for each in now if each.limit_kw is not None)]))
    found = Course(periods, np.arange(4) * 900, 900, 8).export(whole_kw)[:, 0]
    assert_allclose(found, np.reshape(minutes, (4, 15)).mean(axis=1), atol=1e-9)
