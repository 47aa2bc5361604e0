import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.series import key_of
from dayahead.facts import WeatherRun
from dayahead.kinds import kind_of
from dayahead.slots.runs import RunBook
from dayahead.slots.streams import Streams
from tests.support.sites import day, make_site

nan = np.nan


def means(readings, count=3, name="power_kw", until=np.inf, on_change=False):
    streams = Streams(make_site(15).replacing("meter", on_change=on_change))
    for minute, value in readings:
        streams[key_of(name)].add(minute * 60, value)
    found, parts = streams.means(np.arange(count) * 900, min(until, count * 15) * 60)
    return next(iter((found | parts).values()), np.full(count, nan))


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        pytest.param([(0, 1), (15, 2), (30, 3)], [1, 2, 3], id="one a slot"),
        pytest.param([(0, 0), (10, 90), (15, 1), (30, 1)], [30, 1, 1], id="weighed by time"),
        pytest.param([(0, 0), (14, 15), (14.5, 15), (15, 0), (30, 0)], [1, 0, 0], id="a burst"),
        pytest.param([(0, 1), (30, 3)], [1, nan, 3], id="a gap is missing, not zero"),
        pytest.param([(m, 4) for m in range(14)], [4, nan, nan], id="a fast meter goes silent"),
        pytest.param([(-60, 5), (-30, 5), (0, 1), (30, 3)], [1, 1, 3], id="slower than the step"),
        pytest.param([(0, 1), (0, 7), (15, 2), (30, 3)], [7, 2, 3], id="a correction"),
    ],
)
def test_slot_means(readings, expected):
    assert_allclose(means(readings), expected)


def test_a_slot_is_unknown_until_it_ends():
    assert_array_equal(means([(0, 1), (15, 2), (29, 2)], until=29.5), [1, nan, nan])


def test_a_meter_that_publishes_on_change_is_not_silent():
    readings = [(0, 1), (1, 4), (2, 4.0001)]
    assert_allclose(means(readings, on_change=True), [3.8, 4, 4], atol=1e-3)
    assert np.isnan(means(readings)).all()


@pytest.mark.parametrize(
    ("kwh", "expected"),
    [
        pytest.param([10, 15, 25, 25], [20, 40, 0], id="plain"),
        pytest.param([500, 505, 0, 10], [20, nan, 40], id="reset"),
        pytest.param([4294960, 4294965, 2.704, 7.704], [20, 20, 20], id="32 bits of Wh roll over"),
        pytest.param([500, 0, 510, 515], [nan, nan, 20], id="a zero while it restarts"),
    ],
)
def test_counters(kwh, expected):
    assert_allclose(
        means(zip((0, 15, 30, 45), kwh, strict=True), name="energy_kwh"), expected, atol=1e-6
    )


def test_wind_direction_averages_across_north():
    assert means([(0, 350), (7.5, 30), (15, 0)], name="wind_direction")[0] == pytest.approx(10)


@given(st.dictionaries(st.integers(0, 44), st.floats(0, 100), min_size=1), st.randoms())
def test_order_and_repeats_make_no_difference(readings, random):
    ordered = sorted(readings.items())
    jumbled = random.sample(ordered * 2, 2 * len(ordered))
    found = means(jumbled)
    assert_array_equal(found, means(ordered))
    assert not (found > max(readings.values()) + 1e-9).any()


@pytest.fixture
def kind():
    return kind_of(make_site(15))


def book(kind, *runs):
    runs_book = RunBook(kind.timeline, kind.physics.clear_sky)
    for issued, times, values in runs:
        runs_book.add(WeatherRun(issued=issued, times=np.array(times), values=values))
    return runs_book


def test_newest_run_speaks_from_the_moment_it_is_issued(kind):
    slots = np.array([0, 900, 1800])
    runs = book(kind, (-20, slots, {"x": [1, 1, 1]}), (-10, slots, {"x": [2, nan, 2]}))
    assert runs.as_of(-21, slots) == {}
    assert_array_equal(runs.as_of(-11, slots)["x"], [1, 1, 1])
    assert_array_equal(runs.as_of(-10, slots)["x"], [2, 1, 2])


def test_messages_with_one_issue_time_are_one_run(kind):
    runs = book(kind, (0, [0, 900], {"a": [1, 2]}), (0, [900, 1800], {"b": [3, 4]}))
    weather = runs.as_of(0, np.array([0, 900, 1800]))
    assert_array_equal([weather["a"], weather["b"]], [[1, 2, nan], [nan, 3, 4]])


def test_missing_rows_of_a_run_stay_missing(kind):
    runs = book(kind, (0, [0, 900, 4500, 5400], {"x": [1, 2, 3, 4]}))
    assert_array_equal(runs.as_of(0, np.arange(8) * 900)["x"], [1, 2, nan, nan, nan, 3, 4, nan])


@pytest.mark.parametrize("hours", [1, 3])
def test_coarse_irradiance_follows_the_sun_and_rain_keeps_its_sum(kind, hours):
    slots = kind.timeline.slots(day("2024-05-01"))
    truth = 0.6 * kind.physics.clear_sky("ghi", slots)
    values = {
        "ghi": truth.reshape(-1, 4 * hours).mean(axis=1),
        "precipitation": np.ones(24 // hours),
    }
    weather = book(kind, (int(slots[0]), slots[:: 4 * hours], values)).as_of(slots[0], slots)
    assert_allclose(weather["ghi"], truth, atol=0.01)
    assert weather["precipitation"].sum() == pytest.approx(24 / hours)
