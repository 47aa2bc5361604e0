"""Every bundle and database format that was ever released still opens, whole."""

import json
import shutil
import sqlite3
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from dayahead.bundle import manifest, read_bundle
from dayahead.engine import Engine, Model
from dayahead.engine.vetting import vet_bundle
from dayahead.facts import Checkpoint, ProviderRun, WeatherRun
from dayahead.site import load_site
from dayahead.slots.sources import Mix
from dayahead.store import database
from dayahead.store.export import export_history
from dayahead.store.opening import FILE_NAME, open_store
from dayahead_trainer.demo.array import write_site
from dayahead_trainer.history import load_history
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.history.simulation import with_simulated_forecast
from tests.support.sites import assert_sound, day

MODELS = Path(__file__).resolve().parents[2] / "models"


@pytest.fixture
def site(tmp_path):
    return load_site(write_site(tmp_path / "site", "2013-03-01", "2013-03-02"))


@pytest.mark.parametrize("version", range(1, manifest.FORMAT_VERSION + 1))
def test_bundle(site, version):
    bundle = read_bundle(MODELS / f"format-{version}.bundle")
    assert vet_bundle(site, bundle) == []
    assert len({member.type for member in bundle.manifest.members.values()}) >= 15
    assert len(bundle.learned().days) >= bundle.manifest.training.days > 25


@pytest.mark.parametrize("version", range(1, database.FORMAT_VERSION + 1))
def test_database(site, version, tmp_path):
    shutil.copyfile(MODELS / f"format-{version}.sqlite", tmp_path / FILE_NAME)
    bundle = read_bundle(MODELS / f"format-{version}.bundle")
    with open_store(tmp_path, site, write=True) as store:
        learned = store.load(bundle.id)
    days = list(range(day("2013-03-08"), day("2013-03-12")))
    for records in (learned.days, learned.outcomes, learned.labels, learned.issues[:-1]):
        assert [record.day for record in records] == days
    assert export_history(site, tmp_path, tmp_path / "out")["meter.csv"] > 200

    forecast = Engine(site, Model.from_bundle(site, bundle), [bundle.learned(), learned]).forecast()
    assert_sound(forecast)
    frozen = json.loads(learned.issues[-1].day_ahead)["value"]
    assert np.abs(forecast.value_kw[forecast.tomorrow] - frozen).max() < 0.1 * 3.4


def test_the_first_release_carries_on_learning_with_a_longer_horizon(tmp_path):
    site = load_site(write_site(tmp_path / "site", "2013-02-05", "2013-03-24"))
    site = site.replacing("forecast", days_ahead=7)
    history = with_simulated_forecast(load_history(site), site.timeline, 0.2)
    shutil.copyfile(MODELS / "format-1.sqlite", tmp_path / FILE_NAME)
    bundle = read_bundle(MODELS / "format-1.bundle")
    assert vet_bundle(site, bundle) == []
    with open_store(tmp_path, site, write=True) as store:
        before = store.load(bundle.id)
        engine = Engine(site, Model.from_bundle(site, bundle), [bundle.learned(), before])
        feed = Feed(history, engine.model.kind, engine.now)
        for moment in range(int(engine.now), int(engine.now) + 9 * 86400, 43200):
            feed.deliver(engine, moment)
            engine.advance(moment)
            store.save(engine.drain())
        after = store.load(bundle.id)
    assert_sound(engine.forecast())
    assert [each.day for each in after.outcomes] == [*range(day("2013-03-08"), day("2013-03-21"))]
    assert after.outcomes[0].model_dump_json() == before.outcomes[0].model_dump_json()
    assert set(after.outcomes[-1].later) == set(range(2, 8))
    assert after.outcomes[-1].nowcasts.signals == before.outcomes[-1].nowcasts.signals


def test_stored_names_keep_their_spelling():
    assert "doubted" in json.loads(Checkpoint().model_dump_json())
    assert Mix.model_validate_json('{"apart": true}').side_by_side
    assert "apart" in json.loads(Mix().model_dump_json())
    with zipfile.ZipFile(MODELS / "format-1.bundle") as archive:
        written = json.loads(archive.read("manifest.json"))
    again = json.loads(read_bundle(MODELS / "format-1.bundle").manifest.model_dump_json())
    assert again["members"] == written["members"]


@pytest.fixture(params=sorted(MODELS.glob("state-*")), ids=lambda folder: folder.name)
def state(request, tmp_path):
    """A copy of a state that a release's own code wrote, with its site file and its forecast."""
    folder = shutil.copytree(request.param, tmp_path / "state")
    with open_store(folder, load_site(folder / "site.toml"), write=True) as store:
        yield folder, store


def holds(now, stored):
    """Whether nothing that was stored is lost or changed. Fields may have been added."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], each) for key, each in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


def test_a_released_state_opens_whole(state, request):
    folder, store = state
    learned = store.load("cold-start")
    loaded = {
        "day": learned.days,
        "issue": learned.issues,
        "outcome": learned.outcomes,
        "label": learned.labels,
        "example": learned.examples,
        "run": list(store.records(WeatherRun)),
        "provider": [run for name in store.providers() for run in store.records(ProviderRun, name)],
        "schedule": [learned.schedule],
        "regressions": [learned.regressions],
        "physics": [learned.physics],
        "centroids": [learned.centroids],
    }
    source = MODELS / (folder_name := request.node.callspec.id) / FILE_NAME
    with closing(sqlite3.connect(f"{source.as_uri()}?immutable=1", uri=True)) as db:
        rows = db.execute("SELECT type, body FROM records ORDER BY model, key").fetchall()
        [(progress,)] = db.execute("SELECT body FROM progress")
        readings = db.execute("SELECT value FROM readings").fetchall()
        [(slots,)] = db.execute("SELECT count(*) FROM slots")
    # Release 0.2.0 stored none. Those that are made from its issues have a test of their own.
    if folder_name != "state-0.2.0":
        loaded["nomination"] = [*store.nominations()]
    assert {sort for sort, _ in rows} == {*loaded}
    for sort, records in loaded.items():
        stored = [json.loads(zlib.decompress(body)) for each, body in rows if each == sort]
        # Only the newest centroids are ever read.
        stored = stored[-1:] if sort == "centroids" else stored
        assert holds([json.loads(each.model_dump_json()) for each in records], stored), sort
    assert holds(json.loads(learned.progress.model_dump_json()), json.loads(progress))
    values = np.concatenate([each.values for each in learned.readings])
    np.testing.assert_array_equal(np.sort(values), np.sort(np.array(readings, float).ravel()))
    assert len([*store.slots()]) == slots
    assert export_history(store.site, folder, folder / "out")["meter.csv"] > 150


def test_a_released_state_gives_the_forecast_of_its_release(state):
    folder, store = state
    model = Model.untrained(store.site)
    forecast = Engine(store.site, model, [store.load(model.id)]).forecast()
    now, then = json.loads(forecast.rolling_payload()), (folder / "forecast.json").read_text()
    then = json.loads(then)
    for key in ("time", "issued", "weather_issued", "mode"):
        assert now[key] == then[key]
    # In kW, of a plant of 100. Losing its days, runs, outcomes or fits moves a curve by over 1.
    for key in ("value", "expected_export"):
        assert now[key] == pytest.approx(then[key], abs=0.5)
    for level, curve in then["quantiles"].items():
        assert now["quantiles"][level] == pytest.approx(curve, abs=0.5)
