"""Gates, their issues, and the files of those."""

import csv
import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead.basics.timeline import DAY, HOUR
from dayahead.daemon.health.nominations import gate_alarm
from dayahead.daemon.reporter import Reporter
from dayahead.daemon.sinks.nominations import NominationFiles, NominationTopics
from dayahead.daemon.snapshot import Snapshot
from dayahead.engine import Engine, Model
from dayahead.facts import Issue, Period, Schedule
from dayahead.facts.nominations import Nomination
from dayahead.nomination.earlier import nomination_of_issue
from dayahead.site import load_site
from dayahead.store.opening import open_store
from dayahead.store.upkeep import apply_retention
from dayahead_trainer.history import load_history
from dayahead_trainer.replay import Replay
from tests.support.nominations import BANDS, GATES, RULE, Controller
from tests.support.sites import altered_from, at, day, make_engine, make_history, make_site
from tests.support.stores import live

EARLY = {"name": "early", "at": "06:00"}
REVISION = {"name": "revision", "every_minutes": 90, "notice_minutes": 60}
RELEASED = Path(__file__).resolve().parents[2] / "models/state-0.2.0"


def site_with(step=15, **keys):
    return make_site(step).replacing("nomination", **{"unit": "kW"} | keys)


def issues_of(engine, *moments):
    for moment in moments:
        engine.advance(at(moment) if isinstance(moment, str) else moment)
    return [fact for fact in engine.drain() if isinstance(fact, Nomination)]


def clock(moment):
    return f"{datetime.fromtimestamp(moment, make_site().timeline.zone):%d %H:%M}"


def spans(issues):
    return [(i.gate, clock(i.issued), clock(i.start), len(i.times), i.number) for i in issues]


def test_each_gate_covers_its_slots_and_each_days_issues_are_numbered():
    engine = make_engine(site_with(gates=[EARLY, REVISION | {"at": "21:00", "until": "23:59"}]))
    found = issues_of(engine, "2024-06-03T00:00+02:00", "2024-06-04T21:10+02:00")
    assert spans(found) == [
        ("early", "03 06:00", "04 00:00", 96, 1),
        ("day-ahead", "03 10:00", "04 00:00", 96, 2),
        ("revision", "03 21:00", "03 22:00", 8, 1),
        ("revision", "03 22:30", "03 23:30", 2, 2),
        ("early", "04 06:00", "05 00:00", 96, 1),
        ("day-ahead", "04 10:00", "05 00:00", 96, 2),
        ("revision", "04 21:00", "04 22:00", 8, 3),
    ]
    assert not any(each.late for each in found)


@pytest.mark.parametrize(
    ("gate", "keys", "start", "slots"),
    [
        ({"at": "11:05", "covers": "today", "notice_minutes": 45}, {}, "03 12:00", 48),
        ({"at": "11:05", "covers": "today"}, {"step_minutes": 60}, "03 12:00", 48),
        ({"at": "11:00", "covers": "today", "hours": 4.0}, {}, "03 11:00", 16),
        ({"at": "23:30", "covers": "today", "notice_minutes": 60}, {}, "04 00:30", 94),
        ({"at": "23:50", "covers": "today"}, {}, "04 00:00", 96),
        ({"at": "23:30", "notice_minutes": 60}, {}, "04 00:30", 94),
        ({"at": "11:00", "covers": 2}, {}, "05 00:00", 96),
    ],
)
def test_what_a_gate_covers(gate, keys, start, slots):
    site = make_site(15, {"days_ahead": 2}).replacing("nomination", gates=[gate], **keys)
    *_, issue = issues_of(make_engine(site), "2024-06-03T00:00+02:00", "2024-06-03T23:59+02:00")
    assert (clock(issue.start), len(issue.times)) == (start, slots)


def test_a_gate_at_the_issue_time_is_the_day_ahead_itself():
    engine = make_engine(site_with(gates=[EARLY, {"at": "10:00"}]))
    found = issues_of(engine, "2024-06-03T00:00+02:00", "2024-06-03T12:00+02:00")
    assert [each.gate for each in found] == ["early", "day-ahead"]


def test_after_a_stop_only_what_still_matters_is_made_up_and_the_alarm_says_so():
    engine = make_engine(site_with(gates=[EARLY, REVISION]))
    issues_of(engine, "2024-06-02T09:00+02:00", "2024-06-03T05:00+02:00")
    assert gate_alarm(engine) == {}
    engine.jump(at("2024-06-03T11:20+02:00"))
    engine.issue_if_due()
    found = issues_of(engine)
    assert [each[:3] for each in spans(found)] == [
        ("day-ahead", "03 11:20", "04 00:00"),
        ("revision", "03 11:20", "03 12:30"),
    ]
    assert all(each.file.endswith("_late.csv") for each in found)
    said = gate_alarm(engine)["gate"]
    assert "early of 2024-06-03T04:00:00Z has not issued" in said
    assert "revision of 2024-06-03T08:30:00Z issued 50 minutes late" in said
    issues_of(engine, "2024-06-04T00:10+02:00")
    assert gate_alarm(engine) == {}


def test_a_reissue_is_a_new_issue_and_the_old_one_stays(tmp_path, capsys):
    plant = Controller(tmp_path, RULE)
    with open_store(plant.state, plant.site, write=True) as store:
        engine = make_engine(plant.site)
        engine.advance(at("2024-06-03T10:00+02:00"))
        engine.set_live("available", at("2024-06-03T10:30+02:00"), 0.5)
        engine.advance(at("2024-06-03T11:00+02:00"))
        engine.reissue()
        store.save(engine.drain())
    first, last = (plant.says(capsys, "nomination", *flags) for flags in (["--number", 1], []))
    noon = [float(text.splitlines()[13].split(",")[-1]) for text in (first, last)]
    assert noon[1] == pytest.approx(noon[0] / 2, rel=0.01)
    listed = plant.says(capsys, "nomination", "--date", "2024-06-04", "--list")
    assert "2024-06-03T11:00:00+02:00" in listed.splitlines()[2]
    assert "It has 1 (day-ahead), 2" in plant.says(capsys, "nomination", "--number", 3, code=1)
    refusal = plant.says(capsys, "nomination", "--date", "2024-01-01", code=1)
    assert "has issues for 2024-06-04 to 2024-06-04" in refusal


def test_an_issue_is_printed_as_it_was_whatever_has_become_of_the_site_file(tmp_path, capsys):
    plant = Controller(tmp_path, RULE + 'unit = "MW"\nseparator = ";"\ndecimal = ","' + GATES)
    plant.live(make_history(plant.site, "2024-06-01", 3), "2024-06-01", 2)
    flags = "nomination", "--date", "2024-06-02", "--gate", "early"
    text = plant.says(capsys, *flags)
    assert text.startswith(
        "slot;start;end;nomination_mw\n1;2024-06-02T00:00:00+02:00;2024-06-02T01"
    )
    assert Controller(tmp_path).says(capsys, *flags) == text


@pytest.mark.parametrize(
    ("today", "slots", "offsets"),
    [("2024-03-30", 92, "12"), ("2024-06-03", 96, "22"), ("2024-10-26", 100, "21")],
)
def test_a_file_has_the_days_slots_on_the_local_clock(today, slots, offsets):
    (issue,) = issues_of(make_engine(site_with(unit="MW")), f"{today}T12:00+01:00")
    rows = list(csv.DictReader(issue.text.splitlines()))
    assert [int(row["slot"]) for row in rows] == list(range(1, slots + 1))
    assert [at(row["start"]) for row in rows] == issue.times.tolist()
    assert [row["end"] for row in rows[:-1]] == [row["start"] for row in rows[1:]]
    assert rows[0]["start"][-4] + rows[-1]["start"][-4] == offsets
    assert_allclose([float(r["nomination_mw"]) * 1e3 for r in rows], issue.nomination_kw, atol=6e-4)
    assert issue.file == f"test_{rows[0]['start'][:10]}_001_day-ahead_late.csv"


def test_a_coarser_step_is_one_number_a_block_everywhere():
    site = site_with(bands=BANDS, step_minutes=30, unit="kWh", digits=1)
    (forecast,) = (engine := make_engine(site)).advance(at("2024-10-26T10:00+02:00"))
    (issue,) = issues_of(engine)
    kwh = [float(row["nomination_kwh"]) for row in csv.DictReader(issue.text.splitlines())]
    assert len(kwh) == 50
    assert max(kwh) > 5
    published = json.loads(forecast.day_ahead_payload())["nomination"]
    assert_allclose(published, np.repeat(kwh, 2) * 2)


def test_a_site_id_is_no_path_in_a_file_name():
    site = site_with().replacing("site", id="-..\\a b*")
    (issue,) = issues_of(make_engine(site), "2024-06-03T10:00+02:00")
    assert issue.file == "___a_b__2024-06-04_001_day-ahead.csv"


def test_gates_change_no_forecast_and_see_nothing_of_the_future():
    site, first = site_with(60, bands=BANDS, gates=[EARLY, REVISION]), day("2024-06-01")
    history, moment = make_history(site, "2024-06-01", 5), at("2024-06-04T12:00+02:00")

    def replayed(site, history):
        replay = Replay(make_engine(site), history, first)
        values = [each.percentiles_kw for each in replay.run(range(first, first + 4))]
        return np.hstack([*map(np.ravel, values)]), replay.facts

    values, facts = replayed(site, history)
    assert (values == replayed(make_site(), history)[0]).all()
    ours, altered = (
        {(f.day, f.number): (f.issued, f.text) for f in each if isinstance(f, Nomination)}
        for each in (facts, replayed(site, altered_from(history, moment))[1])
    )
    changed = [ours[key][0] for key in ours if ours[key] != altered[key]]
    assert moment < min(changed) <= moment + 90 * 60


@settings(max_examples=6)
@given(cuts=st.sets(st.integers(1, 95), max_size=5))
def test_restarts_change_no_issue(tmp_path_factory, cuts):
    site = site_with(60, bands=BANDS, gates=[EARLY, REVISION | {"every_minutes": 240}])
    history, start = make_history(site, "2024-10-25", 5), site.timeline.day_start(day("2024-10-25"))
    moments, found = start + HOUR * np.arange(96), []
    for stretches in ([moments], np.split(moments, sorted(cuts))):
        live(folder := tmp_path_factory.mktemp("state"), site, history, map(list, stretches))
        with open_store(folder, site, write=False) as store:
            found.append([each.model_dump_json() for each in store.nominations()])
    assert found[0] == found[1]
    assert len(found[0]) == 4 * 8


def test_what_a_wrong_clock_issued_is_kept_void_and_blocks_no_gate(tmp_path):
    site = site_with(gates=[EARLY])
    now, later = at("2024-06-03T07:00+02:00"), at("2024-06-20T07:00+02:00")
    for moment in (now, later, now + 60, later):
        with open_store(tmp_path, site, write=True) as store:
            engine = Engine(site, Model.untrained(site), [store.load("")])
            engine.jump(moment)
            engine.issue_if_due()
            store.save(engine.drain())
            kept = [
                (each.day - day("2024-06-03"), each.number, each.void)
                for each in store.nominations()
            ]
    assert kept == [(1, 1, False), (18, 1, True), (18, 2, False)]


def test_a_void_issue_is_withdrawn_and_named(tmp_path):
    engine, site = make_engine(site_with(gates=[EARLY])), site_with(gates=[EARLY])
    reporter, sink = Reporter(site, None, lambda _: None), NominationTopics(site, tmp_path)
    for moment in ("2024-06-03T07:00", "2024-06-20T11:00", "2024-06-03T07:05"):
        old = reporter.snapshot
        engine.jump(at(f"{moment}+02:00"))
        engine.issue_if_due()
        reporter.report_nominations(issues_of(engine))
        sent = dict(sink.deliver(reporter.snapshot, old))
    assert sent == {"dayahead/test/nomination/day-ahead": ""}
    assert "test_2024-06-21_001_day-ahead_late.csv, now void" in gate_alarm(engine)["gate"]


def test_the_store_gives_a_number_that_is_taken_to_no_other_issue(tmp_path):
    (first,) = issues_of(make_engine(site := site_with()), "2024-06-03T10:00+02:00")
    (blind,) = issues_of(make_engine(site), "2024-06-03T11:00+02:00")
    with open_store(tmp_path, site, write=True) as store:
        store.save([first, blind, first, blind, blind.replacing(voided=1)])
        kept = [(each.number, each.issued, each.void) for each in store.nominations()]
    assert kept == [(1, first.issued, False), (2, blind.issued, True)]


def test_a_gate_that_is_missed_across_midnight_is_an_alarm():
    engine = make_engine(site_with(gates=[{"at": "23:30"}]))
    issues_of(engine, "2024-06-02T09:00+02:00", "2024-06-03T23:25+02:00")
    engine.jump(at("2024-06-04T00:05+02:00"))
    assert "2330 of 2024-06-03T21:30:00Z has not issued" in gate_alarm(engine)["gate"]


def test_an_issue_that_is_seconds_behind_its_gate_loses_no_block():
    engine = make_engine(
        site_with(gates=[{"at": "09:00", "covers": "today", "notice_minutes": 60}])
    )
    (issue,) = issues_of(engine, "2024-06-03T09:00:20+02:00")
    assert (clock(issue.start), issue.late) == ("03 10:00", False)


@pytest.mark.parametrize("declared", [{"available": 0.5}, {"limit_kw": 20}, {"available": 0}])
def test_what_an_earlier_releases_day_ahead_assumed_is_read_off_its_curves(declared):
    engine, start = make_engine(site := make_site()), at("2024-06-04T00:00+02:00")
    engine.set_schedule(Schedule(periods=[Period(start=start, end=start + DAY, **declared)]))
    (true,) = issues_of(engine, "2024-06-03T10:00+02:00")
    found, lit = nomination_of_issue(site, engine.todays_issue), true.value_kw > 1
    for name in ("available", "limit_kw", "low_kw", "high_kw", "nomination_kw"):
        assert_allclose(getattr(found, name)[lit], getattr(true, name)[lit], atol=0.01)


def test_a_file_is_written_once_and_never_over_another(tmp_path):
    site = site_with(folder=str(tmp_path / "out"), gates=[EARLY])
    early, ahead = issues_of(make_engine(site), "2024-06-03T06:00+02:00", "2024-06-03T10:00+02:00")

    def deliver(*issues):
        NominationFiles(site, tmp_path).deliver(Snapshot(site, nominations=issues), Snapshot(site))
        return sorted(path.name for path in (tmp_path / "out").iterdir())

    assert deliver(early) == [early.file]
    (tmp_path / "out" / early.file).unlink()
    assert deliver(early, ahead) == [ahead.file]
    other = ahead.replacing(issued=ahead.issued + 5, text="another\n")
    assert deliver(early, other) == [ahead.file, ahead.file.replace(".csv", "_2.csv")]
    assert (tmp_path / "out" / ahead.file).read_text() == ahead.text


def test_export_has_every_issue(tmp_path, capsys):
    plant = Controller(tmp_path, RULE + GATES)
    (published,) = plant.live(make_history(plant.site, "2024-06-01", 2), "2024-06-01", 1)
    assert "nominations.csv" in plant.says(capsys, "export", "--out", tmp_path / "out")
    with (tmp_path / "out/nominations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len({(row["date"], row["number"]) for row in rows}) == 2 + 17
    ahead = [row for row in rows if row["gate"] == "day-ahead"]
    assert [row["time"] for row in ahead] == published["time"]
    for name in ("value", "nomination"):
        assert_allclose([float(row[name]) for row in ahead], published[name], atol=1e-3)
    folder = str(tmp_path / "out")
    history = load_history(plant.site.replacing("history", meter=folder, forecast=folder))
    assert (len(history.meter.times), history.warnings) == (24, [])


def test_a_released_states_day_aheads_are_issues_before_and_after_it_is_migrated(tmp_path):
    shutil.copytree(RELEASED, folder := tmp_path / "state")
    site, found = load_site(folder / "site.toml"), []
    for write in (False, True):
        with open_store(folder, site, write=write) as store:
            found.append([each.model_dump_json() for each in store.nominations()])
            issues, kept = list(store.records(Issue)), list(store.records(Nomination))
    assert found[0] == found[1]
    assert len(kept) == len(issues) > 3
    for issue, nomination in zip(issues, kept, strict=True):
        published = json.loads(issue.day_ahead)
        assert nomination.times.tolist() == [*map(at, published["time"])]
        assert_allclose(nomination.value_kw, published["value"], rtol=1e-6)
        expected = published.get("expected_export", published["value"])
        assert_allclose(nomination.nomination_kw, expected, rtol=1e-6)


def test_issues_are_kept_for_as_long_as_the_slots(tmp_path):
    plant = Controller(tmp_path, "self_training = false\n[daemon]\nkeep_days = 30")
    plant.live(
        make_history(plant.site, "2024-06-01", 35, weather=False), "2024-06-01", 34, DAY // 2
    )
    with open_store(plant.state, plant.site, write=True) as store:
        apply_retention(store)
        first = plant.site.timeline.day_of(next(store.slots())[0])
        assert next(store.records(Nomination)).day == first == day("2024-06-05")


def test_a_restore_keeps_what_was_issued_after_the_backup(tmp_path, capsys):
    plant = Controller(tmp_path, RULE)
    history = make_history(plant.site, "2024-06-01", 5)
    plant.live(history, "2024-06-01", 2)
    plant.says(capsys, "backup", tmp_path / "old.zip")
    plant.live(history, "2024-06-03", 2)
    text = plant.says(capsys, "nomination", "--date", "2024-06-05")
    plant.says(capsys, "restore", tmp_path / "old.zip")
    assert plant.says(capsys, "nomination", "--date", "2024-06-05") == text
