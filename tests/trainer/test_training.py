import re
from dataclasses import replace
from datetime import date

import lightgbm
import numpy as np
import pytest

from dayahead.basics.errors import BundleError, HistoryError
from dayahead.bundle import write_bundle
from dayahead.bundle.runtime import Graph
from dayahead.facts import METER
from dayahead.kinds import kind_of
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.export import trees
from dayahead_trainer.export.graphs import checked_graph
from dayahead_trainer.history import History, Series
from dayahead_trainer.learners.trees import Boosted
from dayahead_trainer.methods.rows import slot_rows
from dayahead_trainer.progress import SILENT
from dayahead_trainer.training import train
from dayahead_trainer.training.physics import fit_array
from tests.support.sites import assert_sound, day, make_engine, make_history, make_site, run_days


def test_manifest_describes_the_training(plant, bundle):
    manifest = bundle.manifest
    assert {"physical", "persistence", "gbm"} <= manifest.members.keys()
    assert manifest.inputs.forecast == manifest.inputs.observed == ("ghi", "temp_air")
    assert manifest.training.last == manifest.validation.span.last == date(2013, 3, 3)
    scores = manifest.validation.scores
    assert scores["ensemble"].mae < 0.8 * scores["persistence"].mae


def test_same_inputs_give_the_same_bytes(plant, bundle_path, tmp_path):
    write_bundle(train(plant.site, plant.history, plant.until), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == bundle_path.read_bytes()


def test_a_meter_alone_will_do(plant):
    history = History({METER: plant.history.meter}, [])
    bundle = train(plant.site, history, plant.until)
    (forecast,) = run_days(make_engine(plant.site, bundle), history, plant.until.toordinal(), 1)
    assert_sound(forecast)
    assert forecast.mode == "no-weather"
    assert np.isfinite(forecast.members_kw["gbm"]).all()
    with pytest.raises(HistoryError, match=r"psf2 .* needs weather forecasts \(history.forecast\)"):
        train(plant.site.replacing("forecast", method="psf2"), history, plant.until)


def test_two_weeks_are_the_least():
    site = make_site()
    assert train(site, make_history(site, "2024-06-01", 14)).manifest.training.days == 14
    with pytest.raises(HistoryError, match="has 13 complete days, and training needs 14"):
        train(site, make_history(site, "2024-06-01", 13))


def test_export_fails_if_the_graph_disagrees(plant, monkeypatch):
    monkeypatch.setattr(trees, "rounded_down", lambda threshold: threshold + 0.05)
    with pytest.raises(BundleError, match="gbm: the ONNX graph and the fitted model differ"):
        train(plant.site.replacing("forecast", method="gbm"), plant.history, plant.until)


def test_trees_split_neighbouring_floats_as_lightgbm_does():
    values = (np.float32(1000).view(np.int32) + np.arange(8, dtype=np.int32)).view(np.float32)
    rows, target = np.tile(values, 30).astype(float)[:, None], np.tile([0.0, 1.0], 120)
    booster = lightgbm.train({"verbose": -1, "num_threads": 1}, lightgbm.Dataset(rows, target), 40)
    graph = Graph("trees", checked_graph("trees", [Boosted([booster])], rows))
    assert graph(rows)[:, 0] == pytest.approx(target, abs=0.02)


def test_training_says_what_it_kept_and_why(bundle):
    choices = bundle.manifest.choices
    assert [name for name, choice in choices.items() if choice.kept] == list(
        bundle.manifest.members
    )
    assert {"kde", "climatology"} <= choices.keys()
    scores = bundle.manifest.validation.scores
    for name, choice in choices.items():
        if found := re.match(r"error (\d+)% above ([\w-]+)'s", choice.why):
            ratio = (1 - scores[name].skill) / (1 - scores[found[2]].skill)
            assert int(found[1]) == round(100 * (ratio - 1)) >= 0
        else:
            assert choice.why.startswith("the bundle's best")
    assert next(iter(bundle.manifest.validation.importance)) == "modelled output"


def test_the_ensemble_that_is_validated_is_the_one_that_ships(plant):
    """So its first weights and bands owe nothing to members that were left out."""
    site = plant.site.replacing("forecast", max_bundle_mb=0.3)
    bundle = train(site, plant.history, plant.until)
    dropped = {name for name, choice in bundle.manifest.choices.items() if not choice.kept}
    scored = {name for outcome in bundle.learned().outcomes for name in outcome.errors_kw["any"]}
    assert dropped
    assert scored == {*bundle.manifest.members, "self-trained", "self-trained-meter"}


def test_sources_are_mixed_without_the_validation_days():
    site = make_site(forecast={"method": "physical"}).replacing("weather", combine="mape")
    history, random = make_history(site, "2024-05-01", 40), np.random.default_rng(0)
    noise = random.uniform(0.6, 1.4, 40)

    def mixes(last_days):
        runs = [
            run.model_copy(
                update={
                    "values": {
                        "ghi.a": run.values["ghi"] * noise[number] ** 0.5,
                        "ghi.b": run.values["ghi"] * (noise[-number] if number < 33 else last_days),
                    }
                }
            )
            for number, run in enumerate(history.runs)
        ]
        return train(site, replace(history, runs=runs)).manifest.sources

    assert mixes(1.0) == mixes(0.2) != {}


def test_a_bundle_gives_the_self_trained_members_their_days(plant, bundle):
    engine = make_engine(plant.site, bundle)
    (first,) = run_days(engine, plant.history, plant.until.toordinal(), 1)
    assert engine.self_training.members["self-trained"].fit.days > 50
    assert first.mean_weights()["self-trained"] > 0.02


@pytest.mark.parametrize("rule", ["mean", "linear", "softmax", "meta-knn"])
def test_no_rule_weighs_a_twin_beside_its_member(plant, bundle, rule):
    engine = make_engine(plant.site.replacing("forecast", combine=rule), bundle)
    weights = run_days(engine, plant.history, plant.until.toordinal(), 1)[0].mean_weights()
    assert {weight for name, weight in weights.items() if name.endswith("-meter")} == {0}


@pytest.mark.thorough
def test_the_size_budget_holds(plant, bundle_path, tmp_path):
    site = plant.site.replacing("forecast", max_bundle_mb=0.2)
    small = train(site, plant.history, plant.until)
    write_bundle(small, tmp_path / "small")
    assert (tmp_path / "small").stat().st_size <= 200_000 < bundle_path.stat().st_size
    assert any("max_bundle_mb" in choice.why for choice in small.manifest.choices.values())


def test_orientation_is_recovered():
    truth = make_site(tilt=40.0, azimuth=130.0)
    kind, days = make_engine(truth).model.kind, range(739000, 739200)
    times = np.concatenate([truth.timeline.slots(day) for day in days]).astype(float)
    power = np.concatenate([kind.physics.clear(day) * (80 if day % 3 else 30) for day in days])
    (plane,) = fit_array(make_site(), Series(times, power)).planes
    assert (plane.tilt, plane.azimuth) == pytest.approx((40, 130), abs=1.5)


def test_a_stray_stamp_from_1970_does_no_harm():
    site = make_site(forecast={"method": "smart-persistence"})
    history = make_history(site, "2024-06-01", 20, weather=False)
    stray = Series(np.append(40_000, history.meter.times), np.append(5, history.meter.values))
    bundle = train(site, replace(history, series={METER: stray}))
    assert bundle.manifest.training.first == date(2024, 6, 1)


def test_slot_models_learn_from_every_lead_that_they_serve():
    site = make_site()
    history = make_history(site, "2024-05-01", 40)
    examples = collect_examples(site, kind_of(site), history, day("2024-06-10"), SILENT)
    rows = slot_rows(examples, weather=False)
    lead, east = (rows.values[:, rows.names.index(name)] for name in ("lead", "sun.east"))
    # At 10:00, the afternoon is never under two hours off, nor anything over 38.
    assert ((lead < 2) & (east < -0.5)).sum() > 10
    assert lead.max() > 42
    assert (np.diff(rows.days) >= 0).all()


def test_training_for_meta_nn_warns_of_nothing(caplog):
    site = make_site(forecast={"members": ["smart-persistence"], "combine": "meta-nn"})
    bundle = train(site, make_history(site, "2024-05-01", 20))
    assert bundle.manifest.validation.scores["physical"].slots
    assert not caplog.records
