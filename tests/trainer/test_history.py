"""Any ordinary form of a file gives the clean file's series, or a message that settles it."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import HistoryError
from dayahead.site import load_site
from dayahead_trainer.history import load_history
from dayahead_trainer.history.reading import limits
from dayahead_trainer.history.reading.dates import parse_piece
from tests.support.files import CLEAN, ISO, KW, LOCAL, SECONDS, UTC, assert_clean, read, table, text
from tests.support.sites import at, site_file

NAIVE = table(LOCAL.tz_localize(None))
LONG = pd.concat(
    [table(values=v, name="value", sensor=n) for n, v in (("pv", KW), ("load", KW[::-1]))]
)
FORMS = {
    "utf-16": CLEAN.encode("utf-16"),
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "code page": CLEAN.replace("power_kw", "Wirkleistung Süd [kW]").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal comma": text(table(), sep=";", decimal=","),
    "quoted decimal comma": text(table(), decimal=","),
    "tabs": text(table(), sep="\t"),
    "padded": CLEAN.replace(",", " , "),
    "title, empty cells": "Plant report\nMade,2024-11-02\n\n" + CLEAN.replace("\n", ",\n,,\n"),
    "comments and total": "# by the logger\n" + CLEAN + "Total,123456\n",
    "unit row": text(table(values=KW * 1000, name="P")).replace("\n", "\n,W\n", 1),
    "no header": CLEAN.partition("\n")[2],
    "joined twice": CLEAN + CLEAN,
    "row numbers": table().to_csv(),
    "newest first": text(NAIVE[::-1]),
    "offsets": text(table(LOCAL)),
    "two columns": text(table(LOCAL.strftime("%H:%M"), Date=LOCAL.strftime("%d/%m/%Y"))),
    "parts": text(
        pd.DataFrame(
            {p: getattr(LOCAL, p) for p in ("year", "month", "day", "hour", "minute")}
        ).assign(kW=KW)
    ),
    "epoch": text(table(SECONDS.astype(int))),
    "epoch ms": text(table(SECONDS.astype(int) * 1000)),
    "epoch ns": text(table(SECONDS.astype(int) * 10**9)),
    "spreadsheet serials": text(
        table((NAIVE.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    ),
    "W": text(table(values=KW * 1000, name="AC Power (W)")),
    "MW": text(table(values=KW / 1000, name="output_mw")),
    "thousands": text(table(values=[f"{1000 * kw:,.1f}" for kw in KW], name="P [W]")),
    "units in cells": text(
        table(values=[f"{kw} kW" if kw > 9 else f"{1000 * kw:.0f} W" for kw in KW], name="P")
    ),
    "interval energy": text(table(values=KW * 250, name="Yield (Wh)")),
    "negative": text(table(values=-KW)),
    "stamps at the end": text(
        table(UTC + pd.Timedelta("15min")).rename(columns={"time": "Period end"})
    ),
    "among others": text(table(name="PV power (kW)", **{"Load (kW)": KW[::-1], "Voltage": 230})),
    "json records": table().to_json(orient="records"),
    "json lines": table().to_json(orient="records", lines=True),
    "json columns": table().set_index("time").to_json(),
    "json split": table().set_index("time").to_json(orient="split"),
    "json lists": json.dumps(table().to_dict("list")),
    "json pairs": json.dumps([*zip(SECONDS.tolist(), KW.tolist(), strict=True)]),
    "json map": json.dumps(
        {"unit": "W", "data": dict(zip(ISO, (1000 * KW).tolist(), strict=True))}
    ),
    "parquet": table(LOCAL).set_index("time").to_parquet,
    "xlsx": lambda path: NAIVE.to_excel(path, index=False, startrow=2, engine="openpyxl"),
}
SPELLINGS = [
    "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M:%S", "%d-%b-%Y %H:%M", "%Y/%m/%d %H:%M",
    "%B %d, %Y %H:%M", "%a, %d %b %Y %H:%M:%S %z", "%Y%m%d%H%M", "%Y%m%dT%H%M%S%z", "%c",
    "%H:%M %d.%m.%Y", "%Y-%m-%d %H:%M %Z", "%Y年%m月%d日 %H:%M", "%d.%m.%Y %H.%M",
]  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form], name="meter.xlsx" if form == "xlsx" else "meter.csv"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_date(tmp_path, spelling):
    assert_clean(read(tmp_path, text(table(LOCAL.strftime(spelling)))))


@given(
    st.datetimes(pd.Timestamp("1990"), pd.Timestamp("2069")),
    st.sampled_from([s for s in SPELLINGS if "/" not in s]),
)
def test_any_moment_is_taken_apart(moment, spelling):
    piece = parse_piece(moment.strftime(spelling))
    assert piece.fields == (moment.year, moment.month, moment.day)
    assert piece.seconds // 60 == 60 * moment.hour + moment.minute


@pytest.mark.parametrize("daily", [False, True], ids=["lifetime", "reset each night"])
def test_a_counter(tmp_path, daily):
    energy = pd.Series(KW / 4)
    counter = (
        energy.groupby(LOCAL.date if daily else energy * 0).cumsum() - energy + 5000 * (not daily)
    )
    history = read(tmp_path, text(table(values=counter, name="Total (kWh)")))
    assert_clean(history, np.flatnonzero(np.diff(counter) > -1))
    assert "a counter" in history.notes[0]


def test_long_form(tmp_path):
    assert_clean(read(tmp_path, text(LONG), 'meter_column = "pv"'))
    summed = read(tmp_path, None, 'meter_column = ["pv", "load"]').meter
    assert_allclose(summed.values, KW + KW[::-1])


def test_a_row_for_each_day(tmp_path):
    wide = table(day=UTC.strftime("%Y-%m-%d"), clock=UTC.strftime("%H:%M"))
    wide = wide.pivot(index="day", columns="clock", values="power_kw")
    assert_clean(read(tmp_path, wide.to_csv(), 'timezone = "UTC"'))


def test_a_folder_of_overlapping_files_settles_its_dates_together(tmp_path):
    (tmp_path / "days").mkdir()
    rows = table(LOCAL.strftime("%m/%d/%Y %H:%M"))
    (tmp_path / "days/a.csv").write_text(text(rows[:150]))
    (tmp_path / "days/b.csv").write_text(text(rows[100:900]))
    table()[800:].to_parquet(tmp_path / "days/c.parquet")
    (tmp_path / "days/hourly.csv").write_text(text(table()[::4].assign(power_kw=1.0)))
    assert_clean(read(tmp_path, None, name="days"))
    with pytest.raises(HistoryError, match=r"a\.csv, line 2.*history\.date_order"):
        read(tmp_path, None, name="days/a*.csv")
    assert_clean(read(tmp_path, None, 'date_order = "month-first"', "days/a.csv"), slice(150))


SPRING = "time,power_kw\n" + "".join(f"2024-03-31 0{hour}:00,9\n" for hour in range(5))
THOUSANDS = text(table(values=[f"{1000 * kw:,.0f}" for kw in KW], name="P (W)"))


@pytest.mark.parametrize(
    ("content", "said", "key"),
    [
        (
            text(table(values=KW * 1000, name="P")),
            'set history.meter_unit = "W"',
            'meter_unit = "W"',
        ),
        (
            text(table(name="east (kW)", **{"west (kW)": KW / 2})),
            "history.meter_column",
            'meter_column = "east"',
        ),
        (THOUSANDS, "history.decimal", 'decimal = "."'),
    ],
    ids=["unit", "column", "comma"],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(tmp_path, content, said, key):
    with pytest.raises(HistoryError, match=said):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, key))


def test_a_time_that_never_happened(tmp_path):
    with pytest.raises(HistoryError, match=r"line 4.*never happened.*history\.timezone"):
        read(tmp_path, SPRING)
    fixed = read(tmp_path, SPRING, 'timezone = "Etc/GMT-1"').meter
    assert_array_equal(fixed.times, at("2024-03-30T23:00Z") + 3600 * np.arange(5))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no readings"),
        ("time,power_kw\n", "no readings"),
        ("a,b\nx,y\nz,w\n", "no rows that start with a time"),
        (CLEAN.replace(",0.0\n", ",2O\n", 2), "line 2: power_kw '2O' is not a number"),
        (CLEAN.replace("10-11T12:00", "09-31T12:00"), "line 58.*not a date that exists"),
        (text(table()[48::96]), "too coarse"),
        ('{"a": [', "not valid JSON"),
        (b"PK\x03\x04junk", "damaged"),
    ],
    ids=range(8),
)
def test_a_fault_is_named(tmp_path, content, said):
    with pytest.raises(HistoryError, match=said):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "meter.csv").open("wb") as file:
        file.write(CLEAN.encode())
        file.truncate(limits.LARGEST_MB["CSV"] * 10**6 + 1)
    with pytest.raises(HistoryError, match="more than 500 MB"):
        read(tmp_path, None)


def test_weather_is_renamed_and_converted(tmp_path):
    columns = {
        "Temperature (°F)": 50.0,
        "wind_speed_10m (km/h)": 36.0,
        "GHI [W/m2]": 7.0,
        "Bewölkung": 20.0,
    }
    (tmp_path / "wx.csv").write_text(text(pd.DataFrame({"time": ISO, "note": "ok", **columns})))
    history = read(tmp_path, CLEAN, 'observed = "wx.csv"\ncolumns = {"Bewölkung" = "cloud_cover"}')
    found = {name: round(series.values[0], 6) for name, series in history.observed.items()}
    assert found == {"temp_air": 10, "wind_speed": 10, "ghi": 7, "cloud_cover": 20}


@pytest.mark.parametrize(
    ("name", "column", "moment", "kw"),
    [
        ("enphase-hourly.csv", None, "2023-07-10T12:00+02:00", None),
        (
            "home-assistant-history.csv",
            "sensor.total_fronius_pv_power",
            "2025-01-01T08:30Z",
            44.04401420847223,
        ),
        ("influx-counter.csv", None, "2026-02-13T11:00+01:00", 0.9),
        ("sma-sunny-explorer.csv", None, "2011-12-10T11:40+01:00", 3.456),
        ("sma-sunny-explorer.csv", "Gesamtertrag", "2011-12-10T11:45+01:00", None),
        ("sma-webui-5min.csv", None, "2025-06-30T12:25+02:00", 5.941),
        ("solaredge-energy.json", None, "2023-07-10T12:00+02:00", 4.232),
    ],
)
def test_real_exports(tmp_path, shared, name, column, moment, kw):
    export = shared / "data/exports" / name
    path = site_file(
        tmp_path,
        f'[history]\nmeter = "{export}"\n' + f'meter_column = "{column}"' * bool(column),
        15,
    )
    path.write_text(path.read_text().replace("= 100", "= 80" if "assistant" in name else "= 9"))
    meter = load_history(load_site(path)).meter
    if "enphase" in name:
        kw = pd.read_csv(export, index_col=0).iloc[:, 0]["07/10/2023 12:00"] / 1000
    if column == "Gesamtertrag":
        kw = (
            pd.read_csv(export, sep=";", decimal=",", skiprows=8, index_col=0)
            .kW["10.12.2011 11:50":"10.12.2011 12:00"]
            .mean()
        )
    assert_allclose(meter.values[meter.times == at(moment)], [kw])


def test_a_daily_export_is_told_that_it_is_too_coarse(tmp_path, shared):
    with pytest.raises(HistoryError, match="too coarse"):
        read(tmp_path, (shared / "data/exports/sma-webui-daily.csv").read_bytes())
