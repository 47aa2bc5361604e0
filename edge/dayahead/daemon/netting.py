"""Publish a load net of the generation that the same daemon forecasts."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from dayahead.basics.errors import SiteError
from dayahead.basics.files import replacing
from dayahead.daemon.service import Service
from dayahead.engine import Engine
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
                f"[net] of {site.site.id} names {name}, which is not running. Run its file "
                "in the same command."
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
    """It uses the load's connection and state folder, and raises the load's `net` alarm."""

    def __init__(self, load: Service, running: Callable[[], Sequence[Service]]) -> None:
        self._load, self._running = load, running
        self._topic, self._file = f"{load.site.prefix}/net", load.state / FROZEN_FILE
        self._fleet: Sequence[Service] = ()
        self._services: list[Service] = []
        self._seen: list[object] = []
        self._sent: object = None
        self._frozen: tuple[int, str] = (0, "")
        self._revision = 0
        with suppress(OSError, ValueError):
            day, payload = self._file.read_text(encoding="utf-8").split("\n")
            self._revision = int(json.loads(payload).get("revision", 0))
            self._frozen = int(day), payload

    def turn(self) -> None:
        try:
            if (fleet := self._running()) != self._fleet:
                self._fleet, self._services = fleet, []
                places = parts_of(self._load.site, [each.site for each in fleet])
                self._services = [fleet[place] for place in places]
            if self._services:
                self._turn()
                self._load.alarms.pop("net", None)
        except SiteError as error:
            self._load.alarms["net"] = str(error)
        except Exception as error:
            log.exception("the net load failed")
            self._load.alarms["net"] = repr(error)

    def _turn(self) -> None:
        forecasts = [service.forecast for service in self._services]
        if len(self._seen) and all(
            new is old for new, old in zip(forecasts, self._seen, strict=True)
        ):
            return
        engines, bus = [service.engine for service in self._services], self._load.buses[0]
        self._freeze(engines)
        if self._frozen[1] and self._sent != (self._frozen, bus.connections) and bus.ready:
            bus.publish(f"{self._topic}/day-ahead", self._frozen[1])
            self._sent = self._frozen, bus.connections
        ready = [forecast for forecast in forecasts if forecast]
        if len(ready) == len(forecasts) and len({forecast.today for forecast in ready}) == 1:
            parts = [
                Part(f.site, f.as_issue(), f.mode, e.learning.outcomes, f.schedule)
                for f, e in zip(ready, engines, strict=True)
            ]
            bus.publish(self._topic, net_payload(parts, 0))
        self._seen = list(forecasts)

    def _freeze(self, engines: Sequence[Engine]) -> None:
        """Once all the parts' day-aheads are out, and again when one of them is replaced."""
        day = min(max(engine.issues, default=0) for engine in engines)
        if not all(day in engine.issues for engine in engines):
            return
        issues = [engine.issues[day] for engine in engines]
        revision = sum(issue.revision for issue in issues)
        if (day, revision) == (self._frozen[0], self._revision):
            return
        parts = [
            Part(e.site, i, json.loads(i.day_ahead)["mode"], e.learning.outcomes, e.schedule)
            for e, i in zip(engines, issues, strict=True)
        ]
        start = engines[0].timeline.day_start(day + 1)
        self._frozen = day, net_payload(parts, start, days_ahead=1, revision=revision)
        self._revision = revision
        with suppress(OSError), replacing(self._file) as draft:
            draft.write_text(f"{day}\n{self._frozen[1]}", encoding="utf-8")
