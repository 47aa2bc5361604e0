"""Files of observed and forecast weather, as their sources give them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.files import CLEAN, QUARTER, assert_clean, read, renamed, table, text

HOURS = pd.date_range("2024-10-26T03:00Z", periods=48, freq="h")
GHI = np.arange(48.0)


def observed(tmp_path, content, entry='"weather.csv"'):
    (tmp_path / "weather.csv").write_text(content, encoding="utf-8")
    return read(tmp_path, CLEAN, f'observed = {entry}\ntimezone = "Europe/Berlin"')


def nsrdb():
    parts = {p.title(): getattr(HOURS - 18 * QUARTER, p) for p in ("year", "month", "day", "hour")}
    return (
        "Source,City,State,Country,Latitude,Longitude,Time Zone,Local Time Zone\n"
        "NSRDB,a,b,c,52.5,13.4,-5,1\n" + text(pd.DataFrame(parts).assign(Minute=30, GHI=GHI))
    )


def open_meteo(offset, name="shortwave_radiation (W/m²)"):
    local = (HOURS + pd.Timedelta(seconds=3600 + int(offset / 3600) * 3600)).strftime("%FT%H:%M")
    return (
        f"latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,{offset},Some/Zone\n\n"
        + text(table(local, GHI, name))
        + "\ntime,temperature_2m_max (°C)\n2024-10-26,12\n2024-10-27,13\n"
    )


@pytest.mark.parametrize(
    ("content", "entry"),
    [
        *((open_meteo(offset), None) for offset in (0, 7200, 19800, -12600)),
        (json.dumps({"utc_offset_seconds": 0, "hourly": {
            "time": [*(HOURS + 4 * QUARTER).strftime("%FT%H:%M")], "shortwave_radiation": [*GHI],
        }}), None),
        (nsrdb(), None),
        (renamed(table(HOURS + 4 * QUARTER, GHI, "ghi"), "period_end"), None),
        (text(table(HOURS, GHI * 0.36, "Globalstrahlung (J/cm²)")), None),
        (text(table(HOURS.strftime("%Y%m%d:%H%M"), GHI, "G(h)", Int=0)), None),
        (
            text(table((HOURS + 4 * QUARTER).strftime("%F %H:%M"), GHI, "S3")),
            '{file = "weather.csv", timezone = "UTC", stamps = "end", columns = {"S3" = "ghi"}}',
        ),
    ],
    ids=range(10),
)  # fmt: skip
def test_observed_weather_is_placed_in_time(tmp_path, content, entry):
    history = observed(tmp_path, content, entry or '"weather.csv"')
    ghi = history.series["ghi"]
    assert_allclose([ghi.times, ghi.values], [HOURS.as_unit("s").asi8, GHI], 0, 1e-6)
    assert_clean(history)


def test_open_meteos_models_are_sources_in_a_file_too(tmp_path):
    history = observed(tmp_path, open_meteo(0, "shortwave_radiation_cmc_gem_seamless (W/m²)"))
    assert history.series["ghi.cmc_gem_seamless"].times[0] == HOURS[0].timestamp()


def test_an_unknown_unit_of_weather_is_warned_of(tmp_path):
    assert "Btu/h" in observed(tmp_path, text(table(HOURS, GHI, "GHI (Btu/h)"))).warnings[0]


def test_runs_that_are_stamped_at_the_end_start_an_interval_earlier(tmp_path):
    ends = HOURS[[1, 2, 3, 6, 9]]
    rows = pd.DataFrame({"issued": HOURS[0], "period_end": ends, "ghi": GHI[:5]})
    (tmp_path / "runs.csv").write_text(text(rows))
    (run,) = read(tmp_path, CLEAN, 'forecast = "runs.csv"').runs
    assert_array_equal(run.times, HOURS[[0, 1, 2, 3, 6]].as_unit("s").asi8)
