"""Equipment's own messages, read as a site file's `[[inputs]]` describe them."""

from typing import ClassVar

from dayahead.decode.equipment.base import GONE, Mapper, Sample
from dayahead.decode.equipment.inverters import Shelly, Tasmota, Victron
from dayahead.decode.equipment.loggers import HomeAssistant, Kepware, Telegraf, Weewx
from dayahead.decode.equipment.opendtu import OpenDtu
from dayahead.site import Site
from dayahead.site.wiring import InputSection

__all__ = ["GONE", "Mapper", "Sample", "mapper_for"]

_PRESETS: dict[str | None, type[Mapper]] = {
    None: Mapper,
    "shelly": Shelly,
    "tasmota": Tasmota,
    "opendtu": OpenDtu,
    "victron": Victron,
    "telegraf": Telegraf,
    "kepware": Kepware,
    "weewx": Weewx,
    "home-assistant": HomeAssistant,
}


class SunSpec(Mapper):
    UNITS: ClassVar[dict[str, str]] = {"power": "W", "energy": "Wh"}


def mapper_for(settings: InputSection, site: Site) -> Mapper:
    if settings.modbus and settings.modbus.is_sunspec:
        return SunSpec(settings, site)
    if settings.preset == "sparkplug":
        # Only a site that speaks Sparkplug pays for protobuf's memory.
        from dayahead.decode.equipment.sparkplug import Sparkplug

        return Sparkplug(settings, site)
    return _PRESETS[settings.preset](settings, site)
