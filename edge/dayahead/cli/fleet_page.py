"""`dayahead web`: one page for every controller on a broker."""

import logging
import signal
from argparse import Namespace
from contextlib import closing

from dayahead.basics.errors import DayaheadError
from dayahead.basics.passwords import read_password
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.mqtt.client import Message
from dayahead.daemon.process.logs import start_logging
from dayahead.daemon.web.application import Application
from dayahead.daemon.web.server import serve
from dayahead.daemon.web.sites import ForecastPayload, RemoteSite, StatusPayload
from dayahead.site import load_site
from dayahead.site.ports import WebSection
from dayahead.site.wiring import MqttSection

# The usual topics, under a prefix of up to five levels.
FILTERS = [f"{'+/' * levels}{last}" for last in ("status", "forecast") for levels in range(1, 6)]
MOST_SITES, LARGEST_PAYLOAD_BYTES = 1000, 1_000_000

log = logging.getLogger(__name__)


class Fleet:
    """The sites that a broker tells of. They go by their ids, since their topics are their own."""

    def __init__(self, application: Application) -> None:
        self._application = application
        # Each site by its status topic, and the last forecast on each topic, with its site's id.
        self._sites: dict[str, RemoteSite] = {}
        self._forecasts: dict[str, tuple[str, bytes]] = {}

    def take(self, message: Message) -> None:
        """Other programs have topics that end as ours do, so what isn't ours is passed over."""
        topic, payload = message.topic, message.payload
        try:
            if not payload:
                self._forecasts.pop(topic, None)
                self._sites.pop(topic, None)
            elif len(payload) <= LARGEST_PAYLOAD_BYTES and b'"valid_until"' in payload:
                self._take_forecast(topic, payload)
            elif len(payload) <= LARGEST_PAYLOAD_BYTES:
                self._take_status(topic, payload, message.retain)
        except (ValueError, OverflowError, RecursionError):
            return

    def show(self, problem: str | None) -> None:
        for site in self._sites.values():
            site.cut_off = problem and "the broker can't be reached, so nothing is known of it"
        self._application.sites, self._application.problem = {**self._sites}, problem

    def _take_status(self, topic: str, payload: bytes, retained: bool) -> None:
        StatusPayload.model_validate_json(payload)
        if site := self._sites.get(topic):
            site.take_status(payload, retained)
        elif len(self._sites) < MOST_SITES:
            self._sites[topic] = RemoteSite(payload, retained)
            for own, (name, forecast) in self._forecasts.items():
                if self._site_of(own, name) is self._sites[topic]:
                    self._sites[topic].take_forecast(forecast)
        else:
            log.warning("there are over %d sites, so %r is left out", MOST_SITES, topic)

    def _take_forecast(self, topic: str, payload: bytes) -> None:
        # A day-ahead has the same form, but for its revision.
        if b'"revision"' in payload and b'"weather_coverage_by_day"' not in payload:
            return
        name = ForecastPayload.model_validate_json(payload).site
        if topic in self._forecasts or len(self._forecasts) < MOST_SITES:
            self._forecasts[topic] = name, payload
        if site := self._site_of(topic, name):
            site.take_forecast(payload)

    def _site_of(self, topic: str, name: str) -> RemoteSite | None:
        """Two controllers may have one id. Then the forecast is of the status beside it."""
        named = [site for site in self._sites.values() if site.id == name]
        beside = self._sites.get(f"{topic.rpartition('/')[0]}/status")
        return beside if beside in named else named[0] if len(named) == 1 else None


def serve_fleet(arguments: Namespace) -> None:
    """Until SIGTERM or SIGINT."""
    site = load_site(arguments.site) if arguments.site else None
    host, port = arguments.broker or (None, None)
    given = {key: value for key, value in {"host": host, "port": port}.items() if value}
    mqtt = (site.mqtt if site else MqttSection()).model_copy(update=given)
    keys = WebSection().model_copy(
        update={"password_file": arguments.password_file, "hosts": arguments.host or ()}
        | ({"listen": arguments.listen} if arguments.listen else {})
    )
    if not (keys.listen.is_loopback or read_password("web", keys.password_file)):
        raise DayaheadError(f"The page needs a password on {keys.listen}. Give --password-file.")
    start_logging()
    fleet, stops = Fleet(application := Application(keys)), list[int]()
    fleet.show("The broker has not answered yet.")
    serve(application, keys.listen)
    signal.signal(signal.SIGTERM, lambda number, _frame: stops.append(number))
    print(f"The page is at http://{keys.listen}/", flush=True)
    with closing(Bus(mqtt, [*FILTERS, *(arguments.topic or ())])) as bus:
        while not stops:
            for message in bus.receive():
                fleet.take(message)
            if bus.ready:
                refused = len(bus.refused) >= len(FILTERS) + len(arguments.topic or ())
                fleet.show("The broker refuses every subscription." if refused else None)
            elif bus.problem:
                fleet.show(bus.problem)
            wait_for_traffic([bus], 0.25)
