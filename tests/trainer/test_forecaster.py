"""The Python interface."""

import doctest
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from dayahead.basics.errors import BundleError, HistoryError, SiteError
from dayahead.bundle import read_bundle, write_bundle
from dayahead.engine.vetting import vet_bundle
from dayahead_trainer import Forecaster
from dayahead_trainer.backtest import Plan, backtest
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import day, make_engine, make_history, make_site, run_days, with_provider
from tests.support.wire import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:at .* weather forecast")

SITE = make_site(forecast={"members": ["qr"], "days_ahead": 3})
HISTORY, UNTIL = make_history(SITE, "2024-05-01", 45), date(2024, 6, 5)


def utc(seconds):
    return pd.to_datetime(seconds, unit="s", utc=True)


def frames(history):
    runs = [
        pd.DataFrame({"issued": utc(run.issued), "time": utc(run.times), **run.values})
        for run in history.runs
    ]
    return pd.Series(history.meter.values, utc(history.meter.times)), pd.concat(runs)


METER, RUNS = frames(HISTORY)
OBSERVED = pd.DataFrame({"ghi": HISTORY.series["ghi"].values}, METER.index)
SPLIT, AT = pd.Timestamp("2024-06-05T00:00+02:00"), pd.Timestamp("2024-06-10T10:00+02:00")
EARLY = METER.index < SPLIT


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("forecaster") / "fitted.bundle"
    Forecaster(SITE).fit(METER[EARLY], RUNS[RUNS.issued < SPLIT], OBSERVED[EARLY]).save(path)
    return path


@pytest.fixture
def model(saved):
    return Forecaster.load(saved)


def test_the_examples_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(
        str(ROOT / "docs/reference/python.md"), False, optionflags=doctest.ELLIPSIS
    )
    assert (result.failed, result.attempted > 15) == (0, True)


def test_it_gives_what_the_backtest_would_have_published(model):
    published = backtest(SITE, HISTORY, Plan(UNTIL, UNTIL + timedelta(6))).forecasts[-1]
    curve = model.update(METER, RUNS, OBSERVED).predict(AT)
    assert_array_equal(curve.index, utc(published.times))
    assert_array_equal(curve.value, published.value_kw)
    assert_array_equal(curve.q10, published.percentiles_kw[:, 9])
    rows = model.backtest(METER, RUNS, OBSERVED, start=UNTIL, end="2024-06-11")
    assert_frame_equal(rows[rows.issued == AT].set_index("time")[list(curve)], curve)
    assert_array_equal(rows.actual, METER.reindex(rows.time))
    assert rows[rows.issued == AT].day.value_counts(sort=False).tolist() == [14, 24, 24, 24]


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_calls_and_what_lies_ahead_change_nothing(saved, seed):
    known = Forecaster.load(saved).update(METER[METER.index < AT], RUNS[RUNS.issued <= AT])
    model, random = Forecaster.load(saved), np.random.default_rng(seed)
    cuts = [SPLIT, *(SPLIT + pd.to_timedelta(np.sort(random.integers(1, 200, 5)), "h")), utc(2e9)]
    for part in random.permutation(6) if seed else range(6):
        start, end = cuts[part : part + 2]
        model.update(
            METER[(METER.index >= start) & (METER.index <= end)],
            forecast=RUNS[RUNS.issued.between(start, end)],
        )
        model.predict(start + pd.Timedelta(hours=random.integers(30) * bool(seed)))
    assert_frame_equal(model.predict(AT), known.predict(AT))


def test_updates_teach_it(model, saved):
    weak = Forecaster.load(saved).update(0.6 * METER, RUNS).predict(AT)
    assert weak.value.sum() < 0.85 * model.update(METER, RUNS).predict(AT).value.sum()


@pytest.mark.parametrize("kind", ["pv", "wind", "load", "price"])
def test_with_no_fit_it_is_the_controllers_cold_start(kind, tmp_path):
    site = make_site() if kind == "pv" else make_site_of(kind)
    history = (make_history if kind == "pv" else make_history_of)(site, "2024-05-01", 8)
    history.series.pop("ghi", None)
    del history.runs[: kind == "pv"]
    published = run_days(make_engine(site), history, day("2024-05-01"), 6)[-1]
    Forecaster(site).update(*frames(history)).save(tmp_path / "cold")
    curve = Forecaster.load(tmp_path / "cold").predict(utc(published.issued))
    assert_array_equal(curve.value, published.value_kw)


def test_a_price_can_be_forecast_from_the_last_day_that_is_out():
    site = make_site_of("price", forecast={"members": ["qr"]})
    prices, runs = frames(make_history_of(site, "2024-05-01", 30))
    model = Forecaster(site).fit(prices[:"2024-05-28T21:00Z"], runs)
    curve = model.predict("2024-05-28T10:00+02:00")
    assert curve.value.iloc[:14].tolist() == pytest.approx(
        prices[curve.index[:14]].tolist(), abs=1e-4
    )
    assert (curve.q90 > curve.q10).iloc[14:].all()


def test_the_stages_end_in_the_forecast(model):
    inside = model.update(METER, RUNS).predict(AT, stages=True)
    assert_array_equal(inside.limits, inside.q50)
    assert inside.lead.value_counts(sort=False).tolist() == [38, 24, 24]
    assert (inside.next_hours != inside.calibration).iloc[:4].all()
    assert (inside["member.seasonal"] > 0).groupby(inside.lead).any().tolist() == [
        False,
        True,
        True,
    ]


def test_a_saved_forecaster_keeps_its_updates_and_is_a_bundle(model, tmp_path):
    model.update(METER[METER.index < AT], RUNS).save(tmp_path / "saved")
    assert_frame_equal(Forecaster.load(tmp_path / "saved").predict(), model.predict(AT))
    bundle = read_bundle(tmp_path / "saved")
    assert (bundle.id, vet_bundle(SITE, bundle)) == (model.bundle.id, [])
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]

    write_bundle(bundle, tmp_path / "plain")
    with pytest.raises(BundleError, match="Give its site too"):
        Forecaster.load(tmp_path / "plain")
    plain = Forecaster.load(tmp_path / "plain", SITE).update(METER, RUNS)
    assert_frame_equal(plain.predict(AT), model.predict(AT))
    (tmp_path / "cut").write_bytes((tmp_path / "saved").read_bytes()[:5000])
    for name, cause in (("cut", "damaged"), ("absent", "No such file")):
        with pytest.raises(BundleError, match=cause):
            Forecaster.load(tmp_path / name)


def test_other_forms_of_the_same_data_mean_the_same(model, saved):
    meter = METER.tz_convert("Asia/Kolkata")[::-1].rename_axis("time").rename("power_kw")
    as_text = meter.reset_index().astype({"time": str, "power_kw": "Float64"})
    other = Forecaster.load(saved).update(as_text, RUNS.set_index(["issued", "time"]))
    assert_frame_equal(other.predict(AT.isoformat()), model.update(METER, RUNS).predict(AT))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"meter": METER.tz_localize(None)}, "with no time zone"),
        ({"meter": METER.reset_index(drop=True)}, "meter has no time"),
        ({"meter": METER * 1000}, "but capacity_kw is 100"),
        ({"meter": -METER}, "generation positive"),
        ({"meter": METER.map("{} kW".format)}, "must hold numbers"),
        ({"meter": [1, 2]}, "not list"),
        ({"meter": pd.DataFrame({"power_kw": METER, "limit": 5})}, "did you mean limit_kw"),
        ({"meter": pd.Series([1.0], utc([0]))}, "must lie from 1990 to 2070"),
        ({"meter": pd.Series([1.0], ["01/02/2024 10:00"])}, "not a time such as"),
        ({"meter": METER, "forecast": RUNS.drop(columns="issued")}, "forecast has no issued"),
        ({"forecast": RUNS.assign(issued=pd.NaT)}, "issued has NaT"),
        ({"forecast": RUNS[["issued", "time"]]}, "no weather in it"),
        ({"forecast": RUNS.assign(temp_air=290)}, "temp_air is mostly outside"),
        ({"observed": OBSERVED.rename(columns={"ghi": "power_kw"})}, "can't be a weather variable"),
    ],
)
def test_bad_data_is_refused_with_the_cause_and_changes_nothing(model, data, message):
    before = model.predict(AT)
    with pytest.raises(HistoryError, match=message):
        model.update(**data)
    assert_frame_equal(model.predict(AT), before)


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_warns_where_the_controller_would_raise_an_alarm(model):
    with pytest.warns(UserWarning, match="is impossible"):
        model.update(METER[:1] * 0 + 1e6)
    assert model.update(METER, RUNS).predict(AT).attrs["mode"] == "full"
    with pytest.warns(UserWarning, match="no usable weather forecast"):
        assert model.predict(AT + pd.Timedelta(days=20)).attrs["mode"] == "no-weather"
    with pytest.warns(UserWarning, match="Give kW"):
        model.update(METER / 1000)
    with pytest.warns(UserWarning, match="not kW/m²"):
        model.update(forecast=RUNS.assign(ghi=RUNS.ghi / 1000))


def test_bad_settings_and_times_are_refused(model):
    for site, settings, message in (
        (SITE, {"step_minutes": 7}, "step_minutes is 7"),
        ({"site": {"id": "x"}}, {}, "site.timezone is missing"),
        (7, {}, "not int"),
    ):
        with pytest.raises(SiteError, match=message):
            Forecaster(site, **settings)
    for call, message in (
        (lambda: model.predict("2024-06-01T10:00Z"), "was trained on readings up to"),
        (lambda: model.predict("2024-06-10 10:00"), "no time zone"),
        (lambda: Forecaster(SITE).predict(), "Give predict a time"),
        (lambda: model.fit(METER[:100]), "training needs 14"),
        (lambda: model.fit(METER / 1000), "Give kW"),
        (lambda: model.backtest(METER, start="2024-06-05", end="2024-06-01"), r"end \(2024-06-01"),
    ):
        with pytest.raises(HistoryError, match=message):
            call()


def test_providers_are_taken_as_a_frame_and_saved(tmp_path):
    site = make_site()
    history = with_provider(make_history(site, "2024-06-01", 4, weather=False), site, "trader", 0.1)
    frames = [
        {"issued": r.issued, "time": r.times, "trader": r.power_kw} for r in history.provider_runs
    ]
    providers = pd.concat(map(pd.DataFrame, frames))
    for name in ("issued", "time"):
        providers[name] = pd.to_datetime(providers[name], unit="s", utc=True)
    Forecaster(site).update(providers=providers).save(tmp_path / "saved")
    curve = Forecaster.load(tmp_path / "saved").predict("2024-06-02T10:00Z", stages=True)
    assert curve["member.provider/trader"].to_numpy()[-24:] == pytest.approx(
        history.provider_runs[2].power_kw
    )
