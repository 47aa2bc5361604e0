"""Give each message to the engine, or count, log and drop it."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Container
from contextlib import suppress
from functools import cached_property, lru_cache, partial

from paho.mqtt.client import topic_matches_sub

from dayahead.basics.errors import MessageError
from dayahead.basics.names import (
    PROVIDER_NAME_RULE,
    SOURCE_NAME_RULE,
    is_provider_name,
    is_source_name,
)
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.clocks import DataClock
from dayahead.daemon.filing import UNSTAMPED, Filing
from dayahead.daemon.holding import Holder
from dayahead.daemon.rejections import MeterLog
from dayahead.decode import payloads
from dayahead.decode.equipment import GONE, Mapper, Sample, mapper_for
from dayahead.decode.providers import decode_provider_run
from dayahead.facts import (
    AVAILABLE,
    BESIDE_METER,
    LIMIT,
    METER,
    PRICE,
)
from dayahead.quality.providers import provider_problem
from dayahead.quality.weather import usable_run

# For each topic, on the system clock: the burst, and then the messages a second.
READING_RATE, DOCUMENT_RATE = (500_000, 1000.0), (200, 0.1)
_DOCUMENTS = ("weather_forecast", "schedule", "provider")
# A level under these names one of several sources.
_WITH_SOURCES = ("weather_observed", "weather_forecast", "provider")
_INPUT_OF_SERIES = {
    "power": "meter",
    "energy": "meter",
    PRICE: "meter",
    "limit": "limit",
    "availability": "availability",
}


_WILL = "will"

Route = tuple[str, Callable[[bytes, bool], None]]

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, clock: DataClock) -> None:
        self.clock = clock
        site = clock.engine.site
        self._topics = site.topics
        self._handlers: dict[str, Callable[..., None]] = {
            "meter": self._meter,
            "weather_observed": self._observed,
            "weather_forecast": self._run,
            "limit": partial(self._setting, LIMIT),
            "availability": partial(self._setting, AVAILABLE),
            "schedule": self._schedule,
            "provider": self._provider_run,
        }
        self.mappers = [mapper_for(settings, site) for settings in site.inputs]
        self._neighbours = {mapper_for(each.input, site): each.series for each in site.neighbours}
        self.mappers += self._neighbours
        self._holders = {mapper: Holder(mapper) for mapper in self.mappers}
        self._routes = lru_cache(maxsize=1024)(self._find_routes)
        self._allowances = {
            name: Allowance(*(DOCUMENT_RATE if name in _DOCUMENTS else READING_RATE))
            for name in (
                [*self._handlers, "neighbours", "beside_meter"]
                if site.daemon.clock == "system"
                else ()
            )
        }
        self.accepted: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.last_rejection: str | None = None
        # What the latest replies had that we don't read, so that it is said only once.
        self.unused_weather: deque[str] = deque(maxlen=8)
        self.meter_log = MeterLog(site.timeline.step)
        self._beside = site.beside_meter
        self._filing = Filing(clock, self.meter_log)

    @cached_property
    def topics(self) -> list[str]:
        """What to subscribe to."""
        own = [self._topics[name] for name in self._handlers]
        sources = [f"{self._topics[name]}/+" for name in _WITH_SOURCES]
        mapped = [each for mapper in self.mappers for each in mapper.filters]
        return list(dict.fromkeys(own + sources + mapped + self._wills))

    @property
    def optional_topics(self) -> list[str]:
        """Those that most sites can do without."""
        return [self._topics["provider"], f"{self._topics['provider']}/+", *self._wills]

    @property
    def _wills(self) -> list[str]:
        """A broker may send a message twice if two filters match it."""
        filters = [each for mapper in self.mappers for each in mapper.filters]
        wills = (will for mapper in self.mappers for will in mapper.wills)
        return [w for w in wills if not any(topic_matches_sub(each, w) for each in filters)]

    def wants(self, topic: str) -> bool:
        return any(
            topic_matches_sub(each, topic) for each in [*self.topics, self._topics["status"]]
        )

    def connected(self) -> None:
        for mapper, holder in self._holders.items():
            mapper.connected()
            holder.forget()

    def repeat_steady_values(self, refused: Container[str]) -> bool:
        """Call this while connected, on the system clock. True if there were any."""
        due = [(m, s) for m, holder in self._holders.items() for s in holder.repeats(refused)]
        for mapper, sample in due:
            with suppress(MessageError):
                self._add_own(mapper, sample)
        return bool(due)

    def take(self, topic: str, payload: bytes, old: bool = False) -> bool:
        """`old` marks a message that was retained, queued or sent again. False if it has no use."""
        routes = self._routes(topic)
        for name, handle in routes:
            problem = None
            if name == _WILL:
                handle(payload, old)
                continue
            try:
                # A queue comes all at once, however slowly it was filled.
                if self._allowances and not (old or self._allowances[name].spend()):
                    raise MessageError("messages are coming faster than the limit")
                handle(payload, old)
            except Exception as error:
                problem = self._reject(name, topic, error)
            else:
                self.accepted[name] += 1
            if name == "meter" and not (old and problem and UNSTAMPED in problem):
                self.meter_log.note(self.clock.engine.now, problem)
        return bool(routes)

    def _reject(self, name: str, topic: str, error: Exception) -> str:
        self.rejected[name] += 1
        self.last_rejection = f"{topic}: {error}"
        unforeseen = not isinstance(error, MessageError)
        log.warning("dropped a message on %s", self.last_rejection, exc_info=unforeseen)
        return self.last_rejection

    def _find_routes(self, topic: str) -> list[Route]:
        """There are none for a subscription that an earlier site file left in the session."""
        own = next((name for name, each in self._topics.items() if each == topic), None)
        if own and own not in self._handlers:
            return []  # our own output, come back through a wildcard
        routes: list[Route] = []
        for mapper in self.mappers:
            if any(topic_matches_sub(each, topic) for each in mapper.wills):
                routes.append((_WILL, partial(self._will, mapper, topic)))
            elif any(topic_matches_sub(each, topic) for each in mapper.filters):
                name = "neighbours" if mapper in self._neighbours else _input_of(mapper)
                routes.append((name, partial(self._mapped, mapper, topic)))
        if routes or own:
            return routes or [(str(own), self._handlers[str(own)])]
        parent, _, source = topic.rpartition("/")
        return [
            (name, partial(self._handlers[name], source=source))
            for name in _WITH_SOURCES
            if self._topics[name] == parent
        ]

    def _mapped(self, mapper: Mapper, topic: str, payload: bytes, old: bool) -> None:
        """One bad sample is no reason to lose the others that came with it."""
        problem, holder, now = None, self._holders[mapper], self.clock.now()
        samples = mapper.decoded(topic, payload, now, old)
        if not old:
            holder.heard(topic)
        for sample in samples:
            try:
                self._add_mapped(mapper, sample, old)
                holder.take(topic, sample, now, old)
            except MessageError as error:
                holder.take(topic, sample._replace(value=None), now, old)
                problem = problem or error
        if problem:
            raise problem

    def _will(self, mapper: Mapper, topic: str, payload: bytes, old: bool) -> None:
        for sample in mapper.last_will(topic, payload):
            with suppress(MessageError):
                self._add_mapped(mapper, sample, old)

    def _add_own(self, mapper: Mapper, sample: Sample) -> None:
        """A stamp that we worked out counts as old, since it is no witness for our clock."""
        self._add_mapped(mapper, sample, old=sample.time is not None)

    def _add_mapped(self, mapper: Mapper, sample: Sample, old: bool) -> None:
        if sample.series == GONE:
            for ended in self._holders[mapper].ended(sample):
                self._add_own(mapper, ended)
        elif mapper not in self._neighbours:
            self._filing.add_sample(sample, old)
        elif sample.series == "power":
            self._filing.add_sample(sample._replace(series=self._neighbours[mapper]), old)

    def _meter(self, payload: bytes, old: bool) -> None:
        if not self.clock.engine.model.kind.known_ahead:
            self._reading(payload, old)
            return
        for given, price in payloads.decode_prices(payload):
            self._filing.add_meter(given, METER, price, old)

    def _reading(self, payload: bytes, old: bool) -> None:
        given, readings, problem = payloads.decode_meter(payload, self._beside)
        # The meter's own comes last, since under a data clock it moves the time on.
        for name, value in readings.items():
            if name not in BESIDE_METER:
                self._filing.add_meter(given, name, value, old)
                continue
            try:
                self._filing.add_beside(given, name, value, old)
            except MessageError as error:
                problem = error
        if problem and readings.keys() <= set(BESIDE_METER):
            raise problem
        if problem:
            self._reject("beside_meter", self._topics["meter"], problem)

    def _observed(self, payload: bytes, old: bool, source: str = "") -> None:
        given, values = payloads.decode_observed(payload)
        self._filing.add_observed(
            given, {_from_source(n, source): v for n, v in values.items()}, old
        )

    def _run(self, payload: bytes, old: bool, source: str = "") -> None:
        engine, now = self.clock.engine, self.clock.now()
        run = payloads.decode_run(payload, engine.timeline.zone, now, old, unused := list[str]())
        if unused and (said := ", ".join(dict.fromkeys(unused))[:500]) not in self.unused_weather:
            self.unused_weather.append(said)
            log.warning("left out of the weather service's reply: %r", said)
        run = run.replacing(values={_from_source(n, source): v for n, v in run.values.items()})
        self._check_issued(run.issued, now, old)
        if usable_run(run, engine.model.kind.physics.clear_sky) is None:
            raise MessageError("every value is null, zero or impossible: an outage of the feed")
        engine.add_run(run)

    def _provider_run(self, payload: bytes, old: bool, source: str = "") -> None:
        if not is_provider_name(source):
            raise MessageError(f"the topic must end in the provider's name: {PROVIDER_NAME_RULE}")
        if not payload:
            return  # someone has cleared a retained one
        engine, now = self.clock.engine, self.clock.now()
        run = decode_provider_run(payload, source, engine.site, now, old)
        self._check_issued(run.issued, now, old)
        if problem := provider_problem(run, *engine.model.kind.possible_kw):
            raise MessageError(problem)
        engine.add_provider_run(run)

    def _check_issued(self, issued: int, now: float | None, old: bool) -> None:
        """A service's reply is stamped by our own clock, and so is no witness for it."""
        self.clock.check(issued, "issued", old or abs(issued - (now or 0)) <= 1)

    def _setting(self, name: str, payload: bytes, old: bool) -> None:
        self._filing.add_setting(name, *payloads.decode_setting(payload, name))

    def _schedule(self, payload: bytes, old: bool) -> None:
        self.clock.engine.set_schedule(payloads.decode_schedule(payload))


def _input_of(mapper: Mapper) -> str:
    if mapper.settings.preset == "weewx":
        return "weather_observed"
    if mapper.series in BESIDE_METER:
        return "beside_meter"
    return _INPUT_OF_SERIES.get(mapper.series, "weather_observed")


def _from_source(name: str, source: str) -> str:
    if source and not is_source_name(source):
        raise MessageError(f"a source's name is {SOURCE_NAME_RULE}")
    return f"{name}.{source}" if source and "." not in name else name
