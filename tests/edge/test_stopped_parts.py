"""A part that stops while its siblings produce, and every mix of the ways to tell of a loss."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead.daemon.health.alarms import input_alarms
from dayahead.kinds import kind_of
from tests.support.blocks import BLOCKS, DECLARED, FIRST, Blocks
from tests.support.kinds import make_site_of
from tests.support.sites import make_engine, make_site


@pytest.mark.parametrize("step", [15, 60])
def test_it_is_named_counts_as_out_and_is_not_learned_as_weather(step, tmp_path):
    plant = Blocks(step=step, folder=tmp_path).live_until(2, 10)
    plant.running["block3"] = 0
    assert (
        "no output from plant/block3/power since 2024-06-03T08:00"
        in plant.live_until(2, 11).alarms()["part"]
    )
    hour = 60 // step
    assert_allclose(plant.share()[[0, 4 * hour - 1, 4 * hour]], [0.75, 0.75, 1], rtol=1e-4)
    assert plant.tomorrow() == 1
    for days in range(3, 8):
        plant.live_until(days, 2).restart()
        assert "since 2024-06-03T08:00" in plant.alarms()["part"]
        assert_allclose(plant.learned(days - 1), plant.whole_kw(days - 1), rtol=1e-4, atol=0.1)
    assert plant.tomorrow() == pytest.approx(0.75)
    plant.live_until(7, 12).running["block3"] = 1
    assert "part" not in plant.live_until(7, 13).alarms()
    assert plant.tomorrow() == 1


def test_a_declared_part_is_judged_from_the_first_day_and_goes_by_its_name():
    plant = Blocks(parts=DECLARED)
    plant.running["block2"] = 0
    assert "from block2 (plant/block2/power)" in plant.live_until(0, 13).alarms()["part"]
    assert "25% of the plant" in plant.alarms()["part"]


def test_work_that_ends_in_the_dark_leaves_no_alarm_and_work_that_overruns_does():
    plant = Blocks().live_until(2)
    plant.declare("", plant.period((2, 0), (2, 23), part="block1"))
    plant.running["block1"] = 0
    assert not plant.live_until(3, 3).alarms()
    assert plant.tomorrow() == 1
    assert "block1" in plant.live_until(3, 9).alarms()["part"]


def test_a_block_that_is_switched_off_to_keep_a_limit_is_no_fault():
    plant = Blocks().live_until(2, 10)
    plant.send("limit", "40")
    plant.limit_kw, plant.running["block1"] = 40, 0
    assert not plant.live_until(2, 14).alarms()


@pytest.mark.parametrize("then", ["a dark day", "a newcomer"])
def test_a_part_that_makes_nothing_keeps_its_size(then):
    plant = Blocks().live_until(2)
    plant.running["block3"], plant.strength = 0, 0.05 if then == "a dark day" else 1
    for hour in range(24 * (then == "a newcomer")):
        kw = plant.whole_kw(2)[hour] / 4
        plant.engine.add_reading("power_kw@plant/block5/power", plant.at(2, hour), kw)
    plant.live_until(3).strength = 1
    share = "25%" if then == "a dark day" else "20%"
    assert f"That is {share} of the plant" in plant.live_until(3, 12).alarms()["part"]


def test_a_part_under_a_limit_of_its_own_keeps_its_size():
    plant = Blocks().live_until(2)
    plant.declare("", plant.period((2, 0), (5, 0), part="block3", limit_kw=5))
    for hour in range(48):
        plant.running["block3"] = min(20 / max(plant.whole_kw(2 + hour // 24)[hour % 24], 1e-9), 1)
        plant.live_until(2, hour + 1)
    assert_allclose([*plant.engine.forecast().plant.sizes.values()], 0.25, atol=0.005)


def test_one_that_stops_while_the_plant_is_at_its_standing_cap_is_named():
    plant = Blocks(export_limit_kw=30.0)
    plant.limit_kw = 30
    plant.live_until(2, 10).running["block3"] = 0
    assert "block3" in plant.live_until(2, 12).alarms()["part"]


def test_a_stop_that_the_topic_tells_of_is_no_alarm_and_adds_to_planned_work():
    plant = Blocks().live_until(2, 7)
    plant.declare("", plant.period((3, 0), (4, 0), part="block3"))
    plant.send("availability", "0.75")
    plant.running["block1"] = 0
    assert "part" not in plant.live_until(2, 12).alarms()
    assert plant.tomorrow() == pytest.approx(0.5)
    # It is mended after dark.
    plant.live_until(2, 22).send("availability", "1")
    assert plant.tomorrow() == pytest.approx(0.75)
    assert "part" not in plant.live_until(3, 2).alarms()


def alarms_by_slot(site, days, readings):
    engine, found = make_engine(site), []
    for today in range(FIRST, FIRST + days):
        parts = readings(today)
        for slot, time in enumerate(site.timeline.slots(today).tolist()):
            for name, kw in parts.items():
                engine.add_reading(f"power_kw@{name}", time, kw[slot])
            engine.jump(time + site.timeline.step)
            found.append(bool(engine.memory.outlook(engine.now).stops))
    return found, engine


@pytest.mark.parametrize("diffuse", [True, False], ids=["real", "no diffuse light"])
def test_parts_that_face_different_ways_are_no_faults(diffuse):
    site = make_site(30, {"self_training": False})
    roofs = {
        name: kind_of(make_site(30, tilt=45, azimuth=a)).physics
        for name, a in (("e", 90), ("w", 270))
    }

    def readings(today):
        made = {name: 50 * physics.clear(today) for name, physics in roofs.items()}
        return made if diffuse else {name: np.maximum(kw - 6, 0) for name, kw in made.items()}

    found, engine = alarms_by_slot(site, 4, readings)
    assert not any(found)
    assert_allclose(
        engine.memory.library.days[FIRST + 3].record.power_kw,
        sum(readings(FIRST + 3).values()),
        rtol=1e-5,
    )


@pytest.mark.parametrize(("kind", "stops"), [("wind", True), ("load", False)])
def test_a_turbine_can_stop_and_a_loads_phase_may_rest(kind, stops):
    site = make_site_of(kind)
    count, size = len(site.timeline.slots(FIRST)), site.site.capacity_kw or 10
    level = size * (0.2 + 0.05 * np.sin(np.arange(count)))
    found, engine = alarms_by_slot(
        site, 2, lambda today: {"a": level, "b": level * (today == FIRST)}
    )
    assert found[-1] == stops == ("part" in input_alarms(engine, engine.forecast(), 0))


# What becomes of a block, and who tells of it.
FATES = st.tuples(
    st.sampled_from(["works", "reads zero", "is silent and out", "is silent and works"]),
    st.sets(st.sampled_from(["by name", "by name again", "by share"]), max_size=2).filter(
        lambda told: "by share" not in told or len(told) == 1
    ),
)


@settings(max_examples=40)
@given(st.tuples(FATES, FATES), st.booleans(), st.booleans(), st.integers(7, 12), st.integers(1, 4))
def test_any_mix_counts_each_loss_once_and_survives_a_restart(fates, live, declared, hour, until):
    out = [
        name
        for name, (fate, _) in zip(BLOCKS, fates, strict=False)
        if fate in ("reads zero", "is silent and out")
    ]
    with TemporaryDirectory() as folder:
        plant = Blocks(folder=Path(folder), **{"parts": DECLARED} if declared else {}).live_until(
            1, hour
        )
        for name, (fate, told) in zip(BLOCKS, fates, strict=False):
            plant.running[name] = {"works": 1, "reads zero": 0}.get(fate)
            # Nothing but a word can tell a silent part that is out from one that works.
            told = (
                (told or ["by name"] * (fate == "is silent and out" and not live))
                if name in out
                else ()
            )
            for how in told:
                keys = {"available": 0.75} if how == "by share" else {"part": name}
                plant.declare(f"{name} {how}", plant.period((1, hour), (3, 0), **keys))
        left = 1 - len(out) / 4
        if live:
            plant.send("availability", str(left))
        before = plant.live_until(1, hour + until).payload(), plant.alarms()
        plant.restart()
        assert (plant.payload(), plant.alarms()) == before
        assert_allclose(plant.share()[:3], left, atol=1e-4)
        assert plant.payload()["value"][0] == pytest.approx(
            plant.whole_kw(1)[hour + until], rel=0.15
        )
        assert_allclose(plant.live_until(2, 1).learned(1), plant.whole_kw(1), rtol=1e-4, atol=0.1)
