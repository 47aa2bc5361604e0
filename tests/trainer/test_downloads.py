"""What portals, utilities and loggers really give is read right, or refused for its cause."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import HistoryError
from dayahead_trainer.history.reading import limits
from dayahead_trainer.history.reading.dates import parse_piece
from tests.support import files
from tests.support.files import (
    CLEAN,
    ISO,
    KW,
    LOCAL,
    QUARTER,
    SECONDS,
    UTC,
    assert_clean,
    read,
    renamed,
    table,
    text,
)

ENDS = LOCAL + QUARTER
DOTTED = "%d.%m.%Y %H:%M"
NAIVE = table(LOCAL.strftime("%Y-%m-%d %H:%M"))
SERIALS = (LOCAL.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


def ranges(between, form=DOTTED, end=None):
    return text(table(LOCAL.strftime(form) + between + ENDS.strftime(end or form)))


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def xlsx(frame):
    frame.to_excel(book := io.BytesIO(), index=False, engine="openpyxl")
    return book.getvalue()


def xls():
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY hh:mm")
    book.add_sheet("About").write(0, 0, "Roof")
    sheet = book.add_sheet("Values")
    for column, name in enumerate(["Zeit", "Leistung [kW]"]):
        sheet.write(0, column, name)
    for row, (moment, kw) in enumerate(zip(LOCAL.tz_localize(None), KW, strict=True), 1):
        sheet.write(row, 0, moment.to_pydatetime(), style)
        sheet.write(row, 1, kw)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def spreadsheet_xml():
    cells = '<Row><Cell><Data>{}</Data></Cell><Cell ss:Index="3"><Data>{}</Data></Cell></Row>'
    rows = "".join(cells.format(*row) for row in [("time", "kW"), *NAIVE.to_numpy()])
    return f'<?xml version="1.0"?><Workbook><Worksheet><Table>{rows}</Table></Worksheet></Workbook>'


def solar_log():
    line = 'm[mi++]="{}|{};{};0;400;27"\n'
    stamps = LOCAL.strftime("%d.%m.%y %H:%M:%S")
    rows = zip(stamps[::-1], (1000 * KW[::-1]).round().astype(int), strict=True)
    return "".join(line.format(stamp, watts, watts + 9) for stamp, watts in rows)


def split_clock(moments, **columns):
    return pd.DataFrame(
        {"Date": moments.strftime("%d.%m.%Y"), "Time": moments.strftime("%H:%M"), **columns}
    )


def midnight_with_the_day_before():
    return split_clock(ENDS, kW=KW).assign(Date=LOCAL.strftime("%d.%m.%Y"))


def dates_once_a_day():
    rows = split_clock(LOCAL, kW=KW)
    return rows.assign(Date=rows.Date.mask(rows.Date.duplicated(), ""))


def with_subtotals():
    rows = NAIVE.groupby(LOCAL.date)
    return "time,power_kw\n" + "".join(
        f"{text(day, header=False)},{day.power_kw.sum():.2f}\n" for _, day in rows
    )


FORMS = {
    "range with a dash": ranges(" - "),
    "range with to": ranges(" to ", "%Y-%m-%d %H:%M"),
    "range with bis": ranges(" bis ", end="%H:%M"),
    "range of ISO 8601": ranges("/", "%Y-%m-%dT%H:%M%z"),
    "range as a duration": text(table(ISO + "/PT15M")),
    "range that looks like an offset": ranges("-", "%Y-%m-%d %H:%M", "%H:%M"),
    "range of two dates": ranges("-"),
    "range with zones": ranges(" - ", "%d/%m/%Y %H:%M:%S (%Z)"),
    "range of times beside a date": text(
        split_clock(LOCAL, kW=KW).assign(Time=LOCAL.strftime("%H:%M-") + ENDS.strftime("%H:%M"))
    ),
    "an offset west of UTC": text(
        table(UTC.tz_convert("America/Denver").strftime("%F %H:%M-06:00"))
    ),
    "zone in the header": renamed(table((UTC + 32 * QUARTER).strftime(DOTTED)), "Time (UTC+8)"),
    "zone after a range": text(
        table(UTC.strftime(DOTTED) + " - " + (UTC + QUARTER).strftime(f"{DOTTED} (UTC)"))
    ),
    "offset after a range": text(
        table(UTC.strftime(DOTTED) + " - " + (UTC + QUARTER).strftime("%H:%M +00:00"))
    ),
    "zone in a column": text(table(UTC.strftime(DOTTED), Timezone="UTC")),
    "zone above": "Time zone: Asia/Tokyo\n" + text(table((UTC + 36 * QUARTER).strftime(DOTTED))),
    "a number called a zone": "Plant,Time Zone\nRoof,1\n\n" + text(NAIVE),
    "converted to UTC": renamed(table(UTC.strftime(DOTTED)), "Time (converted to UTC)"),
    "PVsyst's winter time": "PVSYST v7.4\n" + text(table((UTC + 4 * QUARTER).strftime(DOTTED))),
    "a bar in quotes": text(table(Area="BZN|NL"), quoting=1),
    "a bar in a cell": text(table(Area="BZN|NL")),
    "a serial and a fraction": text(
        pd.DataFrame({"Date": SERIALS // 1, "Time": SERIALS % 1, "kW": KW})
    ),
    "a side in the name": text(table(name="Power (SW)")),
    "MWh/h": text(table(values=KW / 1000, name="Flow (MWh/h)")),
    "a unit in words": text(table(values=KW / 4, name="Usage(Real energy in kilowatt-hours)")),
    "PVsyst's columns": text(table(values=1.03 * KW, name="EArray (kW)", **{"E_Grid (kW)": KW})),
    "unit above": "Unit: MW\n\n" + text(table(values=KW / 1000, name="P")),
    "unit of measure": text(table(values=250 * KW, name="P", **{"Unit of Measure": "Wh"})),
    "a unit that is a generator": text(table(Unit="Block 2")),
    "zone by name": renamed(table(UTC.tz_convert("EET").strftime(DOTTED)), "MTU (EET/EEST)"),
    "days that end at midnight": text(table(ENDS.strftime(DOTTED))),
    "the same with offsets": text(table(UTC + QUARTER)),
    "24:00 written as 00:00": text(midnight_with_the_day_before()),
    "periodEnd": renamed(table(UTC + QUARTER), "periodEnd") + f"{ENDS[-1] + QUARTER},",
    "an end before its start": text(
        split_clock(ENDS)
        .add_prefix("Until ")
        .join(split_clock(LOCAL).add_prefix("From "))
        .assign(kW=KW)
    ),
    "dates once a day": text(dates_once_a_day()),
    "total with no label": CLEAN + "\n,4711.5\n",
    "total on top": CLEAN.replace("\n", "\n,4711.5\n", 1),
    "subtotals": with_subtotals(),
    "legend": CLEAN + "\npower_kw: AC, at the meter\nFree to use, with credit\n",
    "serials beside text": text(table(SERIALS, status="Normal")),
    "serials with commas": text(table(SERIALS, status="ok"), sep=";", decimal=","),
    "dates in the preamble": "Sim v7\nProject,a,01/02/24 10h00,a\nSite,b,01/02/24 10h00,b\n"
    "Meteo,c,01/02/24 10h00,c\n\n" + text(table(LOCAL.strftime("%d/%m/%y %H:%M"))),
    "columns that change places": text(table(V=230)[:900])
    + text(table(V=230)[900:][["time", "V", "power_kw"]]),
    "PVGIS": "Slope: 30 deg.\n"
    + text(table(UTC.strftime("%Y%m%d:%H%M"), 1000 * KW, "P", T2m=9.0, Int=0.0))
    + "\nP: PV system power (W)\n",
    "Solar-Log's script": solar_log(),
    "Solar-Log's CSV": "#"
    + text(split_clock(LOCAL, INV=1, Pac=1000 * KW, DaySum=7, Pdc1=KW, Udc1=400), sep=";"),
    "万kW": text(table(values=KW / 1e4, name="実績(万kW)")),
    "GW": text(table(values=KW / 1e6, name="Output [GW]")),
    "a factor": text(table(values=KW * 10, name="P (0.1 kW)")),
    "a size in the name": text(table(name="Roof (100 kW)")),
    "kWh in a camel's name": text(table(values=KW / 4, name="generationKwh")),
    "units that change": text(
        table(
            values=np.where(KW < 9, 1000 * KW, KW), name="value", unit=np.where(KW < 9, "W", "kW")
        )
    ),
    "xls": xls(),
    "xls that is HTML": NAIVE.to_html(index=False),
    "xls that is XML": spreadsheet_xml(),
    "gzipped JSON": gzip.compress(table().to_json(orient="records").encode()),
    "zip": zipped(
        **{
            "b/late.xlsx": xlsx(table()[900:]),
            "a.csv.gz": gzip.compress(text(table()[:900]).encode()),
            "README.txt": "Your data\nfor 2024",
            "__MACOSX/._a.csv": "\0\5",
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert_clean(history := read(tmp_path, FORMS[form]))
    assert not history.warnings


@given(
    st.datetimes(pd.Timestamp("1990"), pd.Timestamp("2069")),
    st.sampled_from([DOTTED, "%Y-%m-%dT%H:%M:%SZ", "%b %d, %Y %I:%M %p", "%Y/%m/%d %H:%M"]),
    st.sampled_from([" - ", " to ", "/", " \N{EN DASH} ", "~"]),
)
def test_any_range_is_its_start(moment, form, between):
    start, end = moment.strftime(form), (moment + QUARTER).strftime(form)
    assert parse_piece(start + between + end) == parse_piece(start) is not None


def test_an_hour_that_never_happened_needs_no_key_if_it_has_no_value(tmp_path):
    rows = [f'"31.03.2024 0{h}:00 - 31.03.2024 0{h + 1}:00","{h}.5","NO1"' for h in range(5)]
    rows[2] = rows[2].replace("2.5", "")
    content = "\n".join(['"MTU (CET/CEST)","Price [EUR/MWh]","Area"', *rows])
    meter = read(tmp_path, content, kind="price", zone="Europe/Helsinki").meter
    assert meter.values.tolist() == [0.5, 1.5, 3.5, 4.5]
    assert_array_equal(
        meter.times, pd.Timestamp("2024-03-30T23:00Z").timestamp() + 3600 * np.arange(4)
    )


@pytest.mark.parametrize(
    ("frame", "unit"),
    [
        (table(name="value", unit="m3"), "m3"),
        (table(name="value", Maßeinheit="m3"), "m3"),
        (table(name="Gas (m³)"), "m³"),
        (table(name="Yield [kWh/kWp]"), "kWh/kWp"),
        (table(name="Irradiance (W/m2)"), "W/m2"),
        (table(name="S (kVA)"), "kVA"),
        (table(name="apparent_kva"), "kva"),
        (table(name="P (mW)"), "mW"),
        (table(values=[f"{kw} %" for kw in KW], name="P"), "%"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_an_unknown_unit_is_named(tmp_path, frame, unit):
    with pytest.raises(HistoryError, match=f"is in {unit}, "):
        read(tmp_path, text(frame), kind="load")
    assert_clean(read(tmp_path, None, 'meter_unit = "kW"'))


def test_a_column_of_units_that_changes_sort_is_refused(tmp_path):
    with pytest.raises(HistoryError, match="line 902: unit 'm3'"):
        read(
            tmp_path, text(table(name="value", unit=np.where(SECONDS[900] > SECONDS, "kWh", "m3")))
        )


@pytest.mark.parametrize(("kind", "name"), [("load", "Verbrauch"), ("pv", "value")])
def test_what_may_be_energy_with_no_unit_is_warned_of(tmp_path, kind, name):
    content = text(table(values=KW / 4, name=name))
    (warning,) = read(tmp_path, content, kind=kind).warnings
    assert "history.meter_unit" in warning
    assert_clean(history := read(tmp_path, content, 'meter_unit = "kWh"', kind=kind))
    assert not history.warnings


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (text(table(name="Power [1000 kW]")), "", "factor"),
        (text(table(name="Gas (Sm3)")[::4]), "", "no unit is given"),
        (text(table(name="Energy (kWh x 1000)")), "", "factor"),
        (renamed(NAIVE[:900], "Time (UTC+1)"), "", '"Etc/GMT-1"'),
        (text(table(name="P (kW)", Q=KW)).replace("Q", "P (kW)"), 'meter_column = "P (kW)"', "#1"),
    ],
    ids=range(5),
)
def test_a_doubt_is_warned_of(tmp_path, content, keys, said):
    (warning,) = read(tmp_path, content, keys, kind="load").warnings
    assert said in warning


@pytest.mark.parametrize("form", ["%F", "%d.%m.%Y"])
def test_a_file_up_to_24_00_ends_its_intervals_however_it_is_cut(tmp_path, form):
    rows = split_clock(ENDS, kW=KW).assign(Date=LOCAL.strftime(form))
    rows = rows.replace({"Time": {"00:00": "24:00"}})
    assert_clean(read(tmp_path, text(rows[7:900])), slice(7, 900))


@pytest.mark.parametrize("keys", ["", 'stamps = "end"'])
def test_a_row_for_each_day_with_ends_and_a_total(tmp_path, keys):
    clocks = [f"{n // 4}:{n % 4 * 15:02d}" for n in range(1, 97)]
    days = pd.DataFrame(KW[:960].reshape(10, 96) / 4, LOCAL[:960:96].strftime("%F"), clocks)
    content = days.assign(**{"Total (kWh)": days.sum(axis=1)}).to_csv(index_label="Date")
    assert_clean(read(tmp_path, content, keys, kind="load"), slice(960))


@pytest.mark.parametrize("ranged", [False, True])
def test_hours_by_number_across_the_day_that_has_25(tmp_path, ranged):
    hours = LOCAL[::4]
    numbers = pd.Series(1, hours.date).groupby(level=0).cumsum().to_numpy()
    named = hours.strftime("%H - ") + (hours + 4 * QUARTER).strftime("%H") if ranged else numbers
    rows = pd.DataFrame({"Fecha": hours.strftime("%d/%m/%Y"), "Hora": named, "kWh": KW[::4]})
    assert_clean(read(tmp_path, text(rows)), slice(None, None, 4))


def test_hours_that_may_be_days_of_utc_are_not_moved_unasked(tmp_path):
    hours = pd.date_range("2024-01-10 01:00", periods=72, freq="h").strftime(DOTTED)
    history = read(tmp_path, text(table(hours, KW[:288:4])))
    assert history.meter.times[0] == pd.Timestamp("2024-01-10T00:00Z").timestamp()
    assert "history.stamps" in history.warnings[0]


@pytest.mark.parametrize("header", ["H{}", "{}", "Hour {}"])
def test_a_row_for_each_day_with_numbered_hours(tmp_path, header):
    days = pd.DataFrame(KW[8:968:4].reshape(10, 24), columns=[*map(header.format, range(1, 25))])
    days.insert(0, "Date", UTC[8:968:96].strftime("%F"))
    meter = read(tmp_path, text(days), 'timezone = "UTC"').meter
    assert_array_equal([meter.times, meter.values], [SECONDS[8:968:4], KW[8:968:4]])


@pytest.mark.parametrize(("shift", "key"), [(3600, 'stamps = "end"'), (0, "")])
def test_home_assistants_hourly_means_before_its_states(tmp_path, shift, key):
    means = KW[:960].reshape(-1, 4).mean(axis=1)
    times = np.append(SECONDS[:960:4] + shift, SECONDS[960:] + 0.25)
    rows = {"entity_id": "sensor.pv_power", "state": np.append(means, KW[960:])}
    content = text(pd.DataFrame(rows | {"last_changed": pd.to_datetime(times, unit="s", utc=True)}))
    assert bool(read(tmp_path, content).warnings) == bool(shift)
    meter = read(tmp_path, content, key).meter
    assert_allclose(meter.values[:1800], np.append(np.repeat(means, 4), KW[960:1800]), atol=0.03)


@pytest.mark.parametrize(
    "stray", ["2091-01-01", "1970-01-01", "2000-01-01", "2025-03-01", "9999-12-31"]
)
@pytest.mark.parametrize("rows", [table(), NAIVE], ids=["UTC", "local"])
def test_a_stray_stamp_is_left_out_by_its_line(tmp_path, stray, rows):
    rows = rows.copy()
    rows.loc[250, "time"] = stray + rows.time[250][10:]
    history = read(tmp_path, text(rows))
    assert_clean(history, np.arange(len(KW)) != 250)
    assert "line 252" in history.notes[0]


def test_a_limit_that_rests_for_months_is_no_stray(tmp_path):
    times = UTC[[0, 99, 300, 700]].insert(0, UTC[0] - pd.Timedelta(days=90))
    (tmp_path / "a.csv").write_text(text(table(times, [50, 60, 70, 80, 90], "limit_kw")))
    (tmp_path / "b.csv").write_text(CLEAN)
    assert read(tmp_path, None, name="*.csv").series["limit_kw"].values[0] == 50


def test_files_that_meet_after_midnight_end_their_intervals(tmp_path):
    rows = table(ENDS.strftime(DOTTED))
    (tmp_path / "a.csv").write_text(text(rows[7:960]))
    (tmp_path / "b.csv").write_text(text(rows[960:1800]))
    assert_clean(read(tmp_path, None, name="*.csv"), slice(7, 1800))


def test_a_short_file_from_long_after_is_no_stray(tmp_path):
    (tmp_path / "later.csv").write_text(text(table(UTC + pd.Timedelta(days=900))[:500]))
    (tmp_path / "meter.csv").write_text(CLEAN)
    both = files.history_of(tmp_path, 'meter = ["meter.csv", "later.csv"]')
    assert len(both.meter.times) == len(KW) + 500


@pytest.mark.parametrize("columns", ['["Offtake Day", "Offtake Night"]', '"offtake*"'])
@pytest.mark.parametrize("long", [True, False])
def test_tariff_registers_that_take_turns(tmp_path, columns, long):
    turn = np.where((LOCAL.hour == 12) & (LOCAL.minute < 30) | (LOCAL.hour > 14), "Day", "Night")
    rows = pd.concat(
        table(values=kwh, name="Volume", Register=np.char.add(f"{flow} ", turn), Unit="kWh")
        for flow, kwh in (("Offtake", KW / 4), ("Injection", 0 * KW))
    )
    if not long:
        rows = rows.pivot(index="time", columns="Register", values="Volume")
        rows = rows.reset_index().assign(Unit="kWh")
    assert_clean(history := read(tmp_path, text(rows), f"meter_column = {columns}", kind="load"))
    assert not history.warnings


def test_a_pattern_sums_what_is_alike_and_a_silent_part_is_no_zero(tmp_path):
    parts = {"Inv 2 (W)": np.where(SECONDS[900] > SECONDS, 750 * KW, np.nan), "Inv 1 (V)": 230}
    content = text(table(values=KW / 4, name="Inv 1 (kW)", **parts))
    with pytest.raises(HistoryError, match="different sorts"):
        read(tmp_path, content, 'meter_column = "Inv *"')
    assert_clean(history := read(tmp_path, content, 'meter_column = "Inv ? (*W)"'), slice(900))
    assert "'Inv 2 (W)'" in history.warnings[0]


def test_a_counter_runs_on_through_daily_files_and_past_the_monthly_one(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    kw = KW * (LOCAL.day != 15)
    rows = table(ENDS.strftime(DOTTED), 1000 + np.cumsum(kw / 4), "Total (kWh)")
    for day, part in rows.groupby(LOCAL.date):
        (logs / f"{day}.csv").write_text(text(part))
    (logs / "month.csv").write_text("Date,Total (kWh),Day (kWh)\n01/10/2024,9,1\n02/10/2024,10,1")
    (logs / "year.csv").write_text("Month,Yield (kWh)\n2024-09,900\n2024-10,700")
    history = read(tmp_path, None, name="logs")
    assert_allclose([history.meter.times, history.meter.values], [SECONDS[1:], kw[1:]], 0, 1e-6)
    assert "month.csv" in history.notes[0]
    assert not history.warnings


def nem12():
    lines = ["100,NEM12,202411010900,MDP,RETAILER"]
    for suffix, kwh in (("E1", 0 * KW + 0.5), ("B1", KW / 4), ("Q1", KW)):
        unit = "kVArh" if suffix == "Q1" else "KWH"
        lines.append(f"200,6123456789,E1B1Q1,{suffix},{suffix},N1,77,{unit},15,")
        for day, values in zip(range(11, 14), kwh.reshape(-1, 4)[:72].reshape(3, 96), strict=True):
            lines.append(f"300,202410{day},{','.join(map(str, values))},V,,,20241101090000,")
        lines += ["400,1,48,A,,", "400,49,96,N,,"]
    return "\r\n".join([*lines, "900"])


def test_nem12_is_in_the_markets_time_and_its_null_intervals_are_missing(tmp_path):
    meter = read(tmp_path, nem12(), zone="Australia/Sydney").meter
    assert_allclose(meter.values, KW[:240])
    assert meter.times[0] == pd.Timestamp("2024-10-11T00:00+10:00").timestamp()
    assert set(read(tmp_path, None, kind="load").meter.values) == {2}
    assert set(read(tmp_path, None, 'meter_column = "E1"', kind="load").meter.values) == {2}
    with pytest.raises(HistoryError, match="line 3: not a 300 of NEM12"):
        read(tmp_path, nem12().replace("KWH,15", "KWH,30"))


def test_a_wide_file_loses_no_column(tmp_path):
    strings = {f"Inverter {n // 20} String {n % 20} Current (A)": 1.5 for n in range(700)}
    assert_clean(
        read(tmp_path, text(pd.DataFrame({"time": ISO, **strings, "kW": KW})[:60])), slice(60)
    )


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"2024-06-01T00:00:00Z,1.25," * 10**5, "line 1 is too long"),
        (CLEAN + "x" * 3 * 10**6, f"line {len(KW) + 2} is too long"),
        ("time" + ",a" * 6000 + "\n2024-06-01" + ",1" * 6000, "too many columns: 6,001"),
        (CLEAN + "2024-10-30T00:00:00Z,1,2,3,4\n", "don't match the header"),
        (gzip.compress(b"[[" + b"1," * 10**6), "more than 1 MB, the limit for one JSON"),
        (zipped(**{"a.csv": CLEAN * 30, "b.csv": CLEAN * 30}), "limit for one zip"),
        (json.dumps([{"time": 0, f"key {n}": 1} for n in range(10_001)]), "cells, the limit"),
        (zipped(**{"photo.jpg": "x"}), "holds no history files"),
        (gzip.compress(CLEAN.encode())[:900], "damaged"),
        (xls()[:9000], "damaged"),
        (b"%PDF-1.4", "this is a PDF"),
        ("<html><body>Please log in</body></html>", "no table in it"),
        ("Month,kWh\n2024-01,5\n2024-02,7\n", "every month, which is too coarse"),
        ("Date,A,B\n01/02/2024,1,2\n02/02/2024,1,2\n", "every day, which is too coarse"),
    ],
    ids=lambda given: "" if len(given) > 40 or isinstance(given, bytes) else given,
)
def test_a_file_is_refused_for_its_cause(tmp_path, monkeypatch, recwarn, content, said):
    monkeypatch.setitem(limits.LARGEST_MB, "JSON", 1)
    monkeypatch.setitem(limits.LARGEST_MB, "zip", 2)
    with pytest.raises(HistoryError, match=said):
        read(tmp_path, content)
    assert not recwarn.list
