import json
import time

import pytest

from dayahead.daemon.health.status import online_status
from dayahead.daemon.sinks.status_file import STATUS_FILE, StatusFile
from dayahead.daemon.snapshot import Snapshot, offline_status
from tests.support.ingest import IntakeOf
from tests.support.sites import make_engine, make_site

SITE = make_site()
EMPTY = Snapshot(SITE)


def snapshot(readings=1, alarms=None, **more):
    intake = IntakeOf(make_engine(SITE))
    intake.accepted["meter"] = readings
    return EMPTY.replacing(status=online_status(intake.engine, None, intake, alarms or {}) | more)


@pytest.mark.parametrize("text", ["", "ä" * 5000])
def test_a_routine_status_is_whole_in_the_same_file_and_any_other_in_a_new_one(tmp_path, text):
    sink, first = StatusFile(SITE, tmp_path), snapshot(last_rejection="of middling length")
    sink.deliver(first, EMPTY)
    with sink.path.open() as held:
        sink.deliver(routine := snapshot(2, last_rejection=text), first)
        assert json.load(held)["last_rejection"] == text
        sink.deliver(EMPTY.replacing(status=offline_status(SITE)), routine)
        held.seek(0)
        assert json.load(held)["last_rejection"] == text
    assert json.loads(sink.path.read_text()) == offline_status(SITE)


def test_a_routine_status_brings_back_a_file_that_was_removed(tmp_path):
    StatusFile(SITE, tmp_path).deliver(snapshot(2), snapshot(1))
    assert [path.name for path in tmp_path.iterdir()] == [STATUS_FILE]


@pytest.mark.parametrize(
    ("news", "due_after"),
    [({"readings": 5}, 1), ({"readings": 61}, 180), ({"readings": 61, "alarms": {"x": "y"}}, 1)],
    ids=["a slow meter", "a fast meter", "a fast meter and an alarm"],
)
def test_only_a_routine_status_beside_a_fast_meter_waits(tmp_path, monkeypatch, news, due_after):
    sink, old, new, now = StatusFile(SITE, tmp_path), snapshot(), snapshot(**news), 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    sink.deliver(old, EMPTY)
    while not sink.is_due(new, old):
        now += 1
    assert now == due_after
