"""No jump and no stray stamp closes days, expires history or spoils learning."""

import json
from types import SimpleNamespace

import pytest
from numpy.testing import assert_array_equal

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.daemon.ingest import clocks
from tests.support.ingest import IntakeOf
from tests.support.sites import at, day, make_engine, make_history, make_site

SITE = make_site()
START = SITE.timeline.day_start(day("2024-06-01"))
METER = make_history(SITE, "2024-06-01", 8).meter
NOON = START + 5 * DAY + 12 * HOUR


def lived(monkeypatch, clock, wall=lambda now: now, strays=(), stamped=True):
    """Eight days, by the minute, on a system clock that reads `wall`."""
    true = SimpleNamespace(now=START)
    monkeypatch.setattr(
        clocks,
        "time",
        SimpleNamespace(time=lambda: wall(true.now), monotonic=lambda: true.now - START),
    )
    engine, issued = make_engine(SITE), []
    intake = IntakeOf(engine, clock(engine) if clock is clocks.SystemClock else clock())
    for stamp, power in zip(METER.times, METER.values, strict=True):
        for true.now in range(int(stamp), int(stamp) + HOUR, 60):
            issued += intake.tick(settled=True)
            if true.now == stamp:
                times = [stamp, *(strays if stamp == NOON else ())]
                for time in times:
                    payload = {"time": iso_time(time), "power_kw": power} if stamped else power
                    intake.send(SITE.topics["meter"], json.dumps(payload).encode())
    return intake.engine, [forecast.day_ahead_payload() for forecast in issued]


def assert_same(one, other):
    assert one[1] == other[1]
    assert one[0].learning.labels == other[0].learning.labels
    assert_array_equal(one[0].learning.centroids.shapes, other[0].learning.centroids.shapes)
    assert one[0].memory.sealed_day == other[0].memory.sealed_day


@pytest.mark.parametrize("clock", [clocks.DataClock, clocks.SystemClock])
@pytest.mark.parametrize(
    "strays",
    [[5], [at("2091-01-01T00:00Z")], [NOON + 3 * DAY], [NOON + 900 * DAY + s for s in range(5)]],
)
def test_stray_stamps(monkeypatch, clock, strays):
    assert_same(lived(monkeypatch, clock), lived(monkeypatch, clock, strays=strays))


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("wrong", [0, at("2091-01-01T00:00Z"), NOON + 40 * DAY, NOON - 40 * DAY])
def test_a_passing_jump(monkeypatch, wrong, stamped):
    def wall(now):
        return wrong if NOON - 600 <= now < NOON + 1200 else now

    steady = lived(monkeypatch, clocks.SystemClock, stamped=stamped)
    assert_same(steady, lived(monkeypatch, clocks.SystemClock, wall, stamped=stamped))


def test_booted_in_1970_it_follows_the_meter_until_the_clock_is_set(monkeypatch):
    found = lived(monkeypatch, clocks.SystemClock, lambda now: now - START * (now < NOON))
    assert_same(lived(monkeypatch, clocks.SystemClock), found)


@pytest.mark.parametrize("off", [-3 * DAY, 3000 * DAY])
def test_booted_on_a_wrong_but_likely_date_it_loses_no_day(monkeypatch, off):
    engine, issued = lived(
        monkeypatch, clocks.SystemClock, lambda now: now + off * (now < START + 11 * HOUR)
    )
    steady, _ = lived(monkeypatch, clocks.SystemClock)
    assert engine.learning.labels == steady.learning.labels
    assert json.loads(issued[-1])["issued"] == "2024-06-08T08:00:00Z"


def test_a_missed_issue_is_made_up_and_marked_late(monkeypatch):
    asleep = lived(
        monkeypatch,
        clocks.SystemClock,
        lambda now: now + 5 * HOUR * (now > NOON - 4 * HOUR),
        stamped=False,
    )
    messages = [json.loads(payload) for payload in asleep[1]]
    assert [message["late"] for message in messages] == [False] * 5 + [True] + [False] * 2
    assert messages[5]["issued"].startswith("2024-06-06T11:0")


def test_a_stray_first_stamp_does_not_hold_the_data_clock():
    clock, engine = clocks.DataClock(), make_engine(SITE)
    for stamp in (START + 900 * DAY, *METER.times[:30]):
        clock.add_meter(engine, SeriesKey("power_kw"), stamp, 1.0)
    assert clock.now(engine) == METER.times[29]
    assert list(engine.issues) == [day("2024-06-01")]


def test_a_clock_that_is_set_to_where_the_stamps_already_were_is_believed_at_once(monkeypatch):
    clock = SimpleNamespace(time=lambda: NOON - 3 * DAY, monotonic=lambda: 0)
    monkeypatch.setattr(clocks, "time", clock)
    intake = IntakeOf(engine := make_engine(SITE), clocks.SystemClock(engine))
    for stamp in map(iso_time, range(NOON - 3, NOON)):
        intake.send(SITE.topics["meter"], json.dumps({"time": stamp, "power_kw": 1}).encode())
    clock.time = lambda: NOON
    intake.tick(settled=True)
    assert (intake.engine.now, intake.clock.problem) == (NOON, None)


def test_a_jump_between_two_looks_at_the_clock_is_not_believed(monkeypatch):
    looks = iter([NOON, NOON])
    clock = SimpleNamespace(time=lambda: next(looks, NOON + 40 * DAY), monotonic=lambda: 0)
    monkeypatch.setattr(clocks, "time", clock)
    judge = clocks.SystemClock(engine := make_engine(SITE))
    for _ in range(3):
        judge.tick(engine, settled=True)
    assert engine.now == NOON
