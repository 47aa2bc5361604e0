"""`dayahead score` and `explain`, on states that an engine has lived in."""

import csv
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.facts import METER, Period, Schedule
from dayahead.statement.prices import PriceFile
from dayahead_trainer.history import History
from tests.support.kinds import make_history_of, make_site_of
from tests.support.nominations import GATES, RULE, Controller, with_meter
from tests.support.sites import at, make_history, make_site
from tests.support.stores import live

FIRST, DAYS = "2024-06-01", 9
EIGHTH = at("2024-06-08T00:00+02:00")
WEIGHTS = 'weights = [{ start = "12:00", end = "14:00", weight = 2 }]\n'
HISTORY = make_history(make_site(), FIRST, DAYS + 1)


def on_the_eighth(times, first=0, last=24):
    return (times >= EIGHTH + first * HOUR) & (times < EIGHTH + last * HOUR)


def lived(folder, history=HISTORY, keys=RULE):
    plant = Controller(folder, keys)
    plant.published = plant.live(history, FIRST, DAYS, HOUR // 2)[:-1]
    plant.history = history
    return plant


def curves(plant, name, days=slice(None)):
    """What was published under this name, what was metered, and when."""
    times = np.array([at(t) for each in plant.published[days] for t in each["time"]], np.int64)
    values = np.hstack([each[name] for each in plant.published[days]])
    return values, plant.history.meter.measured_at(times, HOUR), times


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return lived(tmp_path_factory.mktemp("plant"), keys=RULE + WEIGHTS + GATES)


def test_the_figures_are_those_of_what_was_published(plant, capsys):
    found = plant.json(capsys, "score", "--from", "2024-06-04", "--to", "2024-06-09")
    value, metered, times = curves(plant, "value", days := slice(2, 7))
    error, short = value - metered, curves(plant, "nomination", days)[0] - metered
    low, high = (
        np.hstack([p["quantiles"][q] for p in plant.published[days]]) for q in ("q10", "q90")
    )
    persisted = HISTORY.meter.measured_at(times - 2 * DAY, HOUR)
    weight = np.where(np.isin((times + 2 * HOUR) % DAY // HOUR, (12, 13)), 2, 1)
    beyond = np.abs(short)[:, None] - [10, 15]
    active = np.maximum(short + metered, metered) > 1
    expected = {
        "slots": 120,
        "mae_kw": np.abs(error).mean(),
        "rmse_kw": np.sqrt(np.square(error).mean()),
        "bias_kw": error.mean(),
        "coverage_80": ((low <= metered) & (metered <= high))[high > 5].mean(),
        "skill": 1 - np.abs(error).sum() / np.abs(persisted - metered).sum(),
        "within_tolerance": (np.abs(short) <= 10)[active].mean(),
        "charge": (beyond.clip(0) @ [0.1, 0.4] * weight).sum(),
        "metered_kwh": metered.sum(),
        "shortfall_kwh": short.clip(0).sum(),
    }
    assert expected["charge"] > 0
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert [each["date"] for each in found["days"]] == [f"2024-06-0{n}" for n in range(4, 9)]
    assert sum(each["charge"] for each in found["days"]) == pytest.approx(found["charge"])


def test_each_gate_has_its_score_and_the_last_issue_for_a_slot_is_final(plant, capsys):
    gates = plant.json(capsys, "score", "--from", "2024-06-04", "--to", "2024-06-09")["gates"]
    assert list(gates) == ["day-ahead", "early", "revision", "final"]
    assert [each["issues"] for each in gates.values()] == [5, 5, 80, 90]
    assert {each["slots"] for each in gates.values()} == {120}
    assert gates["final"]["charge"] == pytest.approx(gates["revision"]["charge"])
    assert gates["final"]["mae_kw"] < gates["day-ahead"]["mae_kw"] < gates["early"]["mae_kw"]


def test_the_table_the_csv_and_the_json_agree(plant, capsys):
    final = plant.json(capsys, "score", "--month", "2024-06")["gates"]["final"]
    rows = list(csv.DictReader(plant.says(capsys, "score", "--month", "2024-06", "--csv").split()))
    assert (rows[-1]["gate"], rows[-1]["date"]) == ("final", "all")
    assert float(rows[-1]["charge"]) == final["charge"]
    table = plant.says(capsys, "score", "--month", "2024-06")
    assert re.search(rf"^all .* {final['charge']:,.2f}$", table, re.M)
    assert table.startswith("test, 2024-06-01 to 2024-06-09: the final issues")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--month", "2023-01"], "has issues for 2024-06-01 to 2024-06-10"),
        (["--month", "2024-06", "--to", "2024-06-05"], "either --month"),
        (["--from", "2024-06-05", "--to", "2024-06-05"], "the day after the last"),
        (["--gate", "late"], "only day-ahead, early, revision, final"),
        (["--prices", "nowhere.csv"], "can't read the prices"),
    ],
)
def test_what_cannot_be_scored_says_why(plant, capsys, flags, words):
    assert words in plant.says(capsys, "score", *flags, code=1)


def test_it_needs_none_of_the_workstations_packages(plant):
    program = (
        "import sys; from dayahead.cli import main\n"
        "for words in (['score'], ['explain'], ['nomination', '--date', '2024-06-05']):\n"
        "    assert not main([*words, *sys.argv[1:]])\n"
        "assert not {'pandas', 'dayahead_trainer'} & {*sys.modules}"
    )
    command = [sys.executable, "-c", program, plant.path, "--state", plant.state]
    subprocess.run(command, check=True, capture_output=True)


def test_a_state_with_no_issue_says_so(tmp_path, capsys):
    live((plant := Controller(tmp_path)).state, plant.site, HISTORY, [[EIGHTH]])
    for command in ("score", "nomination"):
        assert "no issue yet" in plant.says(capsys, command, code=1)


def test_a_new_site_file_changes_no_past_charge_unless_that_is_asked_for(tmp_path, capsys):
    before = lived(tmp_path).json(capsys, "score")
    plant = Controller(tmp_path, '[nomination]\nsquared = 1\n[meter]\nincludes = "battery"')
    assert plant.json(capsys, "score") == before
    again = plant.json(capsys, "score", "--current-rule")
    assert again["charge"] != before["charge"]
    assert 0.7 < again["accuracy"] < 1
    assert again["accuracy"] == pytest.approx(np.mean([d["accuracy"] for d in again["days"]]))


def test_gaps_and_days_with_no_issue_are_counted_and_never_zero(tmp_path, capsys):
    gap = with_meter(HISTORY, lambda times, kw: np.where(on_the_eighth(times, 9, 15), np.nan, kw))
    plant = lived(tmp_path, gap)
    found, (value, metered, _) = (
        plant.json(capsys, "score", "--from", FIRST),
        curves(plant, "value"),
    )
    assert (found["slots"], found["unmetered_slots"]) == (8 * 24 - 6, 6)
    assert found["mae_kw"] == pytest.approx(np.nanmean(np.abs(value - metered)), rel=1e-4)
    assert found["days_without_issue"] == [FIRST]


def curtailed(announced):
    start, end = EIGHTH + 10 * HOUR, EIGHTH + 15 * HOUR
    told = {} if announced else {"limit_kw": [(start, 5), (end, np.nan)]}
    history = with_meter(HISTORY, lambda t, kw: np.where(on_the_eighth(t, 10, 15), 5, kw), **told)
    periods = [Period(start=start, end=end, limit_kw=5)] * announced
    return replace(history, schedule=Schedule(periods=periods))


def test_curtailment_without_notice_is_shown_apart(tmp_path, capsys):
    plant = lived(tmp_path, curtailed(announced=False))
    found = plant.json(capsys, "score", "--from", "2024-06-08", "--to", "2024-06-09")
    value, metered, times = curves(plant, "value", slice(6, 7))
    held, error = on_the_eighth(times, 10, 15), np.abs(value - metered)
    short = (curves(plant, "nomination", slice(6, 7))[0] - metered)[held]
    assert found["curtailed_slots"] == 5
    assert found["curtailed_shortfall_kwh"] == pytest.approx(short.sum(), rel=1e-4)
    assert found["mae_kw"] == pytest.approx(error.mean(), rel=1e-4)
    assert found["export_mae_kw"] == pytest.approx(error[~held].mean(), rel=1e-4)
    assert found["curtailed_charge"] > 5 * found["charge"]
    assert "5 slots curtailed without notice" in plant.says(capsys, "score")


def test_curtailment_with_notice_is_nominated_and_costs_nothing(tmp_path, capsys):
    plant = lived(tmp_path, curtailed(announced=True))
    found = plant.json(capsys, "score", "--from", "2024-06-08", "--to", "2024-06-09")
    export, metered, _ = curves(plant, "expected_export", slice(6, 7))
    assert found["curtailed_slots"] == 0
    assert found["export_mae_kw"] == pytest.approx(np.abs(export - metered).mean(), rel=1e-4)
    assert found["export_mae_kw"] < found["mae_kw"] / 2
    assert abs(plant.json(capsys, "explain", "--date", "2024-06-08")["curtailment_kwh"]) < 0.01


def test_a_coarser_step_is_settled_by_the_block(tmp_path, capsys):
    plant = Controller(tmp_path, "[nomination]\nbands = [{short=1, long=1}]\nstep_minutes = 60", 15)
    history = make_history(plant.site, FIRST, 4)
    published = plant.live(history, FIRST, 3)[1]
    metered = history.meter.measured(np.array([*map(at, published["time"])], np.int64), 900)
    hourly = np.reshape(published["nomination"] - metered, (24, 4)).mean(axis=1)
    found = plant.json(capsys, "score", "--from", "2024-06-03")
    assert found["charge"] == pytest.approx(np.abs(hourly).sum(), rel=1e-4)


@pytest.mark.parametrize("kind", ["wind", "load", "price"])
def test_every_kind_has_a_score(tmp_path, capsys, kind):
    size = "capacity_kw = 100" * (kind == "wind")
    plant = Controller(tmp_path)
    plant.path.write_text(
        f'[site]\nid = "{kind}"\nkind = "{kind}"\ntimezone = "Europe/Berlin"\n{size}\n'
        "[forecast]\nstep_minutes = 60"
    )
    plant.site = make_site_of(kind)
    plant.history = make_history_of(plant.site, FIRST, 6)
    plant.published = plant.live(plant.history, FIRST, 4, HOUR)[-3:-1]
    value, metered, _ = curves(plant, "value")
    found = plant.json(capsys, "score", "--from", "2024-06-03", "--to", "2024-06-05")
    assert found["mae_kw"] == pytest.approx(np.abs(value - metered).mean(), rel=1e-4)
    assert (found["nominated_kwh"] is None) == (kind == "price")


def test_the_imbalance_cost_is_what_the_deviation_lost_against_the_day_ahead(
    plant, capsys, tmp_path
):
    nominated, metered, times = curves(plant, "nomination", slice(2, 4))
    rows = [f"{iso_time(time)},100,90,70,160" for time in times[:-2]]
    (prices := tmp_path / "prices.csv").write_text(
        "\n".join(["time,day_ahead,imbalance,imbalance_long,imbalance_short", *rows])
    )
    flags = "score", "--from", "2024-06-04", "--to", "2024-06-06", "--prices", prices
    found, short = plant.json(capsys, *flags), nominated - metered
    cost = (0.06 * short.clip(0) + 0.03 * (-short).clip(0)).sum()
    assert (found["imbalance_cost"], found["unpriced_slots"]) == (pytest.approx(cost, rel=1e-4), 2)
    per_kwh = plant.json(capsys, *flags, "--price-unit", "kWh")
    assert per_kwh["imbalance_cost"] == pytest.approx(1000 * cost, rel=1e-4)


def penalties(folder, text, start="2024-10-27T01:00+02:00", count=4, step=HOUR):
    (path := folder / "prices.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    slots = int(at(start)) + step * np.arange(count)
    return (1000 * PriceFile.of(make_site(), path).penalties(slots, step)).round(6)


LOCAL = ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("time,day_ahead,imbalance", "{},1000.5,100{}.5", "utf-8"),
        ("Prices\r\n\r\nTime;Day-Ahead;Imbalance", "{};1.000,5;1.00{},50\r", "utf-8-sig"),
        ('"time"\t"day ahead"\t"imbalance"\t', '{}\t"1,000.5"\t"1 00{}.5"\t', "utf-16"),
    ],
)
def test_prices_as_people_save_them_through_a_clock_change(tmp_path, header, row, encoding):
    text = "\n".join([header, *(row.format(time, n) for n, time in enumerate(LOCAL))])
    assert penalties(tmp_path, text.encode(encoding)).tolist() == [[0, 1, 2, 3], [0, -1, -2, -3]]


def test_prices_of_another_step_and_with_gaps(tmp_path):
    rows = [f"2024-06-03T{t}Z,0,{p}" for t, p in (("10:00", 1), ("10:30", 3), ("11:00", ""))]
    text, start = "\n".join(["time,day_ahead,imbalance", *rows]), "2024-06-03T10:00Z"
    np.testing.assert_equal(penalties(tmp_path, text, start, 2)[0], [2, np.nan])
    np.testing.assert_equal(penalties(tmp_path, text, start, 5, 900)[0], [1, 1, 3, 3, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header has the column day_ahead"),
        ("time,day_ahead\n2024-06-03,1", "its columns are time, day_ahead"),
        ("time,day_ahead,imbalance_long\n2024-06-03,1,2", "or imbalance_short and imbalance_long"),
        ("time,day_ahead,imbalance", "no rows"),
        ("time,day_ahead,imbalance\n03/06/2024,1,2", "line 2: '03/06/2024' is not a time"),
        ("time,day_ahead,imbalance\n2024-06-03,1,dear", "line 2: 'dear' is not a price"),
        ("time,day_ahead,imbalance\n2024-06-03,1,inf", "'inf' is not a price"),
        ("time,day_ahead,imbalance\n2024-06-03,1,5,2,5", "5 cells"),
        ("time;day_ahead;imbalance\n2024-06-03;1,234;2", "decimal mark"),
        ("time,day_ahead,imbalance\n2024-06-03,1,2\n2024-06-03,1,3", "line 3: its time has other"),
    ],
)
def test_a_price_file_that_cannot_be_read_says_why(tmp_path, text, words):
    with pytest.raises(HistoryError, match=words):
        penalties(tmp_path, text)


def scaled(name, factor, history=HISTORY):
    each = history.series[name]
    values = np.where(on_the_eighth(each.times), factor, 1) * each.values
    return replace(history, series=history.series | {name: replace(each, values=values)})


CAUSES = {
    "curtailment": curtailed(announced=False),
    "outage": with_meter(
        scaled(METER, 0.5), lambda _, kw: kw, available=[(EIGHTH, 0.5), (EIGHTH + DAY, 1)]
    ),
    "outage, untold": scaled(METER, 0),
    "weather": scaled("ghi", 0.5, scaled(METER, 0.5)),
    "model": scaled(METER, 0.5),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_explain_names_the_cause_and_its_parts_add_up(tmp_path, capsys, cause):
    plant = lived(tmp_path, CAUSES[cause])
    found = plant.json(capsys, "explain", "--date", "2024-06-08")
    value, metered, times = curves(plant, "value", slice(6, 7))
    parts = {name: found[f"{name}_kwh"] for name in ("outage", "curtailment", "weather", "model")}
    assert found["miss_kwh"] == pytest.approx((value - metered).sum(), abs=0.01)
    assert sum(parts.values()) == pytest.approx(found["miss_kwh"], abs=1e-6)
    lost = (HISTORY.meter.measured(times, HOUR) - metered).sum()
    assert parts[cause.split(",")[0]] == pytest.approx(lost, rel=0.25)
    text = plant.says(capsys, "explain", "--date", "2024-06-08")
    total, *shown = map(float, re.findall(r"-?\d+\.\d", text.partition(". That")[2]))
    assert (len(shown), sum(shown)) == (4, pytest.approx(total))
    assert text.count(". ") == 1


def test_with_no_measured_weather_it_cannot_tell_the_last_two_apart(tmp_path, capsys):
    history = History({METER: scaled(METER, 0.5).meter}, HISTORY.runs)
    plant = lived(tmp_path, history)
    found = plant.json(capsys, "explain", "--date", "2024-06-08")
    assert (found["weather_kwh"], found["model_kwh"]) == (None, None)
    assert found["weather_and_model_kwh"] == found["miss_kwh"] > 0
    assert "no measured weather for the day, it can't tell apart" in found["text"]
    assert "has not ended" in plant.says(capsys, "explain", "--date", "2024-06-10", code=1)
    assert "No day-ahead" in plant.says(capsys, "explain", "--date", "2024-06-01", code=1)
