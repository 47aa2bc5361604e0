"""`check`, training and the Python interface vet inputs as the daemon does."""

import warnings
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from dayahead.cli import main
from dayahead.facts.inputs import Input
from dayahead_trainer import Forecaster
from dayahead_trainer.survey import with_sound_weather
from dayahead_trainer.training import train
from tests.support.inputs import FIRST, GHI, ONSET, SITE, TEMPERATURE, spoilt, weathered
from tests.support.sites import site_file, write_runs

PLAIN = weathered()
IN_KW = spoilt(PLAIN, GHI, lambda v: v / 1000)
SAID = "Left out forecast ghi on 2024-05-20 to 2024-05-26: it is next to nothing"


def utc(seconds):
    return pd.to_datetime(seconds, unit="s", utc=True)


def meter_of(history):
    return pd.Series(history.meter.values, utc(history.meter.times).rename("time"), name="power_kw")


def test_check_and_backtest_name_each_input_its_days_and_the_cause(tmp_path, capsys):
    history = spoilt(IN_KW, TEMPERATURE, lambda v: v + 273.15, days=5)
    meter_of(history).to_csv(tmp_path / "meter.csv")
    write_runs(history.runs, tmp_path / "forecast.csv")
    path = site_file(tmp_path, '[history]\nmeter = "meter.csv"\nforecast = "forecast.csv"')
    assert main(["check", str(path)]) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert f"PROBLEM inputs {SAID}" in printed
    assert "Likely cause: it is now in kelvin" in printed
    dates = ["--from", "2024-05-18", "--to", "2024-05-29", "--out", str(tmp_path)]
    assert main(["backtest", str(path), "--untrained", *dates]) == 0
    assert SAID in " ".join("".join(capsys.readouterr()).split())


def test_training_leaves_the_days_out_and_says_so():
    bundle = train(SITE.replacing("forecast", members=["qr"]), IN_KW)
    assert [each.startswith(SAID) for each in bundle.manifest.warnings] == [True]
    with_ghi = {each.day for each in bundle.learned().days if "ghi" in each.forecast}
    assert with_ghi == {*range(FIRST, FIRST + 34)} - {*range(ONSET + 1, ONSET + 8)}


def test_the_mix_of_sources_is_fitted_without_a_sources_bad_days():
    runs = [r.replacing(values=r.values | {"ghi.b": 0.95 * r.values["ghi"]}) for r in PLAIN.runs]
    history = spoilt(replace(PLAIN, runs=runs), Input("forecast", "ghi.b"), lambda v: v / 4)
    sound = with_sound_weather(SITE, history).runs
    assert sum(np.isnan(run.values["ghi.b"]).all() for run in sound) == 7
    assert not any(np.isnan(run.values["ghi"]).any() for run in sound)


def test_predict_warns_of_an_input_that_sits_out():
    runs = [
        pd.DataFrame({"issued": utc(run.issued), "time": utc(run.times), **run.values})
        for run in IN_KW.runs
    ]
    forecaster = Forecaster(SITE).update(meter_of(IN_KW), pd.concat(runs))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert forecaster.predict(f"{date.fromordinal(ONSET - 1)}T12:00Z").attrs["sat_out"] == ()
        assert not told
        curve = forecaster.predict(f"{date.fromordinal(ONSET)}T12:00Z")
    assert curve.attrs["sat_out"] == ("forecast ghi",)
    assert "now in kW/m²" in str(told[0].message)


def test_one_reading_in_watts_at_a_time_is_not_dropped_without_a_word():
    forecaster = Forecaster(SITE)
    for hour in (10, 11):
        reading = pd.Series([61_000.0], pd.to_datetime([f"2024-06-01T{hour}:00Z"]))
        with pytest.warns(UserWarning, match=f"61000 at 2024-06-01T{hour}:00.* check the unit"):
            forecaster.update(reading)
