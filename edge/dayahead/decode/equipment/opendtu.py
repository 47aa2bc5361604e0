"""OpenDTU: Hoymiles inverters, one by one or as its total."""

import re
from collections.abc import Iterator
from typing import ClassVar

from dayahead.basics.errors import MessageError
from dayahead.decode.equipment.base import Mapper, Sample
from dayahead.decode.values import finite_number
from dayahead.facts import THROTTLED
from dayahead.site import Site
from dayahead.site.wiring import InputSection

MOST_INVERTERS = 256


class OpenDtu(Mapper):
    """`topic` is the base, as `solar`; one inverter's, as `solar/114172220000`; or `solar/ac`."""

    UNITS: ClassVar = {"power": "W", "limit": "%"}
    _AT_LIMIT = 0.95

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        topic, leaf = settings.topic.rstrip("/"), "power"
        if settings.series == "energy":
            leaf = "yieldday" if topic.endswith("yieldday") else "yieldtotal"
        total = re.fullmatch(r"(.+)/ac(/power|/yieldday|/yieldtotal|/#)?", topic)
        self._total = bool(total) and self.series != THROTTLED
        base = total[1] if total else re.sub(r"/(#|0/\w+|status/\w+)$", "", topic)
        each = base if re.search(r"/(\+|[0-9a-fA-F]{6,})$", base) or "/0/" in topic else f"{base}/+"
        self.filters = [f"{each}/0/{leaf}", f"{each}/status/reachable"]
        if self._total:
            self.filters = [f"{base}/ac/{leaf}", f"{base}/ac/is_valid"]
        self.filters += [f"{each}/status/limit_{sort}" for sort in ("relative", "absolute")]
        self._unreachable: set[str] = set()
        self._percents: dict[str, float] = {}
        self._limits_w: dict[str, float] = {}
        self._inverters: set[str] = set()
        # Else its limit is not the plant's, and `throttled` has to tell.
        self._whole_plant = [each.series for each in site.inputs].count(settings.series) < 2

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        inverter, group, leaf = topic.rsplit("/", 2)
        value = finite_number(self.parsed(payload), leaf)
        if group == "ac":
            inverter += "/ac"
        elif len(self._inverters) < MOST_INVERTERS or inverter in self._inverters:
            self._inverters.add(inverter)
        else:
            raise MessageError(f"at most {MOST_INVERTERS} inverters can be followed")
        if leaf in ("reachable", "is_valid"):
            (self._unreachable.discard if value else self._unreachable.add)(inverter)
            if not value and self.settings.series == "power":
                yield Sample("power", inverter, None, None)
        elif leaf.startswith("limit"):
            (self._percents if leaf == "limit_relative" else self._limits_w)[inverter] = value
            if self._whole_plant:
                yield Sample("limit", "", None, self._limit_kw())
        elif self.settings.series != "limit" and inverter not in self._unreachable:
            # An unreachable inverter's last value is sent on and on.
            if self.series != THROTTLED:
                unit = {"yieldday": "Wh", "yieldtotal": "kWh"}.get(leaf)
                yield self.sample(inverter, None, value, unit)
            if leaf == "power" and (limit_w := self._limits_w.get(inverter)) is not None:
                # At its full rating it is clipping, and that is all that the plant can make.
                held = self._percents.get(inverter, 100) < 100 and value >= self._AT_LIMIT * limit_w
                yield Sample(THROTTLED, inverter, None, float(held))

    def _limit_kw(self) -> float | None:
        """The percentages are of each inverter's rating, and only say whether it is limited."""
        limited = min(self._percents.values(), default=100) < 100
        known = self._limits_w.keys() >= self._inverters
        return sum(self._limits_w.values()) / 1000 if limited and known else None
