"""Publish a load net of the generation that the same daemon forecasts."""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress

from dayahead.basics.errors import SiteError
from dayahead.basics.files import replacing
from dayahead.daemon.bus import Bus
from dayahead.daemon.service import Service
from dayahead.net import Part, net_payload
from dayahead.site import Site

FROZEN_FILE = "net.frozen"

log = logging.getLogger(__name__)


def parts_of(site: Site, sites: Sequence[Site]) -> list[int]:
    """The places of the load, its generation and its price among the sites, or SiteError."""
    assert site.net
    wanted = {site.site.id: ("load",), **dict.fromkeys(site.net.generation, ("pv", "wind"))}
    wanted |= {site.net.price: ("price",)} if site.net.price else {}
    ids = [each.site.id for each in sites]
    for name, kinds in wanted.items():
        if name not in ids:
            raise SiteError(
                f"[net] of {site.site.id} names {name}. Run that site's file in the same command."
            )
        other = sites[ids.index(name)].site
        if other.kind not in kinds or other.timezone != site.site.timezone:
            raise SiteError(
                f"[net] of {site.site.id} names {name}, which must be of kind "
                f"{' or '.join(kinds)}, in {site.site.timezone}."
            )
        if (reach := sites[ids.index(name)].forecast.days_ahead) < site.forecast.days_ahead:
            log.warning(
                "the net load of %s ends sooner than its load, since %s has days_ahead = %d",
                *(site.site.id, name, reach),
            )
    return [ids.index(name) for name in wanted]


class Netting:
    """The first service is the load's, whose connection and state folder it uses."""

    buses: Sequence[Bus] = ()

    def __init__(self, services: Sequence[Service]) -> None:
        self._services, self._load = services, services[0]
        self._topic, self._file = (
            f"{self._load.engine.site.prefix}/net",
            self._load.state / FROZEN_FILE,
        )
        self._seen: list[object] = []
        self._sent = 0, 0
        self._frozen: tuple[int, str] = (0, "")
        with suppress(OSError, ValueError):
            day, payload = self._file.read_text(encoding="utf-8").split("\n")
            self._frozen = int(day), payload

    def turn(self) -> bool:
        try:
            self._turn()
        except Exception:
            log.exception("the net load failed")
            return False
        return True

    def close(self) -> None:
        """It holds nothing of its own."""

    def _turn(self) -> None:
        forecasts = [service.forecast for service in self._services]
        if len(self._seen) and all(
            new is old for new, old in zip(forecasts, self._seen, strict=True)
        ):
            return
        engines, bus = [service.engine for service in self._services], self._load.buses[0]
        day = min(max(engine.issues, default=0) for engine in engines)
        if day != self._frozen[0] and all(day in engine.issues for engine in engines):
            issues = [engine.issues[day] for engine in engines]
            parts = [
                Part(
                    e.site,
                    issue,
                    json.loads(issue.day_ahead)["mode"],
                    e.learning.outcomes,
                    e.schedule,
                )
                for e, issue in zip(engines, issues, strict=True)
            ]
            self._frozen = (
                day,
                net_payload(parts, engines[0].timeline.day_start(day + 1), days_ahead=1),
            )
            with suppress(OSError), replacing(self._file) as draft:
                draft.write_text(f"{day}\n{self._frozen[1]}", encoding="utf-8")
        if self._frozen[1] and self._sent != (self._frozen[0], bus.connections) and bus.ready:
            bus.publish(f"{self._topic}/day-ahead", self._frozen[1])
            self._sent = self._frozen[0], bus.connections
        ready = [forecast for forecast in forecasts if forecast]
        if len(ready) == len(forecasts) and len({forecast.today for forecast in ready}) == 1:
            parts = [
                Part(f.site, f.as_issue(), f.mode, e.learning.outcomes, f.schedule)
                for f, e in zip(ready, engines, strict=True)
            ]
            bus.publish(self._topic, net_payload(parts, 0))
        self._seen = list(forecasts)
