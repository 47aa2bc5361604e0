"""When a snapshot is made, that it is frozen, and how it reaches the sinks."""

import re
import sys
import threading
import time
from dataclasses import FrozenInstanceError
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from dayahead.basics.timeline import DAY, HOUR
from dayahead.daemon.reporter import Reporter
from dayahead.daemon.sinks import dispatcher
from dayahead.daemon.sinks.base import Sink
from dayahead.daemon.sinks.topics import ForecastTopics
from dayahead.daemon.snapshot import Snapshot
from dayahead.facts import METER, Period, ProviderRun, Schedule, WeatherRun
from tests.support.ingest import IntakeOf
from tests.support.processes import eventually
from tests.support.sites import at, make_engine, make_site
from tests.support.wire import ROOT

SITE, NOON = make_site(), at("2024-06-01T12:00Z")
HOURS = NOON + HOUR * np.arange(48.0)
CHANGES = {
    "a slot": lambda engine: engine.advance(NOON + HOUR),
    "a run": lambda engine: engine.add_run(run(NOON)),
    "a provider": lambda engine: engine.add_provider_run(
        ProviderRun(provider="a", issued=int(NOON), times=HOURS, power_kw=np.full(48, 5.0))
    ),
    "a schedule": lambda engine: engine.set_schedule(
        Schedule(periods=(Period(start=NOON, end=NOON + DAY, limit_kw=5),))
    ),
    "a reissue": lambda engine: engine.reissue(),
}


def run(issued):
    return WeatherRun(issued=int(issued), times=HOURS, values={"cloud_cover": np.full(48, 90.0)})


@pytest.fixture
def reporting():
    engine, made = make_engine(SITE), []
    engine.advance(NOON)
    reporter = Reporter(SITE, IntakeOf(engine), made.append)
    reporter.report_forecast(engine)
    return engine, reporter, made


@pytest.mark.parametrize("change", CHANGES)
def test_each_change_of_the_inputs_makes_one_forecast(reporting, change):
    engine, reporter, made = reporting
    CHANGES[change](engine)
    for _ in range(2):
        reporter.report_forecast(engine)
    assert len(made) == 2
    assert made[1].forecast.rolling_payload() == engine.forecast().rolling_payload()


def test_readings_and_time_within_a_slot_make_none(reporting):
    engine, reporter, made = reporting
    engine.add_reading(METER, NOON + 5, 50.0)
    engine.advance(NOON + HOUR - 1)
    reporter.report_forecast(engine)
    assert len(made) == 1


def test_a_run_from_the_future_makes_one_when_it_starts_to_count(reporting):
    engine, reporter, made = reporting
    engine.add_run(run(NOON + 60))
    for now in (NOON + 59, NOON + 60):
        engine.advance(now)
        reporter.report_forecast(engine)
    assert [each.forecast.weather_issued for each in made] == [None, None, NOON + 60]


def test_a_snapshot_cannot_be_changed_and_does_not_follow_the_engine(reporting):
    engine, reporter, _ = reporting
    reporter.report_status(engine, {"disk": "full"})
    snapshot = reporter.snapshot
    payload, days = snapshot.forecast.rolling_payload(), [*snapshot.issues]
    with pytest.raises(FrozenInstanceError):
        snapshot.day_ahead = ""
    [issue], forecast = snapshot.issues.values(), snapshot.forecast
    for array in (forecast.percentiles_kw, forecast.members_kw["physical"], issue.value_kw):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for mapping in (
        snapshot.alarms,
        snapshot.issues,
        issue.weights,
        snapshot.status["inputs"]["meter"],
    ):
        with pytest.raises(TypeError):
            mapping["x"] = 1
    engine.add_run(run(NOON))
    engine.advance(NOON + 3 * DAY)
    assert (snapshot.forecast.rolling_payload(), [*snapshot.issues]) == (payload, days)


class Echo(Sink):
    """It publishes each day-ahead under its class's name, after `before`."""

    def before(self):
        pass

    def is_due(self, new, old):
        return new is not old

    def deliver(self, new, old):
        self.before()
        yield type(self).__name__, f"{new.day_ahead}{new.epoch}"


@pytest.fixture
def dispatching(monkeypatch):
    """A dispatcher for the sinks `bad` and `good`, what they publish, and the first's class."""
    heard, classes = [], {name: type(name, (Echo,), {}) for name in ("bad", "good")}
    monkeypatch.setitem(sys.modules, "dayahead.daemon.sinks.echo", SimpleNamespace(**classes))
    monkeypatch.setattr(dispatcher, "SINKS", {name: (f"echo:{name}", bool) for name in classes})
    bus = SimpleNamespace(publish=lambda *message: heard.append(message))
    return dispatcher.Dispatcher(SITE, None, bus), heard, classes["bad"]


def served(sinks, condition):
    return eventually(lambda: sinks.serve() or condition())


@pytest.mark.parametrize("method", ["__init__", "is_due", "before", "tend"])
def test_a_sink_that_raises_has_its_own_alarm_until_it_works_again(dispatching, method):
    def fail(*_):
        raise error

    sinks, heard, bad = dispatching
    error = SystemExit("a bug") if method == "before" else KeyError("a bug")
    setattr(bad, method, fail)
    sinks.serve(Snapshot(SITE, day_ahead="a"))
    served(sinks, lambda: ("good", "a0") in heard and sinks.alarms == {"bad": repr(error)})
    delattr(bad, method)
    sinks.serve(Snapshot(SITE, day_ahead="b"))
    served(sinks, lambda: ("bad", "b0") in heard and not sinks.alarms)


def test_a_sink_that_stalls_holds_up_no_other_and_misses_no_day_ahead(dispatching, monkeypatch):
    monkeypatch.setattr(dispatcher, "STALLED_SECONDS", 0)
    (sinks, heard, bad), release = dispatching, threading.Event()
    bad.before = lambda _: release.wait()
    for epoch, day_ahead in enumerate("aabbcc"):
        sinks.serve(Snapshot(SITE, day_ahead=day_ahead, epoch=epoch))
        served(sinks, lambda sent=("good", f"{day_ahead}{epoch}"): sent in heard)
    assert ("bad", "a0") not in heard
    assert "hung" in sinks.alarms["bad"]
    release.set()
    served(sinks, lambda: ("bad", "c5") in heard and not sinks.alarms)
    assert [text for name, text in heard if name == "bad"] == ["a0", "a1", "b3", "c5"]


def test_a_slow_sink_gets_the_last_snapshot_before_it_is_closed(dispatching, monkeypatch):
    monkeypatch.setattr(dispatcher, "PATIENCE_SECONDS", 0)
    sinks, heard, bad = dispatching
    bad.before = lambda _: time.sleep(0.05)
    for epoch in range(3):
        sinks.serve(Snapshot(SITE, epoch=epoch))
    sinks.close()
    assert ("bad", "None2") in heard


def test_the_manuals_new_output_works_as_it_is_written(reporting, monkeypatch):
    page = (ROOT / "docs/reference/architecture.md").read_text()
    source, line = re.findall(r"```python\n(.*?)```", page.partition("Adding an output")[2], re.S)
    exec(source, vars(module := ModuleType("power_now")))
    monkeypatch.setitem(sys.modules, "dayahead.daemon.sinks.power_now", module)
    monkeypatch.setattr(dispatcher, "SINKS", eval(f"{{{line}}}"))
    heard, snapshot = {}, reporting[1].snapshot
    sinks = dispatcher.Dispatcher(SITE, None, SimpleNamespace(publish=heard.__setitem__))
    sinks.serve(snapshot)
    served(sinks, lambda: heard)
    assert heard == {"dayahead/test/power-now": f"{snapshot.forecast.value_kw[0]:.1f}"}


def test_the_day_ahead_goes_out_again_only_after_a_resend(reporting):
    engine, reporter, made = reporting
    engine.advance(NOON + HOUR)
    reporter.report_forecast(engine)
    reporter.resend()
    reporter.report_forecast(engine)
    sink, olds = ForecastTopics(SITE, None), [Snapshot(SITE), *made]
    sent = [dict(sink.deliver(new, old)) for new, old in zip(made, olds, strict=False)]
    assert [SITE.topics["day_ahead"] in each for each in sent] == [True, False, True]
    assert all(SITE.topics["forecast"] in each for each in sent)
