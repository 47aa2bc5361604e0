"""Exports that could be misread in silence: of several inverters, or with facts above the table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import HistoryError
from dayahead.cli import main
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead_trainer.history import Series
from dayahead_trainer.onboarding.findings import clock_findings, day_grid
from tests.support.files import (
    CLEAN,
    KW,
    LOCAL,
    SECONDS,
    UTC,
    assert_clean,
    history_of,
    read,
    renamed,
    table,
    text,
)
from tests.support.sites import at, day, make_site

DAYS = slice(4 * 96)


def inverter(number, rows=DAYS, **more):
    """A third of the plant, logged some seconds after each quarter of an hour."""
    times = (UTC + pd.Timedelta(seconds=7 * number))[rows]
    counted = 1000 * number + np.cumsum(KW / 12) - KW / 12
    values = {"Ppv(W)": 350 * KW[rows], "Pac(W)": KW[rows] * 1000 / 3, "Eac(kWh)": counted[rows]}
    return pd.DataFrame({**more, "Time": times, **values})


def assert_whole(history):
    assert_allclose(
        history.meter.measured(SECONDS[DAYS].astype(int), 900)[1:-1], KW[DAYS][1:-1], atol=1
    )
    assert not history.warnings


@pytest.mark.parametrize("column", ["Pac(W)", "Eac(kWh)"])
@pytest.mark.parametrize("together", [False, True])
def test_inverters_with_serial_numbers_are_summed(tmp_path, together, column):
    parts = [inverter(n, **{"Serial number": f"AB{n}"}) for n in (1, 2)]
    # The third is replaced after two days.
    parts += [inverter(3, slice(192), **{"Serial number": "AB3"})]
    parts += [inverter(3, slice(191, 4 * 96), **{"Serial number": "AB4"})]
    (tmp_path / "logs").mkdir()
    for number, part in enumerate([pd.concat(parts).sort_values("Time")] if together else parts):
        (tmp_path / f"logs/{number}.csv").write_text(text(part))
    history = history_of(tmp_path, f'meter = "logs"\nmeter_column = "{column}"')
    assert_whole(history)
    assert any("the sum of" in note for note in history.notes)


def test_files_of_the_same_hours_with_no_serial_number_ask_for_the_key(tmp_path):
    for number in (1, 2, 3):
        for half, rows in enumerate((slice(192), slice(192, 4 * 96))):
            (tmp_path / f"log{number}{half}.csv").write_text(text(inverter(number, rows)))
    keys = 'meter = "log*.csv"\nmeter_column = "Pac(W)"\n'
    with pytest.raises(HistoryError, match=r'other stamps\. Set history\.overlap to "sum"'):
        history_of(tmp_path, keys)
    assert_whole(history_of(tmp_path, keys + 'overlap = "sum"'))
    last = history_of(tmp_path, keys + 'overlap = "later"').meter
    assert_array_equal(last.times, SECONDS[DAYS] + 21)


def test_a_status_that_is_logged_between_readings_names_no_series(tmp_path):
    events = table(UTC[5::97] + pd.Timedelta(seconds=40), np.nan, status="Fault")
    rows = pd.concat([table(UTC, status="Normal"), events]).sort_values("time")
    assert_allclose(read(tmp_path, text(rows)).meter.values, KW)


@pytest.mark.parametrize(("column", "seconds"), [("direction", 0), ("code", 5)])
def test_a_rare_series_is_not_taken_for_the_common_one(tmp_path, column, seconds):
    def rows(code, times, values):
        return table(times, values, "value", unit="kW", **{column: code}).assign(name="Home")

    content = text(
        pd.concat([rows("in", UTC, KW), rows("out", UTC[40:80] + pd.Timedelta(seconds=seconds), 0)])
    )
    with pytest.raises(HistoryError, match='meter_column to one of "in", "out"'):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, 'meter_column = "in"'))


@pytest.mark.parametrize("above", ["Meter;Sort;Unite;Step\n7;Load;W;\n", "Unit: W\n"])
def test_a_unit_above_the_table(tmp_path, above):
    assert_clean(read(tmp_path, above + text(table(values=KW * 1000, name="Valeur"), sep=";")))


@pytest.mark.parametrize("unit", ["kWh.", "\uff4b\uff37\uff48"])
@pytest.mark.parametrize("place", ["header", "row", "column", "cells"])
def test_a_unit_with_a_stop_or_in_wide_letters(tmp_path, place, unit):
    content = {
        "header": text(table(values=KW / 4, name=f"Yield ({unit})")),
        "row": text(table(values=KW / 4, name="Yield")).replace("\n", f"\n,{unit}\n", 1),
        "column": text(table(values=KW / 4, name="value", unit=unit)),
        "cells": text(table(values=[f"{each / 4} {unit}" for each in KW], name="Yield")),
    }[place]
    assert_clean(history := read(tmp_path, content))
    assert not history.warnings


def test_letters_that_name_inverters_are_no_units(tmp_path):
    content = text(table(values=KW / 2, name="Inverter (A)", **{"Inverter (B)": KW / 2}))
    assert_clean(read(tmp_path, content, 'meter_column = "Inverter*"'))


def observed(folder, content):
    (folder / "weather.csv").write_text(content)
    return read(folder, CLEAN, 'observed = "weather.csv"').observed


def test_a_zone_and_a_unit_in_comments(tmp_path):
    spans = [f"{time:%FT%T}.0/{time + UTC.freq:%FT%T}.0" for time in UTC]
    rows = pd.DataFrame({"# Observation period": spans, "TOA": 3 * KW, "GHI": 2 * KW, "BNI": KW})
    above = '# Title: CAMS\n# Time reference: Universal time (UT)\n#   uom:"Wh m-2" [unit]\n#\n'
    found = observed(tmp_path, above + text(rows, sep=";"))
    assert found.keys() == {"ghi", "dni"}
    assert_array_equal(found["ghi"].times, SECONDS)
    assert_allclose(found["ghi"].values, 8 * KW)
    with pytest.raises(HistoryError, match="solar time"):
        observed(
            tmp_path, above.replace("Universal time (UT)", "True solar time") + text(rows, sep=";")
        )


@pytest.mark.parametrize(("standard", "hours"), [("in UTC", 0), ("in LST", 1), ("", 1)])
@pytest.mark.parametrize(("unit", "factor"), [("Wh/m^2", 1), ("MJ/hr", 0.0036)])
def test_nasa_power(tmp_path, standard, hours, unit, factor):
    clock, ghi = UTC[::4] + pd.Timedelta(hours=hours), 8 * KW[::4]
    above = (
        "-BEGIN HEADER-\nNASA/POWER Hourly Data\n"
        f"Dates (month/day/year): 10/10/2024 through 10/29/2024 {standard}\n"
        f"Location: Latitude  52.5   Longitude 13.4\nALLSKY_SFC_SW_DWN   Irradiance ({unit})\n"
        "T2M   Temperature (C)\nPS   Surface Pressure (kPa)\n-END HEADER-\n"
    )
    parts = {"YEAR": clock.year, "MO": clock.month, "DY": clock.day, "HR": clock.hour}
    rows = pd.DataFrame(parts | {"ALLSKY_SFC_SW_DWN": ghi * factor, "T2M": 9.5, "PS": 100.1})
    rows.loc[3, "T2M"] = -999
    found = observed(tmp_path, above + text(rows))
    assert_array_equal(found["ghi"].times, SECONDS[::4])
    assert_allclose(found["ghi"].values, ghi)
    assert len(found["temp_air"].values) == len(rows) - 1
    assert_allclose(found["pressure"].values, 1001)


@pytest.mark.parametrize("hours", [24, 400])
def test_an_offset_far_to_the_east_is_no_date(tmp_path, hours):
    above = "latitude,elevation,utc_offset_seconds,timezone\n35.7,40.0,32400,Asia/Tokyo\n\n"
    clock = (UTC[::4] + pd.Timedelta(hours=9))[:hours].strftime("%FT%H:%M")
    found = observed(tmp_path, above + text(table(clock, 12.5, "temperature_2m (°C)")))
    assert_array_equal(found["temp_air"].times, SECONDS[::4][:hours])


def test_to_leave_out_most_of_the_rows_is_an_error(tmp_path):
    above = "plant,size,commissioned date\nRoof,40,45000\n\n"
    with pytest.raises(HistoryError, match="more rows don't fit"):
        read(tmp_path, above + text(table()[:60]))


def test_a_log_of_events_among_the_readings_is_left_out(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/day.csv").write_text(CLEAN)
    events = pd.DataFrame(
        {"EntryID": range(30), "TimeStamp": UTC[:30], "EventCode": 10252, "SerNo": 7}
    )
    (tmp_path / "logs/events.csv").write_text(text(events))
    assert_clean(history := history_of(tmp_path, 'meter = "logs"'))
    assert history.notes == ('Left out as logs of events: "events.csv".',)


SPRING = pd.date_range("2024-03-29T23:00Z", "2024-04-01T21:45Z", freq="15min").tz_convert(
    "Europe/Berlin"
)


def test_one_row_in_the_skipped_hour_is_passed_over(tmp_path):
    rows = table(SPRING.strftime("%F %H:%M"), 5.0)
    slip = pd.concat([rows, table(["2024-03-31 02:00"], 5.0)]).sort_values("time")
    history = read(tmp_path, text(slip))
    assert_array_equal(history.meter.times, at("2024-03-29T23:00Z") + 900 * np.arange(len(rows)))
    assert not history.warnings


@pytest.mark.parametrize("wide", [False, True])
def test_hours_by_number_across_the_day_that_has_23(tmp_path, wide):
    hours, kwh = SPRING[::4], np.random.default_rng(0).uniform(9, 60, len(SPRING) // 4).round()
    numbers = pd.Series(1, hours.date).groupby(level=0).cumsum().to_numpy()
    rows = pd.DataFrame({"Date": hours.strftime("%F"), "Hour": numbers, "kWh": kwh})
    if wide:
        rows = rows.pivot(index="Date", columns="Hour", values="kWh").add_prefix("H").reset_index()
    meter = read(tmp_path, text(rows), 'meter_unit = "kWh"').meter
    assert_array_equal(meter.times, at("2024-03-29T23:00Z") + 3600 * np.arange(len(hours)))
    assert_allclose(meter.values, kwh)


def test_a_summer_that_is_labelled_as_winter_time_is_doubted(tmp_path):
    rows = table(LOCAL.strftime("%F %H:%M"))[DAYS]
    (warning,) = read(tmp_path, renamed(rows, "Time (MEZ)")).warnings
    assert '"Etc/GMT-1"' in warning
    for label in ("Time (MESZ)", "Time (CET/CEST)"):
        assert not read(tmp_path, renamed(rows, label)).warnings


def test_init_offers_the_ac_power_first(tmp_path):
    strings = {f"Ppv{number}(W)": KW[DAYS] for number in range(40)}
    with pytest.raises(HistoryError, match=r'one of "Pac\(W\)", '):
        read(tmp_path, text(inverter(1).assign(**strings)))


@pytest.mark.parametrize(("factor", "passes"), [(0.9, True), (0.25, False), (2.0, False)])
def test_check_fails_irradiance_that_is_far_off_the_clear_skys(tmp_path, capsys, factor, passes):
    ghi = factor * kind_of(make_site(15)).physics.clear_sky("ghi", SECONDS.astype(int))
    observed(tmp_path, text(table(values=ghi, name="ghi")))
    assert load_site(tmp_path / "site.toml").history.observed
    main(["check", str(tmp_path / "site.toml")])
    verdict = "ok" if passes else "PROBLEM"
    assert f"{verdict:8}units     Observed ghi reaches {factor:.0%}" in capsys.readouterr().out


@pytest.mark.parametrize("late_hours", [0, 1])
def test_a_batterys_tail_after_dusk_is_no_wrong_clock(late_hours):
    site, first = make_site(tilt=30), day("2024-03-01")
    slots = site.timeline.slots(first, 20)
    kw = 90 * np.concatenate([kind_of(site).physics.clear(first + n) for n in range(20)])
    kw = np.maximum(kw, 2.5 * (slots % 86400 > 13 * 3600) * (slots % 86400 < 21 * 3600))
    (finding,) = clock_findings(site, day_grid(site, Series(slots + 3600.0 * late_hours, kw)))
    assert finding.problem == bool(late_hours)
