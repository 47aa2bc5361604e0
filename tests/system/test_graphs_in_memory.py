"""Sites take turns at loading their graphs. That changes no number, and never fails unseen."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.bundle import runtime
from dayahead.combine.meta import META_GRAPH
from dayahead.daemon.mqtt.bus import wait_for_traffic
from dayahead.daemon.runner import Runner
from dayahead.engine import Engine, Model
from dayahead.members.short_term import LagGraph
from dayahead.site import load_site
from tests.support.processes import eventually
from tests.support.sites import assert_sound, make_engine, run_days, site_file
from tests.support.wire import Listener


def out_of_memory(_content):
    raise RuntimeError("bad_alloc")


def test_a_graph_that_was_unloaded_gives_the_same_forecast(plant, bundle):
    engine = make_engine(plant.site, bundle)
    run_days(engine, plant.history, plant.until.toordinal(), 1)
    before = engine.stages()["members"].curves
    engine.model.unload_graphs()
    after = engine.stages()["members"].curves
    assert np.isfinite(after["gbm"]).all()
    for name, curve in before.items():
        assert_array_equal(after[name], curve)


def test_no_graph_that_fails_to_load_stops_a_forecast_or_loses_a_day(plant, bundle, monkeypatch):
    site = plant.site.replacing("forecast", combine="meta-nn")
    model = Model.from_bundle(site, bundle, lazily=True)
    model = replace(
        model,
        members=model.members | {"mh-cnn": LagGraph(graph="lags", lags=4)},
        graphs=model.graphs | {n: runtime.Graph(n, b"", False) for n in ("lags", META_GRAPH)},
    )
    monkeypatch.setattr(runtime, "_session_of", out_of_memory)
    engine, first = Engine(site, model, [bundle.learned()]), plant.until.toordinal()
    for forecast in run_days(engine, plant.history, first, 2):
        assert_sound(forecast)
    assert engine.learning.outcomes[first].nowcasts
    assert all(model.graphs[name].problem for name in ("lags", META_GRAPH, "gbm.onnx"))


@pytest.mark.parametrize("sites", [1, 2])
def test_a_failure_to_reload_is_an_alarm(sites, plant, bundle_path, broker, tmp_path, monkeypatch):
    def read(path):
        site = load_site(path).replacing("mqtt", host=broker.host, port=broker.port)
        model = bundle_path if path == plant.path else None
        return site.replacing("daemon", model=model, clock="data"), tmp_path / site.site.id

    def alarm_at(moment):
        """That of the model, once the forecast of this moment is out."""
        runner.service.engine.advance(moment)
        eventually(lambda: turned() and status().get("time") == iso_time(moment))
        return status()["alarms"].get("model")

    def turned():
        wait_for_traffic(runner.buses, 0.01)
        return runner.turn()

    def status():
        return bus.latest(plant.site.topics["status"])

    fleet = []
    fleet += [Runner(path, read, fleet) for path in (plant.path, site_file(tmp_path))[:sites]]
    with Listener(broker) as bus, closing(runner := fleet[0]):
        runner.start()
        start = plant.site.timeline.day_start(plant.until.toordinal())
        assert alarm_at(start + HOUR) is None
        with monkeypatch.context() as patched:
            patched.setattr(runtime, "_session_of", out_of_memory)
            alarm = alarm_at(start + 2 * HOUR)
            assert_sound(runner.service.snapshot.forecast)
        assert "bad_alloc" in alarm
        assert alarm_at(start + 3 * HOUR) == alarm
        assert alarm_at(start + 26 * HOUR) is None
