"""`init` and `check`, on the real array."""

import io

import pandas as pd
import pytest

from dayahead.cli import main
from dayahead.site import load_site
from dayahead_trainer.demo.array import write_site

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
