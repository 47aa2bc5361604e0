"""`check`, `train`, `export` and the Python interface, at sites with more behind the meter."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import iso_time
from dayahead.cli import main
from dayahead.facts import (
    BATTERY,
    BATTERY_SOC,
    BESIDE_METER,
    GRID,
    LIMIT,
    LOAD,
    METER,
    THROTTLED,
    column_of,
)
from dayahead.site import load_site
from dayahead.store.opening import open_store
from dayahead_trainer import Forecaster
from dayahead_trainer.history import Output, load_history
from dayahead_trainer.replay import Replay
from tests.support.awkward import household
from tests.support.sites import day, make_engine, make_history, make_site, site_file, write_runs

SITE = make_site(30)
HISTORY = make_history(SITE, "2024-05-01", 40)
TIMES, MADE, FLOWS = HISTORY.meter.times, HISTORY.meter.values, household(SITE, HISTORY)
DAYS = (TIMES - TIMES[0]) // 86400
BOTH = '[meter]\nincludes = ["battery", "load"]'


def frame(columns, times=TIMES):
    named = {column_of(name): values for name, values in columns.items()}
    return pd.DataFrame({"time": [*map(iso_time, times)], **named})


def written(folder, columns, keys="", tables=""):
    frame(columns).to_csv(folder / "meter.csv", index=False)
    write_runs(HISTORY.runs, folder / "forecast.csv")
    history = f'[history]\nmeter = "meter*.csv"\nforecast = "forecast.csv"\n{keys}'
    return site_file(folder, f'members = ["qr"]\n{history}\n{tables}', 30)


def printed(capsys):
    return " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(
    ("readings", "key"),
    [
        (FLOWS[METER], "throttled"),
        (np.minimum(MADE, 35 + FLOWS[LOAD] / 3), "site.export_limit_kw"),
        (MADE - FLOWS[BATTERY], 'meter.includes = ["battery"]'),
        (MADE - FLOWS[LOAD], 'meter.includes = ["load"]'),
        (MADE * (1 + (DAYS > 30)), "raise site.capacity_kw"),
        (3 * MADE, "raise site.capacity_kw"),
    ],
    ids=["zero export", "cap", "hybrid", "net", "doubled lately", "tripled"],
)
def test_check_and_train_name_the_cause_and_its_key(tmp_path, capsys, readings, key):
    path = str(written(tmp_path, {METER: readings}))
    assert main(["check", path]) == 1
    said = printed(capsys)
    assert key in said.partition("PROBLEM")[2]
    assert "PROBLEM clock" not in said
    main(["train", path, "--out", str(tmp_path / "model.bundle")])
    assert key in (said := printed(capsys))
    assert 'meter_unit = "W"' not in said


def test_a_site_that_has_told_all_passes_and_is_scored_on_its_generation(tmp_path, capsys):
    path = str(written(tmp_path, FLOWS | {METER: -FLOWS[GRID]}, tables=BOTH))
    assert main(["check", path]) == 0
    assert "held down" in printed(capsys)
    span = ["--from", "2024-05-28", "--to", "2024-06-06", "--out", str(tmp_path)]
    assert main(["backtest", path, *span]) == 0
    assert "WARNING" not in printed(capsys)
    scores = json.loads((tmp_path / "scores.json").read_text())["scores"]["ensemble"]
    assert scores["mae"] < 0.02


@pytest.mark.parametrize(
    ("value", "said"), [(45, "stays at one value on 3 of 40 days"), (0, "shows nothing on 3")]
)
def test_check_lists_frozen_and_dead_spans(tmp_path, capsys, value, said):
    for first, code in ((10, 0), (37, 1)):
        readings = np.where((first <= DAYS) & (first + 3 > DAYS), value, MADE)
        assert main(["check", str(written(tmp_path, {METER: readings}))]) == code
        text = printed(capsys)
        assert said in text
        assert ("2024-05-11 to 2024-05-13" in text) == (first == 10)


def test_a_meter_that_stays_stuck_is_not_taken_for_a_clock_that_jumped(tmp_path, capsys):
    assert main(["check", str(written(tmp_path, {METER: np.where(DAYS > 20, 45, MADE)}))]) == 1
    assert "PROBLEM frozen" in (text := printed(capsys))
    assert text.count("PROBLEM") == 1


def test_check_lists_days_that_are_copies(tmp_path, capsys):
    main(["check", str(written(tmp_path, {METER: np.where(DAYS == 9, np.roll(MADE, 48), MADE)}))])
    assert "repeated exactly on 2024-05-10" in printed(capsys)


def test_a_column_beside_the_meter_may_have_its_own_file_rate_name_and_unit(tmp_path):
    keys = 'stamps = "end"\ncolumns = { Akku = "battery_kw" }'
    path = written(tmp_path, {}, keys, '[meter]\nincludes = ["battery"]')
    frame({METER: MADE - FLOWS[BATTERY]}, TIMES + 1800).to_csv(tmp_path / "meter.csv", index=False)
    finer = (TIMES[:, None] + [600, 1200, 1800]).ravel()
    watts = {"Akku (W)": np.repeat(1000 * FLOWS[BATTERY], 3)}
    frame(watts, finer).to_csv(tmp_path / "meter-battery.csv", index=False)
    made = Output.of(site := load_site(path), load_history(site)).made
    assert_allclose(made.times, TIMES)
    assert_allclose(made.values, MADE, atol=1e-6)


@pytest.mark.parametrize("words", [("0", "1"), ("False", "True"), ("off", "on")])
def test_a_flag_may_be_in_words(tmp_path, words):
    flags = np.array(words)[FLOWS[THROTTLED].astype(int)]
    history = load_history(load_site(written(tmp_path, {METER: FLOWS[METER], THROTTLED: flags})))
    assert_allclose(history.series[THROTTLED].values, FLOWS[THROTTLED])


def test_a_flag_may_be_logged_only_as_it_changes(tmp_path):
    path, flags = written(tmp_path, {METER: FLOWS[METER]}), FLOWS[THROTTLED]
    changed = np.diff(flags, prepend=np.nan) != 0
    frame({THROTTLED: flags[changed]}, TIMES[changed]).to_csv(tmp_path / "meter-2.csv", index=False)
    held = Output.of(site := load_site(path), load_history(site)).held
    assert_allclose(held, flags)


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ({THROTTLED: MADE}, "must be 0 or 1"),
        ({BATTERY_SOC: FLOWS[BATTERY_SOC] / 100}, "percentage"),
    ],
)
def test_a_wrong_column_that_is_not_needed_is_named_and_left_out(tmp_path, column, said):
    history = load_history(load_site(written(tmp_path, {METER: MADE} | column)))
    assert list(history.series) == [METER]
    assert said in " ".join(history.notes)


def test_a_lone_column_is_the_meter_whatever_it_is_called(tmp_path):
    history = load_history(load_site(written(tmp_path, {GRID: MADE})))
    assert list(history.series) == [METER]


@pytest.mark.parametrize(
    ("columns", "keys", "tables", "said"),
    [
        ({LOAD: FLOWS[LOAD]}, "", BOTH, "no column battery_kw"),
        ({}, "since = 2025-01-01", "", "history.since is 2025-01-01"),
    ],
)
def test_what_is_wrong_with_the_files_is_named(tmp_path, columns, keys, tables, said):
    with pytest.raises(HistoryError, match=said):
        load_history(load_site(written(tmp_path, {METER: MADE} | columns, keys, tables)))


@pytest.mark.parametrize("since", ["2024-05-21", '"2024-05-21"'])
def test_since_leaves_out_older_data_before_it_is_judged(tmp_path, since):
    site = load_site(
        written(tmp_path, {METER: np.where(DAYS < 20, 1000, 1) * MADE}, f"since = {since}")
    )
    history = load_history(site)
    assert_allclose(history.meter.values, MADE[DAYS >= 20])
    assert history.runs[0].issued > TIMES[0] + 17 * 86400


def test_export_gives_back_what_was_beside_the_meter(tmp_path):
    site = load_site(path := written(tmp_path, FLOWS | {METER: -FLOWS[GRID]}, tables=BOTH))
    given, first = load_history(site), day("2024-05-01")
    with open_store(tmp_path / "state", site, write=True) as store:
        replay = Replay(make_engine(site), given, first, save=store.save)
        list(replay.run(range(first, first + 6)))
        replay.finish()
    state = ["--state", str(tmp_path / "state")]
    assert main(["report", str(path), *state, "--out", str(tmp_path)]) == 0
    assert main(["export", str(path), *state, "--out", str(tmp_path)]) == 0
    for name in (METER, *BESIDE_METER):
        back = load_history(site).series[name]
        assert_allclose(back.values, given.series[name].values[: 6 * 48], atol=1e-6)


def test_a_loads_named_part_is_read_left_out_of_the_score_and_exported(tmp_path, capsys):
    (path := tmp_path / "site.toml").write_text(
        '[site]\nid = "home"\nkind = "load"\ntimezone = "UTC"\n[meter]\nincludes = "charger"\n'
        '[forecast]\nstep_minutes = 60\n[history]\nmeter = "meter.csv"\n'
    )
    times, random = (
        pd.date_range("2024-05-01", periods=9 * 24, freq="h", tz="UTC"),
        np.random.default_rng(0),
    )
    house, charger = random.normal(1, 0.02, len(times)), 11.0 * (random.random(len(times)) < 0.3)
    rows = pd.DataFrame({"time": times, METER: house + charger, "charger_kw": charger})
    rows.to_csv(tmp_path / "meter.csv", index=False)
    site, first, state = load_site(path), day("2024-05-01"), ["--state", str(tmp_path / "state")]
    with open_store(tmp_path / "state", site, write=True) as store:
        replay = Replay(make_engine(site), load_history(site), first, save=store.save)
        list(replay.run(range(first, first + 7)))
        replay.finish()
    assert (
        main(["score", str(path), *state, "--from", "2024-05-04", "--to", "2024-05-07", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["mae_kw"] < 0.05
    for command in ("report", "export"):
        assert main([command, str(path), *state, "--out", str(tmp_path)]) == 0
    back = load_history(site).series["meter@charger_kw"].values
    assert_allclose(back[: 7 * 24], charger[: 7 * 24])


def test_the_python_interface_takes_the_same_columns(tmp_path):
    site = SITE.replacing("forecast", self_training=False)
    plain = Forecaster(site).update(frame({METER: MADE})).predict()
    told = Forecaster(site.replacing("meter", includes=["load"]))
    told.update(frame({METER: MADE - FLOWS[LOAD], LOAD: FLOWS[LOAD]})).save(tmp_path / "saved")
    assert_allclose(Forecaster.load(tmp_path / "saved").predict().value, plain.value, atol=0.01)
    with pytest.raises(HistoryError, match="no column load_kw"):
        told.update(frame({METER: MADE}))


def test_since_holds_in_the_python_interface_too():
    site = SITE.replacing("forecast", members=["qr"]).replacing("history", since="2024-05-21")
    model = Forecaster(site).fit(frame({METER: np.where(DAYS < 20, 1000, 1) * MADE}))
    assert str(model.bundle.manifest.training.first) == "2024-05-21"


def test_readings_at_a_told_limit_are_not_scored(tmp_path):
    limit = np.where(DAYS == 30, 20, 200)
    site = load_site(written(tmp_path, {METER: np.minimum(MADE, limit), LIMIT: limit}))
    output = Output.of(site, load_history(site))
    assert output.held[(DAYS == 30) & (MADE > 20)].all()
    assert not output.held[(DAYS != 30) | (MADE < 19)].any()
    assert output.held.any()


def test_a_report_repeats_the_warnings_of_training(tmp_path):
    path = str(written(tmp_path, {METER: FLOWS[METER]}))
    span = ["--from", "2024-06-01", "--to", "2024-06-04", "--out", str(tmp_path)]
    assert main(["backtest", path, *span]) == 0
    assert "Give throttled" in (tmp_path / "report.html").read_text()
