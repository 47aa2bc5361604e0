"""What a spoilt or missing input does to the forecast, the alarms and what is learned."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dayahead.basics.timeline import DAY, HOUR
from dayahead.daemon.health.alarms import Watch
from dayahead.daemon.health.plant_changes import outgrown
from dayahead.daemon.health.status import online_status
from dayahead.facts import METER
from dayahead.facts.inputs import Input
from dayahead.outputs.prometheus import prometheus_text
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.replay import Replay
from tests.support.awkward import Listening
from tests.support.ingest import IntakeOf
from tests.support.inputs import FIRST, GHI, ONSET, SITE, spoilt, weathered
from tests.support.kinds import make_site_of
from tests.support.sites import make_engine, make_history, run_days, with_provider
from tests.support.stores import live
from tests.support.wire import assert_valid

PLAIN, TIMELINE = weathered(), SITE.timeline


def energies(history, days=32):
    site = SITE.replacing("forecast", self_training=True)
    forecasts = run_days(make_engine(site), history, FIRST, days)[ONSET - FIRST :]
    return np.array([each.value_kw[each.tomorrow].sum() for each in forecasts])


def test_the_week_and_the_days_after_it_are_as_if_the_input_had_been_absent():
    absent = energies(spoilt(PLAIN, GHI, lambda v: v * np.nan))
    assert energies(spoilt(PLAIN, GHI, lambda v: v / 1000)) == pytest.approx(absent, rel=0.03)


def test_the_alarm_the_status_and_the_payload_name_it():
    plant = Listening(SITE, spoilt(PLAIN, GHI, lambda v: v / 1000, days=2))
    assert plant.alarms_at(TIMELINE.issue_moment(ONSET - 1) + 1) == {}
    alarms = plant.alarms_at(TIMELINE.issue_moment(ONSET) + 1)
    assert alarms["input"] == (
        "forecast ghi sits out from 2024-05-20: it is next to nothing under a high sun. "
        "Likely cause: it is now in kW/m²"
    )
    status = online_status(plant.engine, plant.engine.forecast(), plant.intake, alarms)
    assert_valid(status, "status")
    assert status["sat_out"] == [{"input": "forecast ghi", "since": "2024-05-20", "cause": "unit"}]
    assert 'alarm="input"} 1.0' in prometheus_text(status)
    assert_valid(payload := json.loads(plant.engine.todays_issue.day_ahead), "forecast")
    assert (payload["sat_out"], payload["weather_coverage"]) == (["forecast ghi"], 0)
    assert plant.alarms_at(TIMELINE.issue_moment(ONSET + 3) + 1) == {}


def test_a_run_that_is_refused_is_counted_and_named():
    history = spoilt(with_provider(PLAIN, SITE, "a", 0.1), Input("provider", "a"), lambda v: -v)
    plant = Listening(SITE, history)
    assert "sign has changed" in plant.alarms_at(TIMELINE.issue_moment(ONSET) + 1)["input"]
    assert plant.intake.rejected == {"provider": 1}


def test_a_day_ahead_made_with_an_input_that_is_then_found_faulty_is_named():
    history, engine = spoilt(PLAIN, GHI, lambda v: 0.3 * v), make_engine(SITE)
    # The morning's readings come late, so the day-ahead can't know.
    list(Replay(engine, history, FIRST).run(range(FIRST, ONSET + 1)))
    feed, due = Feed(history, engine.kind, engine.now), TIMELINE.issue_moment(ONSET + 1)
    engine.add_run(history.runs[ONSET + 2 - FIRST])
    assert not engine.advance(due)[0].faults
    feed.deliver(engine, due + 3 * HOUR)
    engine.advance(due + 3 * HOUR)
    said = Watch().urgent_alarms(engine, engine.forecast())["day_ahead"]
    assert "was made with forecast ghi, since found faulty" in said
    engine.reissue()
    assert "found faulty" not in Watch().urgent_alarms(engine, engine.forecast())["day_ahead"]


def test_a_restart_changes_no_verdict(tmp_path):
    history = spoilt(
        with_provider(PLAIN, SITE, "a", 0.1), Input("provider", "a"), lambda v: v / 4, 3
    )
    history = spoilt(history, Input("forecast", "pressure"), lambda v: v - 90, 4)
    moments = range(TIMELINE.day_start(FIRST + 6), TIMELINE.day_start(ONSET + 6), 12 * HOUR)
    steady = live(tmp_path / "a", SITE, history, [moments])[0]
    restarted = live(tmp_path / "b", SITE, history, [moments[:24], *([m] for m in moments[24:])])[0]
    assert [each for each in restarted if '"revision"' in each] == steady[:-1]
    assert sum('"sat_out":["forecast pressure","provider a"]' in each for each in steady) >= 2


def test_a_change_for_good_is_taken_as_new_once_its_past_has_gone_and_calls_for_training():
    history, engine = make_history(SITE, "2024-05-01", 62), make_engine(SITE)
    history = spoilt(history, Input("forecast", "temp_air"), lambda v: v + 35, days=99)
    forecasts = run_days(engine, history, FIRST, 60)
    assert all(each.faults for each in forecasts[ONSET - FIRST :][:28])
    assert not forecasts[-1].faults
    inputs = engine.model.inputs.model_copy(update={"forecast": ("temp_air",)})
    engine.trained_model = replace(engine.model, id="a", trained_until=FIRST, inputs=inputs)
    assert "forecast temp_air sat out for weeks" in outgrown(engine, FIRST + 60)


@pytest.mark.parametrize("hours", [0, 24])
def test_a_loss_is_still_noticed_after_a_midnight_with_the_date_a_year_ahead(hours):
    bright = weathered(brightness=dict.fromkeys(range(FIRST + 8, FIRST + 34), 1.0))
    history, engine = spoilt(bright, Input("beside", METER), lambda v: v / 2, 99), make_engine(SITE)
    replay = Replay(engine, history, FIRST)
    list(replay.run(range(FIRST, FIRST + 10)))
    now, ahead = engine.now, history.runs[0]
    engine.add_run(ahead.replacing(issued=ahead.issued + 374 * DAY, times=ahead.times + 374 * DAY))
    for time, value in list(zip(bright.meter.times, bright.meter.values, strict=True))[:hours]:
        engine.add_reading(METER, time + 374 * DAY, value)
    for moment in (now + 365 * DAY, now + 365 * DAY + 2, now):
        engine.jump(moment)
    assert max(engine.memory.library.days) > FIRST + 365
    list(replay.run(range(FIRST + 10, ONSET + 10)))
    assert [round(change.factor, 1) for change in engine.memory.library.changes] == [0.5]


@pytest.mark.parametrize("kind", ["load", "price"])
def test_a_new_site_with_no_nameplate_issues_nothing_until_it_has_a_reading(kind):
    site = make_site_of(kind)
    engine, now = make_engine(site), site.timeline.issue_moment(FIRST) + HOUR
    intake, watch = IntakeOf(engine), Watch()
    assert engine.advance(now) == []
    assert not engine.forecast().has_basis
    assert "no reading yet" in watch.alarms(engine, None, intake.meter_log)["meter"]
    engine.add_reading(METER, now, 40.0)
    (forecast,) = engine.advance(now + HOUR)
    assert forecast.value_kw[forecast.tomorrow] == pytest.approx(40, rel=0.05)
    assert "less than a day of readings" in watch.urgent_alarms(engine, forecast)["day_ahead"]
