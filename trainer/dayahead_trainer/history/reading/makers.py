"""What some programs' files leave unsaid, and their manuals tell."""

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone

from dayahead_trainer.history.reading.tables import Header, Table

_PVGIS = {
    "P": "P (W)",
    "G(h)": "ghi",
    "Gb(n)": "dni",
    "Gd(h)": "dhi",
    "G(i)": "poa_global",
    "Gb(i)": "poa_direct",
    "Gd(i)": "poa_sky_diffuse",
    "Gr(i)": "poa_ground_diffuse",
    "IR(h)": "longwave_down",
    "T2m": "temp_air",
    "RH": "relative_humidity",
    "WS10m": "wind_speed",
    "WD10m": "wind_direction",
    "SP": "pressure (Pa)",
}
_PVGIS_LEVEL = {"G(i)": "ghi", "Gb(i)": "direct_horizontal", "Gd(i)": "dhi"}
_CAMS = {"GHI": "ghi", "BHI": "direct_horizontal", "DHI": "dhi", "BNI": "dni"}
_POWER = {
    "YEAR": "year", "MO": "month", "DY": "day", "HR": "hour", "ALLSKY_SFC_SW_DWN": "ghi",
    "ALLSKY_SFC_SW_DNI": "dni", "ALLSKY_SFC_SW_DIFF": "dhi", "ALLSKY_SRF_ALB": "albedo",
    "T2M": "temp_air", "RH2M": "relative_humidity", "WS10M": "wind_speed", "PS": "pressure",
    "WD10M": "wind_direction", "WS50M": "wind_speed_50m", "WD50M": "wind_direction_50m",
    "CLOUD_AMT": "cloud_cover", "PRECTOTCORR": "precipitation",
}  # fmt: skip
_POWER_UNITS = {"MJ/hr": "MJ/m2", "mm/hour": "mm"}
_SOLAR_LOG = {"pac": "W", "daysum": "Wh", "tagsum": "Wh"}


def with_what_is_known(table: Table) -> Table:
    if re.fullmatch(r"\d{8}:\d{4}", stamp := table.first_cells()[0]):
        return _pvgis(table, stamp)
    if "NASA/POWER" in table.preamble and table.named("hr"):
        return _nasa_power(table)
    if "CAMS" in table.preamble and table.named("ghi"):
        kept = [at for at, header in enumerate(table.headers) if not at or header.name in _CAMS]
        return _renamed(table, kept, _CAMS)
    hours = table.stated.get("time_zone", "")
    if "local_time_zone" in table.stated and re.fullmatch(r"-?1?\d(\.\d+)?", hours):
        # NSRDB's, whose values are of the instant.
        return replace(table, zone=timezone(timedelta(hours=float(hours))), stamps="middle")
    for at in table.named("location_id"):
        complaint = "is a second place. Download one place at a time"
        table.require((table.cells[at] == table.first_cells()[at]).to_numpy(bool), at, complaint)
    keys = {header.key for header in table.headers}
    if {"inv", "pac"} <= keys:
        units = (_SOLAR_LOG.get(header.key.partition("_#")[0], "") for header in table.headers)
        headers = [replace(h, unit=unit) for h, unit in zip(table.headers, units, strict=True)]
        return replace(table, headers=headers)
    return table


def _pvgis(table: Table, stamp: str) -> Table:
    """Its times are in UTC. One past the full hour is that of the satellite's picture."""
    names = _PVGIS | (_PVGIS_LEVEL if re.search(r"Slope: 0 deg", table.preamble) else {})
    kept = [at for at, header in enumerate(table.headers) if header.name not in ("Int", "H_sun")]
    stamps = "start" if stamp.endswith("00") else "middle"
    return replace(_renamed(table, kept, names), zone=UTC, stamps=stamps)


def _nasa_power(table: Table) -> Table:
    """Its header has a line for each column. Unless it says UTC, its zone is the longitude's."""
    names = dict(_POWER)
    for theirs, unit in re.findall(r"(?m)^(\w+) .*\((.+)\) *$", table.preamble):
        names[theirs] = f"{_POWER.get(theirs, theirs)} ({_POWER_UNITS.get(unit, unit)})"
    east = re.search(r"(?i)longitude +(-?\d+(\.\d+)?)", table.preamble)
    hours = round(float(east[1]) / 15) if east and " in UTC" not in table.preamble else 0
    table = replace(table, cells=table.cells.replace(r"^-999(\.0*)?$", "", regex=True))
    table = _renamed(table, [*table.cells], names)
    return replace(table, zone=timezone(timedelta(hours=hours)), stamps="start")


def _renamed(table: Table, kept: list[int], names: dict[str, str]) -> Table:
    written = (table.headers[at].name for at in kept)
    return replace(
        table,
        headers=[Header(names.get(name, name), (name, names.get(name, name))) for name in written],
        cells=table.cells[kept].set_axis(range(len(kept)), axis=1),
    )
