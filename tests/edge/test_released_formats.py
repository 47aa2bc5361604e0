"""Every bundle and database format that was ever released still opens, whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dayahead.bundle import manifest, read_bundle
from dayahead.engine import Engine, Model
from dayahead.engine.vetting import vet_bundle
from dayahead.site import load_site
from dayahead.store import database
from dayahead.store.export import export_history
from dayahead.store.opening import FILE_NAME, open_store
from dayahead_trainer.demo.array import write_site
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
