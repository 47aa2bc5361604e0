import json
import zipfile
from pathlib import Path

import pytest

from dayahead.basics.errors import BundleError
from dayahead.bundle import read_bundle
from dayahead.bundle.manifest import Manifest
from dayahead.engine import Model

MODELS = Path(__file__).parents[2] / "models"


def rewritten(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return target


def test_round_trip(bundle, bundle_path):
    assert read_bundle(bundle_path) == bundle


def test_published_schema_is_current():
    published = json.loads((MODELS / "manifest.schema.json").read_text())
    assert published["properties"].keys() == Manifest.model_fields.keys()
    assert published["$defs"].keys() == Manifest.model_json_schema()["$defs"].keys()


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("gbm.onnx", lambda raw: raw[:-1], "gbm.onnx fails its checksum"),
        ("library.json", lambda raw: raw + b" ", "library.json fails its checksum"),
        ("manifest.json", lambda raw: raw.replace(b'"gain": ', b'"gain": 1'), "checksum"),
        ("manifest.json", lambda raw: b'{"format_version": 99}', "format 99 is newer"),
    ],
)
def test_damage_is_named(bundle_path, tmp_path, name, change, said):
    with pytest.raises(BundleError, match=said):
        read_bundle(rewritten(bundle_path, tmp_path / "bad", name, change))


def test_half_a_file_and_no_file(bundle_path, tmp_path):
    with pytest.raises(BundleError, match="No such file"):
        read_bundle(tmp_path / "half")
    (tmp_path / "half").write_bytes(bundle_path.read_bytes()[:50_000])
    with pytest.raises(BundleError, match="damaged"):
        read_bundle(tmp_path / "half")


def test_a_bundle_for_another_site_is_refused(plant, bundle):
    with pytest.raises(BundleError, match="step_minutes = 30, but the site file has 15"):
        Model.from_bundle(plant.site.replacing("forecast", step_minutes=15), bundle)
