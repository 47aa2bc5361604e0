"""Sensors that Home Assistant discovers by itself."""

import json
import re
import zlib
from collections.abc import Iterator

from dayahead import __version__
from dayahead.basics.timeline import HOUR, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.outputs.figures import day_names, key_figures, regridded
from dayahead.outputs.solcast import as_attributes
from dayahead.site import Site

# The recorder drops attributes of over 16,384 bytes, and Home Assistant adds a few of its own.
MOST_ATTRIBUTE_BYTES = 16_000
# Each sensor's name, device class and unit, by its figure.
_SENSORS = {
    "power_now_kw": ("Power now", "power", "kW"),
    "energy_next_hour_kwh": ("Energy next hour", "energy", "kWh"),
    "energy_today_kwh": ("Energy today", "energy", "kWh"),
    "energy_remaining_kwh": ("Energy remaining today", "energy", "kWh"),
    "energy_tomorrow_kwh": ("Energy tomorrow", "energy", "kWh"),
    "peak_today_kw": ("Peak today", "power", "kW"),
    "peak_today_time": ("Peak time today", "timestamp", None),
    "peak_tomorrow_kw": ("Peak tomorrow", "power", "kW"),
    "peak_tomorrow_time": ("Peak time tomorrow", "timestamp", None),
}


def discovery(site: Site, prefix: str) -> Iterator[tuple[str, str]]:
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", site.site.id)
    # Two ids that differ only in characters that a discovery topic can't have must not collide.
    device = f"dayahead_{plain}" + (
        "" if plain == site.site.id else f"_{zlib.crc32(site.site.id.encode()):x}"
    )
    days = {f"energy_{day}_kwh": day for day in day_names(site.forecast.days_ahead)}
    later = {
        figure: (f"Energy {day.replace('_', ' ')}", "energy", "kWh")
        for figure, day in days.items()
        if figure not in _SENSORS
    }
    for figure, (name, device_class, unit) in (_SENSORS | later).items():
        # If the horizon is shortened, a later day's sensor must turn unknown, not keep its value.
        otherwise = " | default(None)" if figure in later else ""
        config = {
            "name": name,
            "unique_id": f"{device}_{figure}",
            "device": {
                "identifiers": [device],
                "name": site.site.id,
                "model": "dayahead",
                "sw_version": __version__,
            },
            "device_class": device_class,
            "state_topic": f"{site.prefix}/home-assistant/state",
            "value_template": f"{{{{ value_json.{figure}{otherwise} }}}}",
            "availability_topic": site.topics["status"],
            "availability_template": "{{ value_json.state }}",
        }
        if unit:
            config["unit_of_measurement"] = unit
        if figure == "power_now_kw":
            config["json_attributes_topic"] = f"{site.prefix}/home-assistant/attributes"
        if site.outputs.solcast and (day := days.get(figure)):
            config["json_attributes_topic"] = f"{site.prefix}/home-assistant/solcast"
            config["json_attributes_template"] = (
                f"{{{{ value_json.{day} | default(dict()) | tojson }}}}"
            )
        yield f"{prefix}/sensor/{device}_{figure}/config", json.dumps(config)


def states(forecast: Forecast) -> Iterator[tuple[str, str]]:
    figures = {
        n: iso_time(v) if n.endswith("_time") else v for n, v in key_figures(forecast).items()
    }
    prefix = f"{forecast.site.prefix}/home-assistant"
    yield f"{prefix}/state", json.dumps(figures)
    yield f"{prefix}/attributes", _attributes(forecast)
    if forecast.site.outputs.solcast:
        yield f"{prefix}/solcast", as_attributes(forecast)


def _attributes(forecast: Forecast) -> str:
    """The hourly curve. A week fits; with very long numbers, its last hours would be left out."""
    starts, value = regridded(forecast, forecast.output.value_kw, HOUR)
    low, high = (
        regridded(forecast, forecast.output.percentiles_kw[:, at], HOUR)[1] for at in (9, 89)
    )
    hours = [
        {"time": iso_time(start), "kw": round(kw, 3), "q10": round(q10, 3), "q90": round(q90, 3)}
        for start, kw, q10, q90 in zip(starts, value, low, high, strict=True)
    ]
    while True:
        text = json.dumps({"mode": forecast.mode, "forecast": hours}, separators=(",", ":"))
        if len(text) <= MOST_ATTRIBUTE_BYTES:
            return text
        hours.pop()
