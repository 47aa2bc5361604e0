"""Outages, limits and mounts in a history: what is read, scored and found by `check`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY, iso_time
from dayahead.cli import main
from dayahead.facts import METER
from dayahead.site import load_site
from dayahead_trainer import Forecaster
from dayahead_trainer.fleet.jobs import Job
from dayahead_trainer.history import Output, load_history
from dayahead_trainer.onboarding.findings import export_limit_finding
from dayahead_trainer.onboarding.mount_findings import mount_findings
from tests.support.sites import day, make_history, make_site, site_file, write_runs

SITE, FIRST = make_site(), day("2024-05-01")
HISTORY = make_history(SITE, "2024-05-01", 16)
TIMES, WHOLE = HISTORY.meter.times, HISTORY.meter.values
DAYS = np.arange(len(TIMES)) // 24
PARTS = "".join(f'[[site.parts]]\nname = "{name}"\ncapacity_kw = 50\n' for name in "ab")


def written(folder, keys="", **columns):
    pd.DataFrame({"time": map(iso_time, TIMES), **columns}).to_csv(
        folder / "meter.csv", index=False
    )
    write_runs(HISTORY.runs, folder / "forecast.csv")
    return site_file(folder, f'[history]\nmeter = "meter.csv"\nforecast = "forecast.csv"\n{keys}')


def with_plan(folder, period):
    start = SITE.timeline.day_start(FIRST + 12)
    periods = [{"start": iso_time(start), "end": iso_time(start + DAY), **period}]
    (folder / "plan.json").write_text(json.dumps({"periods": periods}))
    keys = f'schedule = "plan.json"\n{PARTS}'
    return written(folder, keys, power_kw=np.where(DAYS == 12, WHOLE / 2, WHOLE))


def test_a_blank_lifts_a_limit_in_a_file(tmp_path):
    limit = np.where(DAYS == 3, 20, np.nan)
    site = load_site(written(tmp_path, power_kw=np.fmin(WHOLE, limit), limit_kw=limit))
    output = Output.of(site, load_history(site))
    assert output.held.any()
    assert {*DAYS[output.held]} == {3}


def test_a_blank_lifts_a_limit_in_a_frame_also_after_saving(tmp_path):
    rows = pd.DataFrame(
        {"power_kw": np.fmin(WHOLE, 5), "limit_kw": 5.0}, pd.to_datetime(TIMES, unit="s", utc=True)
    )
    forecaster = Forecaster(SITE).update(rows[:35])
    assert forecaster.predict().expected_export.iloc[0] == 5
    forecaster.update(rows[35:36].assign(limit_kw=np.nan)).save(tmp_path / "saved")
    for each in (forecaster, Forecaster.load(tmp_path / "saved")):
        assert "expected_export" not in each.predict()


def test_scores_are_of_the_whole_plant(tmp_path):
    available = np.select([DAYS == 5, DAYS == 6], [0.75, 0.25], 1)
    site = load_site(written(tmp_path, power_kw=WHOLE * available, available=available))
    scored = Output.of(site, load_history(site)).available.measured(TIMES.astype(int), 3600)
    lit = WHOLE > 0
    assert_allclose(scored[lit], np.where(DAYS == 6, np.nan, WHOLE)[lit], rtol=1e-6)


def test_a_backtest_follows_a_plan_and_scores_the_export(tmp_path, capsys):
    path, out = with_plan(tmp_path, {"part": "a"}), tmp_path / "out"
    span = "--from", "2024-05-10", "--to", "2024-05-15", "--learn-from", "2024-05-01"
    assert main(["backtest", str(path), "--untrained", *span, "--out", str(out)]) == 0
    assert "of the capacity in service" in capsys.readouterr().out
    rows = pd.read_csv(out / "forecasts.csv", parse_dates=["time"])
    planned = rows.time.dt.tz_convert("Europe/Berlin").dt.day == 13
    for ours, whole in (("expected_export", "value"), ("expected_output_q90", "q90")):
        assert_allclose(rows[ours], rows[whole] / np.where(planned, 2, 1), rtol=1e-6)
    scores = json.loads((out / "scores.json").read_text())
    energy, export = scores["export"]["kwh"]["2024-05-13"], scores["export"]
    assert energy["expected_export"] == pytest.approx(energy["metered"], rel=0.15)
    assert export["mae_in_service"] == pytest.approx(export["mae"] / 0.9)
    assert export["mae_in_service"] == pytest.approx(scores["scores"]["ensemble"]["mae"], rel=0.15)
    frame = Forecaster(path).backtest(start="2024-05-12", end="2024-05-13", untrained=True)
    assert frame.expected_output.sum() < 0.9 * frame.value.sum()


@pytest.mark.parametrize(
    ("period", "said"),
    [
        ({"part": "c"}, "no part 'c'. The parts are a, b"),
        ({"part": "a", "availability": 0.5}, "did you mean"),
    ],
)
def test_a_wrong_plan_is_refused(tmp_path, period, said):
    with pytest.raises(HistoryError, match=f"plan.json: .*{said}"):
        load_history(load_site(with_plan(tmp_path, period)))


@pytest.mark.parametrize(("cap", "problem"), [(30.0, True), (55.0, False), (0.0, None)])
def test_check_notices_an_export_limit_that_the_history_exceeds(cap, problem):
    history = replace(HISTORY, series={METER: replace(HISTORY.meter, values=np.fmin(WHOLE, 55))})
    finding = export_limit_finding(make_site(export_limit_kw=cap), history)
    assert (finding and finding.problem) == problem


@pytest.mark.parametrize(
    ("real", "declared", "said", "problem"),
    [
        ([{"tracker": True}], [], "set tracker = true", True),
        ([{"tracker": "two-axis"}], [], 'set tracker = "two-axis"', True),
        ([{"tracker": True}], [{"tracker": True}], "fit the tracker in the site file.", False),
        ([{"tilt": 30}], [{"tracker": True}], "Is it stuck, or not a tracker?", True),
        ([{"tilt": 30, "limit_kw": 55}], [], "Output fits a tilt", False),
        (
            [{"tilt": 25, "azimuth": 90}, {"tilt": 25, "azimuth": 270}],
            [],
            "Output fits a tilt",
            False,
        ),
    ],
)
def test_check_tells_a_tracker_from_a_fixed_array(real, declared, said, problem):
    history, site = (
        make_history(make_site(planes=real), "2024-03-01", 45),
        make_site(planes=declared),
    )
    (finding,) = mount_findings(site, Output.of(site, history))
    assert (said in finding.text, finding.problem) == (True, problem), finding.text


def test_init_writes_no_orientation_for_a_tracker(tmp_path, capsys):
    meter = make_history(make_site(planes=[{"tracker": True}]), "2024-03-01", 45).meter
    rows = pd.DataFrame({"time": map(iso_time, meter.times), "power_kw": meter.values})
    rows.to_csv(tmp_path / "meter.csv", index=False)
    place = "--latitude", "52.5", "--longitude", "13.4", "--timezone", "Europe/Berlin"
    assert (
        main(["init", str(tmp_path / "meter.csv"), "--out", str(tmp_path / "site.toml"), *place])
        == 0
    )
    assert "set tracker = true" in capsys.readouterr().out
    assert load_site(tmp_path / "site.toml").site.tilt is None


def test_a_plan_goes_along_to_a_fleets_worker(tmp_path):
    jobs = [Job.of(load_site(with_plan(tmp_path, {"part": name})), None) for name in "ab"]
    assert jobs[0].fingerprint != jobs[1].fingerprint
    assert b'"part": "a"' in jobs[0].files[jobs[0].settings["history"]["schedule"]]
