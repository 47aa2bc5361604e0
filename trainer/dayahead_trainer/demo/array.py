"""The real array that ships in pvanalytics: NREL PVDAQ system 50, in Golden, Colorado."""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

CREDIT = "NREL PVDAQ system 50 (doi:10.25984/1846021), as shipped in pvanalytics"
_SITE = """\
[site]
id = "{id}"
timezone = "America/Denver"
latitude = 39.7406
longitude = -105.1775
altitude_m = 1800
capacity_kw = 3.4
tilt = 45
azimuth = 158

[forecast]
step_minutes = 30
issue_time = "10:00"

[history]
meter = "meter.csv"
observed = "observed.csv"
"""


def write_site(folder: Path, first: str, last: str, site_id: str = "demo") -> Path:
    """Write a site file and the array's history for these UTC dates. Returns the site file."""
    power = _read("system_50_ac_power_2_full_DST.parquet").set_index("measured_on")
    # The stamps carry a fixed offset, but are really Denver's wall clock.
    clock = power.index.tz_localize(None)
    power.index = clock.tz_localize("America/Denver", ambiguous="NaT", nonexistent="NaT")
    meter = (power.ac_power_2[power.index.notna()] / 1000).to_frame("power_kw")
    instants = _read("system_50_ac_power_2_full_DST_psm3.parquet").set_index("index")
    observed = (instants[["ghi", "temp_air"]] + instants[["ghi", "temp_air"]].shift(-1)) / 2
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (("meter", meter), ("observed", observed)):
        rows = table.tz_convert("UTC").sort_index().loc[first:last].dropna().rename_axis("time")
        rows.to_csv(folder / f"{name}.csv", date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.5g")
    (folder / "site.toml").write_text(_SITE.format(id=site_id), encoding="utf-8")
    return folder / "site.toml"


def _read(name: str) -> pd.DataFrame:
    # Found without importing pvanalytics, which takes seconds.
    return pd.read_parquet(str(distribution("pvanalytics").locate_file(f"pvanalytics/data/{name}")))
