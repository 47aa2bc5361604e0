"""Presets for gateways, loggers and home automation."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, ClassVar

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, MINUTE
from dayahead.decode.equipment.base import Mapper, Sample
from dayahead.decode.values import LARGEST_RUN_BYTES, check_size, finite_number

_TOKEN = r'(?:[^\\" {stops}]|\\.|"(?:[^"\\]|\\.)*")++'
_LINE = re.compile(rf"({_TOKEN.format(stops='')}) ({_TOKEN.format(stops='')})(?: (\d+))?")
_PAIR = re.compile(rf"({_TOKEN.format(stops=',=')})=({_TOKEN.format(stops=',')})")


class Telegraf(Mapper):
    """JSON, batched or not, or line protocol. `field` is `power` or `measurement.power`."""

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        if payload.lstrip().startswith(b"{"):
            message = self.document(payload)
            metrics = message.get("metrics", [message])
        else:
            check_size(payload, LARGEST_RUN_BYTES)
            lines = (line.strip() for line in payload.decode(errors="replace").splitlines())
            metrics = [_line_protocol(line) for line in lines if line and line[0] != "#"]
        wanted = self.settings.field or ""
        for metric in metrics:
            # The host is the collector's, and may change while the inverter stays the same.
            tags = "".join(
                f",{v}" for k, v in sorted(metric.get("tags", {}).items()) if k != "host"
            )
            for key, value in metric["fields"].items():
                if fnmatchcase(key, wanted) or fnmatchcase(f"{metric['name']}.{key}", wanted):
                    yield self.sample(
                        f"{metric['name']}{tags}.{key}", metric.get("timestamp"), value
                    )


def _line_protocol(line: str) -> dict[str, Any]:
    r"""
    >>> [*_line_protocol(r'pv,unit=a\ 1 power=12i,note="x, y" 17').values()]
    ['pv', {'unit': 'a 1'}, {'power': '12', 'note': '"x, y"'}, '17']
    """
    if not (parts := _LINE.fullmatch(line)):
        raise MessageError(f"neither JSON nor line protocol: {line[:40]!r}")

    def plain(text: str) -> str:
        return re.sub(r"(?<=\d)[iu]$", "", re.sub(r"\\(.)", r"\1", text))

    name, *tagged = re.split(r"(?<!\\),", parts[1], maxsplit=1)
    tags, fields = (
        {plain(k): plain(v) for k, v in _PAIR.findall(text)} for text in ("".join(tagged), parts[2])
    )
    return {"name": plain(name), "tags": tags, "fields": fields, "timestamp": parts[3]}


class Kepware(Mapper):
    """The IoT Gateway's standard format. `field` is a tag's id, and may hold a `*`."""

    SKIPS_REPEATS = True

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        message = self.document(payload)
        for item in message["values"]:
            if fnmatchcase(item["id"], self.settings.field or ""):
                good = item.get("q", True) in (True, "true", 192)
                yield self.sample(
                    item["id"],
                    item.get("t", message.get("timestamp")),
                    item.get("v") if good else None,
                )


class Weewx(Mapper):
    """A loop packet or an archive record, as observed weather; or with `field`, one value of it."""

    _NAMES: ClassVar = {
        "radiation": "ghi",
        "outTemp": "temp_air",
        "outHumidity": "relative_humidity",
        "windSpeed": "wind_speed",
        "windDir": "wind_direction",
        "pressure": "pressure",
    }
    # For names with no unit in them, by the packet's `usUnits`: US, METRIC and METRICWX.
    _SYSTEMS: ClassVar = {
        1: {"temp_air": "°F", "wind_speed": "mph", "pressure": "inHg"},
        16: {"wind_speed": "km/h"},
    }

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        message, settings = self.document(payload), self.settings
        system = self._SYSTEMS.get(int(float(message.get("usUnits", 17))), {})
        for key, value in message.items():
            if settings.field not in (None, key):
                continue
            name, _, unit = key.partition("_")
            if series := settings.series if settings.field else self._NAMES.get(name):
                stamp = message.get("dateTime")
                sample = self.sample("", stamp, value, unit or system.get(series), series)
                yield from self._over_its_interval(sample, message)

    def _over_its_interval(self, sample: Sample, message: dict[str, Any]) -> Iterator[Sample]:
        """An archive record is the mean of the minutes before its stamp."""
        minutes = message.get("interval_minute", message.get("interval"))
        if minutes is None or (end := sample.time or self._now) is None:
            yield sample
            return
        if not 0 < (seconds := finite_number(minutes, "interval") * MINUTE) <= DAY:
            raise MessageError(f"an interval of {minutes} minutes can't be right")
        for start in range(round(end - seconds), round(end), self.site.timeline.step):
            yield sample._replace(time=float(start))


class HomeAssistant(Mapper):
    """The statestream: a bare state. It carries no unit, and most power sensors are in W."""

    UNITS: ClassVar = {"power": "W", "energy": "kWh"}

    def usual_wills(self) -> list[str]:
        return ["homeassistant/status"]
