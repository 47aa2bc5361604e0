"""Nominations, their score and scenarios on the workstation, with the real array."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import SiteError
from dayahead.basics.timeline import HOUR
from dayahead.cli import main
from dayahead_trainer import Forecaster
from dayahead_trainer.backtest import Backtest, Plan
from dayahead_trainer.report import Evidence
from tests.support.nominations import BANDS, GATES, RULE, Controller, with_meter
from tests.support.portfolios import write_portfolio
from tests.support.sites import at, make_history


@pytest.fixture(scope="module")
def result(plant, bundle):
    site = plant.site.replacing("nomination", bands=[{"from": 0.0, "short": 3.0, "long": 1.0}])
    found, first = Backtest(site, plant.history), plant.until.toordinal()
    found.run(bundle, range(first, first + 35), Plan(plant.until, plant.until + timedelta(35)))
    return found


@pytest.mark.parametrize("window", ["next-day", "24h"])
def test_a_backtests_statement_agrees_with_its_table_of_scores(result, window):
    figures, scores = result.statement(window).as_json(), result.comparison(window).scores()
    own, capacity = scores["ensemble"], result.site.site.capacity_kw
    # On the 24h window, a day of 23 hours makes two forecasts overlap.
    close = {"rel": 1e-5 if window == "next-day" else 0.02}
    assert figures["slots"] == pytest.approx(own.slots, **close)
    assert figures["mae_kw"] == pytest.approx(own.mae * capacity, **close)
    assert figures["coverage_80"] == pytest.approx(own.coverage_80, **close)
    assert figures["skill"] == pytest.approx(own.skill, abs=0.03)


def test_on_a_real_array_the_nomination_costs_less_than_the_value(result):
    error = (rows := result.comparison("next-day")).value - rows.actual
    kwh = result.site.site.capacity_kw * result.site.timeline.step / HOUR
    of_value = kwh * np.maximum(3 * error, -error).sum()
    assert result.statement().as_json()["charge"] < 0.92 * of_value


def test_the_command_writes_the_nomination_the_issues_and_the_statement(tmp_path, capsys):
    write_portfolio(tmp_path, days=6)
    path = tmp_path / "east/site.toml"
    path.write_text(path.read_text() + RULE + 'prices = "prices.csv"' + GATES)
    times = pd.date_range("2024-06-01", periods=24 * 6, freq="h", tz="UTC", name="time")
    pd.DataFrame({"day_ahead": 50, "imbalance": 80}, times).to_csv(path.parent / "prices.csv")
    dates = ["--learn-from", "2024-06-01", "--from", "2024-06-03", "--to", "2024-06-05"]
    assert main(["backtest", str(path), "--untrained", *dates, "--out", str(tmp_path)]) == 0
    forecasts, issues = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("forecasts", "nominations"))
    ahead = issues[issues.gate == "day-ahead"].merge(forecasts, on=["issued", "time"])
    assert len(ahead) == 48
    assert_allclose(ahead.nomination_x, ahead.nomination_y, atol=1e-4)
    final = json.loads((tmp_path / "scores.json").read_text())["statement"]["gates"]["final"]
    net_short_kwh = final["nominated_kwh"] - final["metered_kwh"]
    assert final["imbalance_cost"] == pytest.approx(0.03 * net_short_kwh)
    assert f"{final['charge']:,.2f}" in capsys.readouterr().out


def test_a_report_does_not_blame_the_model_for_curtailment(tmp_path):
    start, end, found = at("2024-06-06T00:00+02:00"), at("2024-06-09T00:00+02:00"), []
    for name, kw in (("free", np.inf), ("held", 10)):
        (tmp_path / name).mkdir()
        plant = Controller(tmp_path / name)
        history = with_meter(
            make_history(plant.site, "2024-06-01", 11),
            lambda t, v, kw=kw: np.where((t >= start) & (t < end), np.minimum(v, kw), v),
            limit_kw=[(start, min(kw, 1000)), (end, np.nan)],
        )
        plant.live(history, "2024-06-01", 10, HOUR)
        found.append(Evidence.of_state(plant.site, plant.state, None))
    free, held = (each.statement.as_json() for each in found)
    assert held["curtailed_slots"] > 20
    assert held["mae_kw"] > 1.5 * free["mae_kw"] > held["export_mae_kw"]
    assert found[1].comparison.scores()["ensemble"].mae < 0.015 * free["mae_kw"]


def test_scenarios_in_python_are_on_the_times_of_predict(plant, bundle_path, tmp_path):
    forecaster = Forecaster.load(bundle_path, plant.site.replacing("nomination", bands=BANDS))
    moment = "2013-03-04T10:00-07:00"
    forecaster.update(forecast=pd.read_csv(plant.path.parent / "forecast.csv", parse_dates=[0, 1]))
    curve, paths = forecaster.predict(moment), forecaster.scenarios(moment, 200)
    assert paths.index.equals(curve.index)
    assert paths.shape[1] == 200
    assert_allclose(paths.quantile(0.9, axis=1), curve.q90, atol=0.02)
    assert paths.equals(forecaster.scenarios(moment, 200))
    assert not paths.equals(forecaster.scenarios(moment, 200, seed=1))
    lit = paths[curve.q10 > 0.1].rank(axis=1).to_numpy()
    assert 0.6 < np.corrcoef(lit[:-1].ravel(), lit[1:].ravel())[0, 1] < 0.97
    ramps = forecaster.ramps(1.0, 60, moment)
    assert 0.02 < ramps.down.max() <= max(ramps.attrs["by_day"].values()) <= 1
    forecaster.save(tmp_path / "saved")
    assert Forecaster.load(tmp_path / "saved").predict(moment).nomination.equals(curve.nomination)
    for wrong in ({"count": 0}, {"count": 2.5}, {"curve": "input"}):
        with pytest.raises(SiteError, match=next(iter(wrong))):
            forecaster.scenarios(moment, **wrong)


def test_what_a_portfolio_cannot_do_says_so(tmp_path, capsys):
    path = write_portfolio(tmp_path)
    assert main(["train", str(path), "--out", str(tmp_path / "bundle")]) == 1
    assert "sum is a portfolio" in capsys.readouterr().err
    with pytest.raises(SiteError, match="one plant"):
        Forecaster(path)
