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
_SOLAR_LOG = {"pac": "W", "daysum": "Wh", "tagsum": "Wh"}


def with_what_is_known(table: Table) -> Table:
    if re.fullmatch(r"\d{8}:\d{4}", stamp := table.first_cells()[0]):
        return _pvgis(table, stamp)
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
    written = (table.headers[at].name for at in kept)
    return replace(
        table,
        headers=[Header(names.get(name, name), (name, names.get(name, name))) for name in written],
        cells=table.cells[kept].set_axis(range(len(kept)), axis=1),
        zone=UTC,
        stamps="start" if stamp.endswith("00") else "middle",
    )
