"""Each file is read by its own keys, our exports by none, and none is skipped in silence."""

import json
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.site import load_site
from dayahead.site.loading import site_of
from dayahead.store.export import export_history
from dayahead.store.opening import open_store
from dayahead_trainer.fleet.jobs import Job
from dayahead_trainer.history import load_history
from tests.support.files import CLEAN, KW, SECONDS, UTC, assert_clean, history_of, table, text
from tests.support.sites import make_engine, make_site

OLD = slice(960)
ENDS = UTC + pd.Timedelta("15min")
PORTALS = {
    "unit": (table(values=1000 * KW, name="P"), 'meter_unit = "W"'),
    "column": (table(name="AC", DC=2 * KW), 'meter_column = "AC"'),
    "stamps": (table(ENDS), 'stamps = "end"'),
    "stamps, in our own form": (table(ENDS.strftime("%FT%TZ")), 'stamps = "end"'),
    "sign": (table(values=-KW, name="P (kW)"), 'meter_sign = "negative"'),
    "type": (table(values=KW / 4, name="E"), 'meter_type = "energy"'),
    "time": (table().rename(columns={"time": "When"}), 'time_column = "When"\ndecimal = "."'),
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("controller"), make_site(15)
    engine = make_engine(site)
    for time, kw in zip(SECONDS[OLD.stop :], KW[OLD.stop :], strict=True):
        engine.add_reading("power_kw", time, kw)
        engine.add_reading("rain", time, 1.0)
        engine.advance(time)
    with open_store(folder, site, write=True) as store:
        store.save(engine.drain())
    export_history(site, folder, folder / "new")
    return folder / "new"


@pytest.fixture
def folder(tmp_path, exported):
    shutil.copytree(exported, tmp_path / "new")
    return tmp_path


@pytest.mark.parametrize("listed", ["new/meter.csv", "new/*.csv", "new"])
@pytest.mark.parametrize("portal", PORTALS)
def test_the_portals_keys_spare_our_export(folder, portal, listed):
    rows, keys = PORTALS[portal]
    (folder / "portal.csv").write_text(text(rows[OLD]))
    weather = 'observed = "new"\nforecast = "new"'
    history = history_of(folder, f'meter = ["portal.csv", "{listed}"]\n{weather}\n{keys}')
    assert_clean(history)
    assert_array_equal(history.series["rain"].times, SECONDS[OLD.stop :])
    assert not history.warnings


@pytest.mark.parametrize("portal", PORTALS)
def test_an_export_that_was_moved_or_stands_alone_is_still_known(folder, portal):
    rows, keys = PORTALS[portal]
    assert_clean(history_of(folder, f'meter = "new/meter.csv"\n{keys}'), slice(OLD.stop, None))
    (folder / "portal.csv").write_text(text(rows[OLD]))
    shutil.move(folder / "new/meter.csv", folder / "2024.csv")
    assert_clean(history := history_of(folder, f'meter = ["portal.csv", "2024.csv"]\n{keys}'))
    assert bool(history.warnings) == (portal not in ("column", "time")), "where it matters"
    told = f'meter = ["portal.csv", {{file = "2024.csv", exported = true}}]\n{keys}'
    assert not history_of(folder, told).warnings


def test_a_lone_export_of_a_load_with_a_unit_left_over_is_warned_of(folder):
    shutil.move(folder / "new/meter.csv", folder)
    (warning,) = history_of(folder, 'meter = "meter.csv"\nmeter_unit = "W"', "load").warnings
    assert "is in kW by its header" in warning


def test_ones_own_files_in_two_forms_share_their_keys(tmp_path):
    (tmp_path / "a.csv").write_text(text(table(ENDS.strftime("%FT%TZ"), -KW)[OLD]))
    (tmp_path / "b.csv").write_text(text(table(ENDS, -KW)[OLD.stop :]))
    assert_clean(history_of(tmp_path, 'meter = "*.csv"\nstamps = "end"\nmeter_sign = "negative"'))


def test_keys_still_apply_to_files_that_only_look_like_ours(tmp_path):
    rows = table(ENDS.strftime("%FT%TZ"), (1000 * KW).round().astype(int))
    (tmp_path / "meter.csv").write_text(text(rows))
    assert_clean(history_of(tmp_path, 'meter = "meter.csv"\nmeter_unit = "W"\nstamps = "end"'))


MIXED = """
meter_unit = "W"
meter = [
  {file = "logs/odd.csv", meter_unit = "kW", meter_column = "AC", date_order = "month-first"},
  "logs/*.csv",
  {file = "utility.csv", meter_unit = "kWh", stamps = "end"},
  "new",
]
"""


@pytest.fixture
def mixed(folder):
    (folder / "logs").mkdir()
    american = UTC.strftime("%m/%d/%Y %H:%MZ")
    (folder / "logs/odd.csv").write_text(text(table(american, name="AC", DC=0)[:100]))
    (folder / "logs/a.csv").write_text(text(table(values=1000 * KW, name="P")[100:500]))
    (folder / "logs/logger-was-off.csv").write_text("time,P\n")
    (folder / "utility.csv").write_text(text(table(ENDS, KW / 4, "E")[500:960]))
    return folder


def test_each_entry_has_its_own_keys_and_inherits_the_rest(mixed):
    assert_clean(history := history_of(mixed, MIXED))
    assert not history.warnings


def test_a_fleets_worker_reads_them_alike(mixed, tmp_path_factory):
    history_of(mixed, MIXED)
    job, away = Job.of(load_site(mixed / "site.toml"), None), tmp_path_factory.mktemp("worker")
    for name, content in job.files.items():
        (away / name).parent.mkdir(parents=True)
        (away / name).write_bytes(content)
    assert_clean(load_history(site_of(json.loads(json.dumps(job.settings)), away / "site.json")))


@pytest.mark.parametrize(
    ("keys", "content", "said"),
    [
        ('meter = ["a.csv", "b.csv"]\nmeter_column = "P"', text(table(name="Q")), 'but "Q"'),
        ('meter = ["a.csv", "b.csv"]', "time,power_kw\n", "no readings"),
        ('meter = ["a.csv", "b*"]', text(table(values="")), "no readings"),
        ('meter = "a.csv"\nobserved = "b.csv"', "time,ghi\n", "no weather"),
        ('meter = "a.csv"\nforecast = "b.csv"', "issued,time,ghi\n", "no forecasts"),
    ],
    ids=range(5),
)
def test_a_listed_file_that_gives_nothing_is_an_error(tmp_path, keys, content, said):
    (tmp_path / "a.csv").write_text(text(table(name="P")))
    (tmp_path / "b.csv").write_text(content)
    with pytest.raises(HistoryError, match=rf"b\.csv: .*{said}"):
        history_of(tmp_path, keys)


@pytest.mark.parametrize(
    ("other", "keys", "said"),
    [
        (table(name="Q"), 'meter_column = "P"', '"b.csv"'),
        (table(values=KW * 0.96, name="P"), "", "different values for the same times"),
        (table(values=KW / 4, name="E (kW)"), "", "times what"),
        (table(UTC + pd.Timedelta(days=20), KW / 1000, "Q (kW)"), "", "times what"),
        (table(UTC + pd.Timedelta(days=20), KW / 1000, "P (MW)"), 'meter_unit = "kW"', "in MW"),
    ],
    ids=range(5),
)
def test_a_folders_odd_file_is_warned_of(tmp_path, other, keys, said):
    (tmp_path / "a.csv").write_text(text(table(name="P")))
    (tmp_path / "b.csv").write_text(text(other))
    assert said in history_of(tmp_path, f'meter = "*.csv"\n{keys}').warnings[0]


def test_one_programs_decimal_mark_is_not_taken_for_anothers(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    (tmp_path / "b.csv").write_text("time;kW\n2024-11-01 12:00;5,150\n2024-11-01 12:15;5,250\n")
    with pytest.raises(HistoryError, match=r"history\.decimal"):
        history_of(tmp_path, 'meter = ["a.csv", "b.csv"]')
    history = history_of(tmp_path, 'meter = ["a.csv", {file = "b.csv", decimal = ","}]')
    assert_allclose(history.meter.values[-2:], [5.15, 5.25])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('meter = [{file = "a.csv", unit = "W"}]', r"history\.meter\.0\] unknown key unit"),
        ('meter = {meter_unit = "W"}', r"history\.meter\.0\.file is missing"),
        ('observed = {file = "a.csv", meter_unit = "W"}', "meter_unit is for the meter's files"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, keys, said):
    with pytest.raises(SiteError, match=said):
        history_of(tmp_path, keys)
