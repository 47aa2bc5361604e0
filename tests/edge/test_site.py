import re
from datetime import time
from pathlib import Path

import numpy as np
import pytest

from dayahead.basics.errors import SiteError
from dayahead.site import Site, load_site
from tests.support.sites import make_site, site_file


def test_example_site_file_is_valid():
    site = load_site(Path(__file__).parents[2] / "systemd" / "site.toml")
    assert site.topics["day_ahead"] == "dayahead/my-plant/forecast/day-ahead"


def test_every_data_set_has_a_valid_site_file(shared):
    sites = {path.parent.name: load_site(path) for path in shared.glob("data/*/site.toml")}
    assert len(sites) > 10
    assert all(site.history.meter[0].is_file() for site in sites.values())


def test_paths_are_relative_to_the_file(tmp_path):
    site = load_site(site_file(tmp_path, '[history]\nmeter = "old/meter.csv"'))
    assert site.history.meter == (tmp_path / "old" / "meter.csv",)


@pytest.mark.parametrize("written", ['"09:30"', '"9:30"', '"09:30:00"', "09:30:00"])
def test_issue_time_forms(tmp_path, written):
    assert load_site(site_file(tmp_path, f"issue_time = {written}")).forecast.issue_time == time(
        9, 30
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_saved_by_windows(tmp_path, encoding):
    path = site_file(tmp_path, "# Süd")
    plain = load_site(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_site(path) == plain


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("capacity_kw", "capacity", "capacity (did you mean capacity_kw?). Allowed: id, kind"),
        ("[forecast]", "[forcast]", "forcast (did you mean forecast?)"),
        ("capacity_kw = 100", "", "a pv site needs capacity_kw"),
        ("= 100", "= -1", "site.capacity_kw is -1, but should be greater than 0"),
        ("= 100", "= true", "site.capacity_kw is True"),
        ("= 100", "= nan", "finite"),
        ("= 52.5", "= 152.5", "less than or equal to 90"),
        ("= 60", "= 7", "5, 6, 10, 12, 15, 20, 30 or 60"),
        ("Europe/Berlin", "Europe/Berln", "did you mean Europe/Berlin?"),
        ("Europe/Berlin", "../etc", "IANA zone"),
        ('"test"', '"a/#"', "no /, + or #"),
        ('id = "test"', "", "site.id is missing"),
        ("= 60", '= 60\nissue_time = "25:00"', '"00:00" to "23:59"'),
        ("= 60", '= 60\nmethod = "magic"', "'physical', 'persistence'"),
        ("= 60", "= 60\nquantiles = [0]", "forecast.quantiles.0 is 0"),
        ("= 60", '= 60\n[mqtt.topics]\nforecast = "a"\nmeter = "a"', "a is used twice"),
        ("= 52.5", "= 52,5", "line 4"),
    ],
)
def test_a_mistake_is_named_with_what_is_allowed(tmp_path, old, new, said):
    path = site_file(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(SiteError) as caught:
        load_site(path)
    assert said in str(caught.value)
    assert str(path) in str(caught.value)


def test_every_key_is_in_the_docs():
    docs = "".join(path.read_text() for path in (Path(__file__).parents[2] / "docs").rglob("*.md"))
    tables = Site.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table["properties"]}
    assert {key for key in keys if not re.search(rf"[`.\[\n]{key}\b", docs)} == set()


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        ("forecast", {"step_minutes": 7}, "forecast.step_minutes is 7, but should be 5, 6"),
        ("forecast", {"days_ahead": 8}, "less than or equal to 7"),
        ("forecast", {"days_ahead": 0}, "greater than or equal to 1"),
        ("forecast", {"days_ahed": 3}, r"unknown key days_ahed \(did you mean days_ahead"),
        ("forecast", {"methd": None}, "unknown key methd"),
        ("forcast", {"days_ahead": 3}, r"unknown key forcast \(did you mean forecast"),
        ("site", {"kind": "price"}, "a price has no capacity_kw"),
        ("net", {"import_price": 0.3}, "belongs in the file of the load"),
    ],
)
def test_replacing_is_checked_like_a_site_file(section, keys, message):
    with pytest.raises(SiteError, match=message):
        make_site().replacing(section, **keys)


def test_replacing_keeps_the_rest_and_lets_a_flag_overrule_the_file(tmp_path):
    site = load_site(site_file(tmp_path, 'members = ["qr"]\n[history]\nmeter = "m.csv"'))
    assert site.forecast.days_ahead == 1
    changed = site.replacing(
        "forecast", method="gbm", issue_time="09:30", best=np.int64(2), value=None
    )
    assert (changed.forecast.method, changed.forecast.members) == ("gbm", ())
    assert (changed.forecast.issue_time.minute, changed.forecast.step_minutes) == (30, 60)
    assert site.replacing("history", stamps="end").history.meter == (tmp_path / "m.csv",)
    assert site.replacing("forecast", quantiles=np.array([5, 50])).forecast.quantiles == (5, 50)
    assert changed._source == site._source == tmp_path / "site.toml"
