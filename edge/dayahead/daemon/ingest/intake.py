"""The intake, which decodes each message and passes it to vetting."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Container
from contextlib import suppress
from functools import lru_cache, partial

from paho.mqtt.client import topic_matches_sub

from dayahead.basics import names
from dayahead.basics.errors import MessageError
from dayahead.basics.series import SeriesKey, key_of
from dayahead.daemon.ingest.clocks import DataClock
from dayahead.daemon.ingest.meter_log import MeterLog
from dayahead.daemon.ingest.on_change import Repeater
from dayahead.daemon.ingest.vetting import UnstampedError, Vetting
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.rate_limiter import RateLimiter
from dayahead.decode import payloads
from dayahead.decode.equipment import GONE, Mapper, Sample, mapper_for
from dayahead.decode.plant_state import decode_schedule, decode_setting
from dayahead.decode.providers import decode_provider_run
from dayahead.engine import Engine
from dayahead.facts import AVAILABLE, LIMIT, METER, PRICE
from dayahead.outputs.places import place_of
from dayahead.site import Site
from dayahead.slots.around import at_point, point_of

# For each topic, on the system clock: the burst, and then the messages a second.
READING_RATE, DOCUMENT_RATE = (500_000, 1000.0), (200, 0.1)
_DOCUMENTS = ("weather_forecast", "schedule", "provider", "reissue")
# A level under these names one of several sources, or calendars.
_WITH_SOURCES = ("weather_observed", "weather_forecast", "provider", "schedule")
_OF_A_PLANT = ("meter", "weather_observed", "weather_forecast", "provider")
_WILL = "will"
_LIVE = {LIMIT: "limit", AVAILABLE: "availability"}
# Of a calendar's name that is refused, an alarm keeps this much.
_LONGEST_NAME = 80

Route = tuple[str, Callable[[Vetting, bytes], None]]

log = logging.getLogger(__name__)


class Intake:
    """The router from a site's topics to their decoders. It counts, logs and drops what is bad."""

    def __init__(
        self,
        site: Site,
        clock: DataClock,
        on_report: Callable[[str, str, bytes], None] | None = None,
    ) -> None:
        self.clock, self._topics = clock, site.topics
        self._handlers: dict[str, Callable[..., None]] = {
            "meter": self._meter,
            "weather_observed": self._observed,
            "weather_forecast": self._run,
            "limit": partial(self._setting, LIMIT),
            "availability": partial(self._setting, AVAILABLE),
            "schedule": self._schedule,
            "provider": self._provider_run,
        }
        # A portfolio's readings and weather are its plants'. These are the remote ones' topics.
        remote = site.plants[len(site.own_plants) :]
        self._plants = {
            f"{place_of(plant, 'portfolio')}/{sort}": (plant.site.id, sort)
            for plant in remote
            for sort in ("days", "forecast")
        }
        self._on_report = on_report
        for name in _OF_A_PLANT if site.portfolio else ():
            del self._handlers[name]
        self._handlers |= {"reissue": self._reissue} if site.mqtt.allow_reissue else {}
        # Whether a reissue has been asked for, and the service has yet to make it.
        self.reissue_asked = False
        self.mappers = [mapper_for(settings, site) for settings in site.inputs]
        self.polled = [mapper for mapper in self.mappers if mapper.settings.modbus]
        self._neighbours = {mapper_for(each.input, site): each.series for each in site.neighbours}
        self.mappers += self._neighbours
        self._repeaters = {mapper: Repeater(mapper) for mapper in self.mappers}
        self._routes = lru_cache(maxsize=1024)(self._find_routes)
        limited = [*self._handlers, "neighbours", "beside_meter", "plants"]
        limited *= site.daemon.clock == "system"
        self._limiters = {
            name: RateLimiter(*(DOCUMENT_RATE if name in _DOCUMENTS else READING_RATE))
            for name in limited
        }
        self.accepted: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.last_rejection: str | None = None
        # For the `limit` and `availability` topics: what was wrong with the last message.
        self.alarms: dict[str, str] = {}
        # What the latest replies had that we don't read, so that it is said only once.
        self.unused_weather: deque[str] = deque(maxlen=8)
        self.meter_log = MeterLog(site.timeline.step)
        self._beside = site.beside_meter
        own = [self._topics[name] for name in self._handlers]
        own += [f"{self._topics[name]}/+" for name in _WITH_SOURCES if name in self._handlers]
        own += self._plants
        mapped = [each for mapper in self.mappers for each in mapper.filters]
        # A broker may send a message twice if two filters match it.
        wills = [w for mapper in self.mappers for w in mapper.wills if not _matches(mapped, w)]
        # What to subscribe to, and which of that most sites can do without.
        self.topics = list(dict.fromkeys(own + mapped + wills))
        self.optional_topics = [self._topics["provider"], *wills]
        self.optional_topics += [f"{self._topics[name]}/+" for name in ("provider", "schedule")]

    def wants(self, topic: str) -> bool:
        return _matches([*self.topics, self._topics["status"]], topic)

    def connected(self) -> None:
        for mapper, repeater in self._repeaters.items():
            mapper.connected()
            repeater.forget()

    def prompt(self, bus: Bus) -> None:
        """Publish what some equipment needs to hear before it speaks."""
        messages = set()
        for mapper in self.mappers if bus.ready else ():
            mapper.prompt()
            messages.update(mapper.outbox)
            mapper.outbox.clear()
        for topic, payload in sorted(messages):
            bus.publish(topic, payload, retain=False, qos=0)

    def repeat_held_values(self, engine: Engine, refused: Container[str]) -> bool:
        """Repeat those that are due, while connected on the system clock. True if any were."""
        due = [(m, s) for m, repeater in self._repeaters.items() for s in repeater.repeats(refused)]
        for mapper, sample in due:
            with suppress(MessageError):
                self._add_own(engine, mapper, sample)
        return bool(due)

    def take(self, engine: Engine, topic: str, payload: bytes, old: bool = False) -> bool:
        """Give the engine a message. False if no input is on its topic."""
        self._follow(routes := self._routes(topic), engine, topic, payload, old)
        return bool(routes)

    def take_polled(self, engine: Engine, mapper: Mapper, value: float) -> None:
        """Give the engine what was read from a device, as if it had come as a bare number."""
        assert mapper.settings.modbus
        label = mapper.settings.modbus.label
        route = _input_of(mapper), partial(self._mapped, mapper, label)
        self._follow([route], engine, label, repr(value).encode(), old=False)

    def _follow(
        self, routes: list[Route], engine: Engine, topic: str, payload: bytes, old: bool
    ) -> None:
        vetting = Vetting(engine, self.clock, self.meter_log, old)
        for name, handle in routes:
            problem, counts = None, name == "meter"
            if name == _WILL:
                handle(vetting, payload)
                continue
            self.alarms.pop(name, None)
            try:
                # A queue comes all at once, however slowly it was filled.
                if self._limiters and not (old or self._limiters[name].allows()):
                    raise MessageError("messages are coming faster than the limit")
                handle(vetting, payload)
            except Exception as error:
                problem = self._reject(name, topic, error)
                counts &= not isinstance(error, UnstampedError)
                self._tell_of_refusal(engine, name, topic, error)
            else:
                self.accepted[name] += 1
            if counts:
                self.meter_log.note(engine.now, problem)

    def _reject(self, name: str, topic: str, error: Exception) -> str:
        self.rejected[name] += 1
        self.last_rejection = f"{topic}: {error}"
        unforeseen = not isinstance(error, MessageError)
        log.warning("dropped a message on %s", self.last_rejection, exc_info=unforeseen)
        return self.last_rejection

    def _tell_of_refusal(self, engine: Engine, name: str, topic: str, error: Exception) -> None:
        """Word of the plant's state comes seldom, so a single loss of it is an alarm."""
        if name == "schedule":
            calendar = topic.removeprefix(self._topics[name])[1:]
            engine.refuse_schedule(calendar[:_LONGEST_NAME], f"was refused: {error}")
        elif name in _LIVE.values():
            self.alarms[name] = f"its last message was refused, so the one before stands: {error}"

    def _find_routes(self, topic: str) -> list[Route]:
        """The handlers of a topic. One that an earlier site file left in the session has none."""
        if (plant := self._plants.get(topic)) and (on_report := self._on_report):
            return [("plants", lambda _, payload: on_report(*plant, payload))]
        own = next((name for name, each in self._topics.items() if each == topic), None)
        if own and own not in self._handlers:
            return []  # our own output, come back through a wildcard
        routes: list[Route] = []
        for mapper in self.mappers:
            if _matches(mapper.wills, topic):
                routes.append((_WILL, partial(self._will, mapper, topic)))
            elif _matches(mapper.filters, topic):
                name = "neighbours" if mapper in self._neighbours else _input_of(mapper)
                routes.append((name, partial(self._mapped, mapper, topic)))
        if routes or own:
            return routes or [(str(own), self._handlers[str(own)])]
        parent, _, source = topic.rpartition("/")
        return [
            (name, partial(self._handlers[name], source=source))
            for name in _WITH_SOURCES
            if self._topics[name] == parent and name in self._handlers
        ]

    def _mapped(self, mapper: Mapper, topic: str, vetting: Vetting, payload: bytes) -> None:
        """Take equipment's own message. One bad sample is no reason to lose the others in it."""
        problem, repeater, now, old = None, self._repeaters[mapper], vetting.now, vetting.old
        samples = mapper.decoded(topic, payload, now, old)
        if not old:
            repeater.heard(topic)
        for sample in samples:
            try:
                self._add_sample(vetting, mapper, sample)
                repeater.take(topic, sample, now, old)
            except MessageError as error:
                repeater.take(topic, sample._replace(value=None), now, old)
                problem = problem or error
        if problem:
            raise problem

    def _will(self, mapper: Mapper, topic: str, vetting: Vetting, payload: bytes) -> None:
        for sample in mapper.last_will(topic, payload):
            with suppress(MessageError):
                self._add_sample(vetting, mapper, sample)

    def _add_own(self, engine: Engine, mapper: Mapper, sample: Sample) -> None:
        """Add a sample of our own making. Its stamp is no witness for our clock, so it is old."""
        vetting = Vetting(engine, self.clock, self.meter_log, old=sample.time is not None)
        self._add_sample(vetting, mapper, sample)

    def _add_sample(self, vetting: Vetting, mapper: Mapper, sample: Sample) -> None:
        if sample.series == GONE:
            for ended in self._repeaters[mapper].ended(sample):
                self._add_own(vetting.engine, mapper, ended)
        elif mapper not in self._neighbours:
            vetting.add_sample(sample)
        elif sample.series == "power":
            vetting.add_sample(sample._replace(series=self._neighbours[mapper]))

    def _meter(self, vetting: Vetting, payload: bytes) -> None:
        if vetting.engine.kind.known_ahead:
            for given, price in payloads.decode_prices(payload):
                vetting.add_meter(given, SeriesKey(METER), price)
            return
        given, readings, problem = payloads.decode_meter(payload, self._beside)
        # The meter's own comes last, since under a data clock it moves the time on.
        for name, value in readings.items():
            if not key_of(name).is_beside_meter:
                vetting.add_meter(given, key_of(name), value)
                continue
            try:
                vetting.add_beside(given, key_of(name), value)
            except MessageError as error:
                problem = error
        if problem and readings.keys() <= {*self._beside.values()}:
            raise problem
        if problem:
            self._reject("beside_meter", self._topics["meter"], problem)

    def _observed(self, vetting: Vetting, payload: bytes, source: str = "") -> None:
        given, values = payloads.decode_observed(payload)
        vetting.add_observed(given, {_from_source(n, source): v for n, v in values.items()})

    def _run(self, vetting: Vetting, payload: bytes, source: str = "") -> None:
        zone, unused = vetting.engine.timeline.zone, list[str]()
        run = payloads.decode_run(payload, zone, vetting.now, vetting.old, unused)
        if unused and (said := ", ".join(dict.fromkeys(unused))[:500]) not in self.unused_weather:
            self.unused_weather.append(said)
            log.warning("left out of the weather service's reply: %r", said)

        def renamed(name: str) -> str:
            point, middle = point_of(name) if vetting.engine.site.around_km else ("", name)
            middle = _from_source(middle, source).name
            return at_point(middle, point) if point else middle

        vetting.add_run(run.replacing(values={renamed(n): v for n, v in run.values.items()}))

    def _provider_run(self, vetting: Vetting, payload: bytes, source: str = "") -> None:
        if not names.is_provider_name(source):
            rule = names.PROVIDER_NAME_RULE
            raise MessageError(f"the topic must end in the provider's name: {rule}")
        if payload:  # or someone has cleared a retained one
            site, now, old = vetting.engine.site, vetting.now, vetting.old
            vetting.add_provider_run(decode_provider_run(payload, source, site, now, old))

    def _setting(self, variable: str, vetting: Vetting, payload: bytes) -> None:
        time, value, until, remark = decode_setting(payload, variable)
        vetting.add_setting(variable, time, value, until)
        if remark:
            self.alarms[_LIVE[variable]] = f"its last message is in force{remark}"

    def _schedule(self, vetting: Vetting, payload: bytes, source: str = "") -> None:
        # An empty payload must still clear the alarm about such a name.
        if payload and source and not names.is_calendar_name(source):
            raise MessageError(f"a calendar's name is {names.CALENDAR_NAME_RULE}")
        vetting.engine.set_schedule(decode_schedule(payload, source[:_LONGEST_NAME]))

    def _reissue(self, vetting: Vetting, payload: bytes) -> None:
        if not payload:
            return  # someone has cleared a retained one
        if vetting.old:
            raise MessageError("the request was retained or queued, so could be of any age")
        if vetting.engine.todays_issue is None:
            due = vetting.engine.site.forecast.issue_time
            raise MessageError(f"tomorrow's day-ahead is not out yet. It is due at {due:%H:%M}")
        self.reissue_asked = True


def _matches(filters: list[str], topic: str) -> bool:
    return any(topic_matches_sub(each, topic) for each in filters)


def _input_of(mapper: Mapper) -> str:
    if mapper.settings.preset == "weewx":
        return "weather_observed"
    if key_of(mapper.series).is_beside_meter:
        return "beside_meter"
    if mapper.series in ("power", "energy", PRICE):
        return "meter"
    return mapper.series if mapper.series in ("limit", "availability") else "weather_observed"


def _from_source(name: str, source: str) -> SeriesKey:
    if source and not names.is_source_name(source):
        raise MessageError(f"a source's name is {names.SOURCE_NAME_RULE}")
    key = key_of(name)
    return SeriesKey(key.variable, key.source or source)
