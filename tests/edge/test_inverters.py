"""Several inverters sum to one plant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.daemon.health.alarms import input_alarms
from dayahead.engine import Engine, Model
from dayahead.store.opening import open_store
from tests.support.sites import day, make_engine, make_site

SITE, FIRST = make_site(), day("2024-06-01")


def live_through(engine, today, shares, silent=lambda source, hour: False):
    """Returns what the plant really made."""
    power = 60 * engine.model.kind.physics.clear(today)
    for hour, time in enumerate(SITE.timeline.slots(today).tolist()):
        for source, share in shares.items():
            if not silent(source, hour):
                engine.add_reading(f"power_kw@{source}", time, share * power[hour])
        engine.advance(time)
    engine.advance(SITE.timeline.day_start(today + 1))
    return power


def learned(engine, today):
    return engine.memory.library.days[today].record.power_kw


def test_a_silent_inverter_is_no_drop_even_for_days_and_across_a_restart(tmp_path):
    engine, shares = make_engine(SITE), {"a": 0.5, "b": 0.3, "c": 0.2}
    power = live_through(engine, FIRST, shares, lambda source, hour: source == "b" and hour > 12)
    assert_allclose(learned(engine, FIRST), power, rtol=1e-5)
    for today in range(FIRST + 1, FIRST + 6):
        with open_store(tmp_path, SITE, write=True) as store:
            store.save(engine.drain())
            engine = Engine(SITE, Model.untrained(SITE), [store.load("cold-start")])
        power = live_through(engine, today, shares, lambda source, _: source == "b")
        assert_allclose(learned(engine, today), power, rtol=1e-5)
    assert "no reading from b" in input_alarms(engine, engine.forecast(), 0)["meter"]


def test_with_most_of_the_plant_silent_the_slot_is_missing():
    engine = make_engine(SITE)
    live_through(
        engine, FIRST, {"a": 0.8, "b": 0.2}, lambda source, hour: source == "a" and hour == 12
    )
    assert np.flatnonzero(np.isnan(learned(engine, FIRST))).tolist() == [12]


@pytest.mark.parametrize("after", [{"a": 0.5, "new": 0.5}, {"whole": 1.0}])
def test_a_replaced_inverter_is_not_counted_twice(after):
    engine = make_engine(SITE)
    live_through(engine, FIRST, {"a": 0.5, "b": 0.5})
    assert_allclose(live_through(engine, FIRST + 1, after), learned(engine, FIRST + 1), rtol=1e-5)
