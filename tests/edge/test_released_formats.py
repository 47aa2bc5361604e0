"""Every bundle and database format that was ever released still opens, whole."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from dayahead.bundle import manifest, read_bundle
from dayahead.engine import Engine, Model
from dayahead.engine.vetting import vet_bundle
from dayahead.facts import Checkpoint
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
    assert after.outcomes[-1].leads.signals == before.outcomes[-1].leads.signals


def test_stored_names_keep_their_spelling():
    assert "doubted" in json.loads(Checkpoint().model_dump_json())
    assert Mix.model_validate_json('{"apart": true}').side_by_side
    assert "apart" in json.loads(Mix().model_dump_json())
    with zipfile.ZipFile(MODELS / "format-1.bundle") as archive:
        written = json.loads(archive.read("manifest.json"))
    again = json.loads(read_bundle(MODELS / "format-1.bundle").manifest.model_dump_json())
    assert again["members"] == written["members"]
