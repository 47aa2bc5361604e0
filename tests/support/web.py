"""A reader of the page's server, and a daemon with a site of each kind behind one."""

import base64
import csv
import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import quote

from dayahead.basics.timeline import HOUR
from dayahead.cli.monitoring import status_in
from dayahead.facts import LIMIT
from dayahead.site import load_site
from dayahead_trainer.demo.broker import HOST, free_port
from dayahead_trainer.history.messages import messages_between
from tests.support.kinds import make_history_of
from tests.support.nominations import RULE, with_meter
from tests.support.processes import Daemon, Mosquitto, eventually
from tests.support.sites import at, day, make_history, with_provider
from tests.support.stores import live
from tests.support.wire import Listener

MARKUP = "=<img src=x onerror=alert(1)> & süd?"
PART = "<script>alert(2)</script>"
# The clocks go back on the 27th, so that day has 25 hours.
FIRST, DAYS, NOW = "2024-10-16", 14, "2024-10-29T12:00:00Z"
_PLACE = 'timezone = "Europe/Berlin"\nlatitude = 52.5\nlongitude = 13.4\n'
_PARTS = "".join(f'[[site.parts]]\nname = "{n}"\ncapacity_kw = 2500\n' for n in (PART, "south"))
_STEP = "[forecast]\nstep_minutes = "
_KEYS = {
    "solar": f"{_PLACE}capacity_kw = 5000\n{_PARTS}{_STEP}30\ndays_ahead = 4\n{RULE}",
    "wind": f'kind = "wind"\n{_PLACE}capacity_kw = 100\n{_STEP}60\n',
    "load": f'kind = "load"\ntimezone = "Asia/Kolkata"\n{_STEP}30\n',
    "price": f'kind = "price"\ntimezone = "Europe/Berlin"\nunit = "EUR/MWh"\n{_STEP}60\n',
    MARKUP: f"{_PLACE}capacity_kw = 0.8\n",
}


class Reply(NamedTuple):
    """Its status is None if nothing answered."""

    status: int | None
    headers: dict
    body: bytes


class Reader:
    def __init__(self, port=None):
        self.port = port or free_port()
        self.listen, self.url = f"{HOST}:{self.port}", f"http://{HOST}:{self.port}/"
        self.keys = f'[web]\nlisten = "{self.listen}"\n'

    def get(self, path, method="GET", password=None, **headers):
        if password is not None:
            headers["Authorization"] = (
                f"Basic {base64.b64encode(f'me:{password}'.encode()).decode()}"
            )
        try:
            with closing(HTTPConnection(HOST, self.port, timeout=30)) as connection:
                connection.request(method, quote(path), headers=headers)
                response = connection.getresponse()
                return Reply(response.status, dict(response.headers), response.read())
        except (ConnectionError, HTTPException):
            return Reply(None, {}, b"")

    def answered(self, path):
        """It waits, as the page does, if it is told that it has asked too much."""
        reply = eventually(lambda: (found := self.get(path)).status != 429 and found, 60)
        assert reply.status == 200, reply
        return reply.body.decode()

    def json(self, path):
        return json.loads(self.answered(path))

    def table(self, path):
        return [*csv.DictReader(self.answered(path).splitlines())]

    def rows(self):
        reply = self.get("/api/sites")
        return {row["site"]: row for row in json.loads(reply.body)["sites"]} if reply.status else {}


def _history(site):
    if site.site.kind != "pv":
        return make_history_of(site, FIRST, DAYS + 1)
    history = with_provider(make_history(site, FIRST, DAYS + 5), site, "trader", 0.1)
    start, end = at("2024-10-26T09:00Z"), at("2024-10-26T13:00Z")

    def curtailed(times, kw):
        return kw.clip(max=[300 if start <= time < end else 5000 for time in times])

    return with_meter(history, curtailed, **{LIMIT: [(start, 300), (end, float("nan"))]})


@contextmanager
def fleet(folder):
    """All but one have lived for two weeks. That one is new, and has markup for a name."""
    reader, sites, last_hour = Reader(), {}, []
    (folder / "sites").mkdir()
    for place, (name, keys) in enumerate(_KEYS.items()):
        path = folder / f"sites/{place}.toml"
        path.write_text(f'[site]\nid = "{name}"\n{keys}{reader.keys}', encoding="utf-8")
        sites[name] = site = load_site(path)
        if name == MARKUP:
            last_hour.append((site.topics["meter"], {"time": NOW, "power_kw": 0.3}))
            continue
        history, start = _history(site), site.timeline.day_start(day(FIRST))
        moments = [*range(start, int(at(NOW)) - HOUR, 6 * HOUR), at(NOW) - HOUR]
        live(folder / "state" / name, site, history, [moments])
        last_hour += messages_between(site, history, at(NOW) - HOUR, at(NOW) + 1)
    periods = [
        {"start": "2024-10-30T07:00Z", "end": "2024-10-30T10:00Z", "part": PART, "available": 0},
        {"start": "2024-10-30T11:00Z", "end": "2024-10-30T13:00Z", "limit_kw": 500},
    ]
    with (
        Mosquitto(folder) as broker,
        Listener(broker) as bus,
        Daemon(folder / "sites", broker, folder / "state", "--clock", "data") as daemon,
    ):
        for site in sites.values():
            bus.json(site.topics["status"])
        for topic, payload in [
            *last_hour,
            (sites["solar"].topics["schedule"], {"periods": periods}),
        ]:
            bus.publish(topic, payload)
        # The file is the last to have it.
        eventually(
            lambda: (
                "day_ahead" in status_in(sites["solar"], folder / "state/solar").get("alarms", ())
            )
        )
        eventually(lambda: all(row["issued"] for row in reader.rows().values()))
        yield SimpleNamespace(
            folder=folder, reader=reader, sites=sites, broker=broker, bus=bus, daemon=daemon
        )
