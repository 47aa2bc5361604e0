"""`init` and `check`, on the real array."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest

from dayahead.cli import main
from dayahead.site import load_site
from dayahead_trainer.demo.array import write_site
from dayahead_trainer.history import load_history
from tests.support.files import KW, LOCAL, UTC, assert_clean, table

PLACE = ["--latitude", "39.74", "--longitude", "-105.18", "--timezone", "America/Denver"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = write_site(tmp_path_factory.mktemp("array"), "2012-01-01", "2012-12-31")
    text = path.read_text().replace('observed = "observed.csv"', "")
    return text, pd.read_csv(path.parent / "meter.csv", parse_dates=["time"])


def test_init_estimates_the_plant_from_a_portal_export(original, tmp_path, monkeypatch):
    rows = original[1]
    local = rows.time.dt.tz_convert("America/Denver").dt.strftime("%m/%d/%Y %H:%M")
    export, out = tmp_path / 'my "roof".csv', tmp_path / "site.toml"
    pd.DataFrame({"Date/Time": local, "Energy Produced (Wh)": rows.power_kw * 250}).to_csv(
        export, index=False
    )
    monkeypatch.setattr("sys.stdin", io.StringIO("America/Denver\nnorth\n39,74\n-105.18\n"))
    assert main(["init", str(export), "--out", str(out)]) == 0
    plant = load_site(out).site
    assert load_site(out).forecast.days_ahead == 3
    assert (plant.id, plant.latitude) == ("my-roof", 39.74)
    assert plant.capacity_kw == pytest.approx(3.4, abs=0.15)
    assert (plant.tilt, plant.azimuth) == pytest.approx((45, 158), abs=10)
    assert main(["check", str(out), "--out", str(tmp_path / "check.html")]) == 0
    assert main(["init", str(export), "--out", str(out), *PLACE]) == 1, "it would overwrite"


def test_init_does_not_guess_a_unit(original, tmp_path, capsys):
    original[1].rename(columns={"power_kw": "output"}).to_csv(tmp_path / "a.csv", index=False)
    command = ["init", str(tmp_path / "a.csv"), "--out", str(tmp_path / "site.toml"), *PLACE]
    assert main(command) == 1
    assert "--unit" in capsys.readouterr().err
    assert main([*command, "--unit", "kW"]) == 0


def _wall_clock(rows):
    return rows.assign(time=rows.time.dt.tz_convert("America/Denver").dt.strftime("%F %T-07:00"))


@pytest.mark.parametrize(
    ("change", "old", "new", "said"),
    [
        (lambda r: r.assign(time=r.time + pd.Timedelta(hours=1)), "", "", "h after solar noon"),
        (lambda r: r.assign(time=r.time - pd.Timedelta(hours=7)), "", "", "h before solar noon"),
        (_wall_clock, "", "", "h near 2012-03-1"),
        (lambda r: r.assign(power_kw=r.power_kw * 1000), "", "", 'meter_unit = "W"'),
        (lambda r: r.assign(power_kw=r.power_kw / 4), "", "", "energy of each interval"),
        (lambda r: r, "158", "338", "flipped"),
        (lambda r: r[r.time.dt.month.isin([1, 2, 3, 9, 10, 11, 12])], "", "", "from 2012-04-01"),
        (lambda r: r.assign(power_kw=r.power_kw.clip(upper=2.2)), "", "", "limit_kw = 2.2"),
    ],
    ids=["hour", "zone", "summer time", "watts", "energy", "azimuth", "gap", "clipping"],
)
def test_check_finds(original, tmp_path, capsys, change, old, new, said):
    (tmp_path / "site.toml").write_text(original[0].replace(old, new))
    change(original[1]).to_csv(tmp_path / "meter.csv", index=False)
    assert main(["check", str(tmp_path / "site.toml")]) == 1
    printed = capsys.readouterr().out
    assert said in " ".join(printed.partition("PROBLEM")[2].split()), printed[-900:]
    assert printed.count("PROBLEM") == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


def init(folder, frame, *flags):
    frame.to_csv(folder / "a.csv", index=False)
    return main(["init", str(folder / "a.csv"), "--out", str(folder / "site.toml"), *flags])


def test_init_asks_about_what_is_ambiguous_and_writes_the_keys(tmp_path, monkeypatch, capsys):
    stamps = LOCAL[:192].strftime("%m/%d/%Y %H:%M")
    rows = table(stamps, KW[:192] / 8, "East", West=KW[:192] / 8, Spare=0)
    monkeypatch.setattr("sys.stdin", Terminal("hall\nBerlin\nEurope/Berlin\n7\n2\n1 2\nkwh"))
    assert init(tmp_path, rows, "--kind", "load") == 0
    printed, site = capsys.readouterr().out, load_site(tmp_path / "site.toml")
    assert all(choice in printed for choice in ("2  month-first", "3  Spare", "4  kWh"))
    assert site.history.given == {
        "meter_column": ("East", "West"),
        "meter_unit": "kWh",
        "date_order": "month-first",
    }
    assert site.weather.models == ("ecmwf_ifs", "icon_global", "gfs_global")
    assert_clean(load_history(site), slice(192))


@pytest.mark.parametrize("kind", ["pv", "wind", "load", "price"])
def test_init_takes_a_kind_stamps_and_a_pattern(tmp_path, kind):
    rows = table(UTC + pd.Timedelta("15min"), KW / 2, "P1 (kW)", **{"P2 (kW)": KW / 2})[:500]
    assert init(tmp_path, rows, "--kind", kind, "--stamps", "end", "--column", "P*", *PLACE) == 0
    site = load_site(tmp_path / "site.toml")
    assert site.site.kind == kind
    assert_clean(load_history(site), slice(500))


def test_a_daily_file_is_refused_before_any_question(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", Terminal())
    assert init(tmp_path, table(["01/02/2024", "02/02/2024"], [1, 2], "A", B=3)) == 1
    printed = capsys.readouterr()
    assert (printed.out, "too coarse" in printed.err) == ("", True)


def test_a_stray_stamp_spoils_neither_init_nor_check(original, tmp_path, capsys):
    rows = original[1].copy()
    rows.loc[900, "time"] = pd.Timestamp("2091-01-01T18:00Z")
    assert init(tmp_path, rows, *PLACE) == 0
    assert load_site(tmp_path / "site.toml").site.tilt == pytest.approx(45, abs=10)
    main(["check", str(tmp_path / "site.toml")])
    assert "2011-12-31 to 2012-12-31" in capsys.readouterr().out


def test_check_tests_each_sources_clock_and_fails_on_a_doubt(original, tmp_path, capsys):
    rows = original[1][:3000]
    rows.to_csv(tmp_path / "meter.csv", index=False)
    ghi = 250 * rows.power_kw
    weather = {"time": rows.time, "ghi.a": ghi, "ghi.b": ghi.shift(8), "wind_speed (Bft/h)": 3}
    pd.DataFrame(weather).to_csv(tmp_path / "observed.csv", index=False)
    listed = original[0].replace("[history]", '[history]\nobserved = "observed.csv"')
    (tmp_path / "site.toml").write_text(listed)
    assert main(["check", str(tmp_path / "site.toml")]) == 1
    printed = capsys.readouterr().out
    assert "PROBLEM clock     Observed ghi.b is centred 1.9 h after" in printed
    assert "ok      clock     Observed ghi.a" in printed
    assert "PROBLEM files" in printed


def test_an_ascii_locale_crashes_nothing(original, tmp_path):
    rows = original[1][:3000].rename(columns={"power_kw": "Süd (kW)"}).assign(Nord=0)
    rows.to_csv(export := tmp_path / "Dach Süd.csv", index=False)
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for command in (["init", export, "--column", "Süd", *PLACE], ["check", "site.toml"]):
        command = [sys.executable, "-m", "dayahead", *command]
        done = subprocess.run(command, cwd=tmp_path, env=plain, capture_output=True)
        assert not done.stderr
    assert b" deg and an azimuth" in done.stdout
    assert load_site(tmp_path / "site.toml").history.meter == (export,)
