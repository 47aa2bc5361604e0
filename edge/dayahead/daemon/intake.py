"""Give each message to the engine, or count, log and drop it."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial

from paho.mqtt.client import topic_matches_sub

from dayahead.basics.errors import MessageError
from dayahead.basics.names import (
    PROVIDER_NAME_RULE,
    SOURCE_NAME_RULE,
    is_provider_name,
    is_source_name,
)
from dayahead.basics.timeline import iso_time
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.clocks import DataClock
from dayahead.daemon.rejections import MeterLog
from dayahead.decode import payloads
from dayahead.decode.equipment import Mapper, Sample, mapper_for
from dayahead.decode.providers import decode_provider_run
from dayahead.decode.values import MOST_VARIABLES
from dayahead.facts import (
    AVAILABLE,
    BESIDE_METER,
    COUNTER,
    LIMIT,
    METER,
    PRICE,
    STATES,
    beside_meter,
)
from dayahead.quality.impossible import advice_on, beside_problem
from dayahead.quality.providers import provider_problem
from dayahead.quality.weather import possible_range, usable_run
from dayahead.slots.behind_meter import readable_kw
from dayahead.slots.inverters import MOST_PARTS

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

# Every reconnection can bring these, so they say nothing of the meter.
_UNSTAMPED = "it has no time, and was retained or queued, so could be of any age"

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
        self.meter_log = MeterLog(site.timeline.step)
        self._beside = site.beside_meter
        self._readable_kw = readable_kw(site, *clock.engine.model.kind.possible_kw)

    @property
    def topics(self) -> list[str]:
        """What to subscribe to."""
        own = [self._topics[name] for name in self._handlers]
        sources = [f"{self._topics[name]}/+" for name in _WITH_SOURCES]
        mapped = [each for mapper in self.mappers for each in mapper.filters]
        return list(dict.fromkeys(own + sources + mapped))

    def take(self, topic: str, payload: bytes, old: bool = False) -> None:
        """`old` marks a message that was retained, queued or sent again."""
        for name, handle in self._routes(topic):
            problem = None
            try:
                if self._allowances and not self._allowances[name].spend():
                    raise MessageError("messages are coming faster than the limit")
                handle(payload, old)
            except Exception as error:
                problem = self._reject(name, topic, error)
            else:
                self.accepted[name] += 1
            if name == "meter" and not (old and problem and _UNSTAMPED in problem):
                self.meter_log.note(self.clock.engine.now, problem)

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
        routes: list[Route] = [
            (
                "neighbours" if mapper in self._neighbours else _input_of(mapper),
                partial(self._mapped, mapper, topic),
            )
            for mapper in self.mappers
            if any(topic_matches_sub(each, topic) for each in mapper.filters)
        ]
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
        problem = None
        for sample in mapper.decoded(topic, payload, self.clock.now()):
            try:
                if mapper not in self._neighbours:
                    self._add_sample(sample, old)
                elif sample.series == "power":
                    self._add_sample(sample._replace(series=self._neighbours[mapper]), old)
            except MessageError as error:
                problem = problem or error
        if problem:
            raise problem

    def _add_sample(self, sample: Sample, old: bool) -> None:
        series, source, time, value = sample
        if series in ("limit", "availability"):
            self._add_setting(LIMIT if series == "limit" else AVAILABLE, time, value)
        elif series in BESIDE_METER:
            if value is not None or time or not old:
                self._add_beside(time, self._part(series, source), value, old)
        elif series == PRICE and value is not None:
            self._add_meter(time, METER, value, old)
        elif series not in ("power", "energy"):
            if value is not None:
                self._add_observed(time, {series: value}, old)
        elif value is not None:
            self._add_meter(
                time, self._part(METER if series == "power" else COUNTER, source), value, old
            )
        elif series == "power" and (time or not old):
            self.clock.engine.add_reading(
                self._part(METER, source), self._stamp(time, old), math.nan
            )

    def _part(self, series: str, source: str) -> str:
        name, streams = f"{series}@{source[-120:]}", self.clock.engine.memory.streams
        if name not in streams and sum(each.startswith(series) for each in streams) >= MOST_PARTS:
            raise MessageError(f"at most {MOST_PARTS} inverters can be summed")
        return name

    def _meter(self, payload: bytes, old: bool) -> None:
        if not self.clock.engine.model.kind.known_ahead:
            self._reading(payload, old)
            return
        for given, price in payloads.decode_prices(payload):
            self._add_meter(given, METER, price, old)

    def _reading(self, payload: bytes, old: bool) -> None:
        given, readings, problem = payloads.decode_meter(payload, self._beside)
        # The meter's own comes last, since under a data clock it moves the time on.
        for name, value in readings.items():
            if name not in BESIDE_METER:
                self._add_meter(given, name, value, old)
                continue
            try:
                self._add_beside(given, name, value, old)
            except MessageError as error:
                problem = error
        if problem and readings.keys() <= set(BESIDE_METER):
            raise problem
        if problem:
            self._reject("beside_meter", self._topics["meter"], problem)

    def _add_meter(self, given: float | None, name: str, value: float, old: bool) -> None:
        if name.startswith(METER) and not self._readable_kw[0] <= value <= self._readable_kw[1]:
            site = self.clock.engine.site
            if site.site.kind not in ("pv", "wind"):
                raise MessageError(f"{value:g} is beyond any real value")
            self.meter_log.note_impossible(given or self.clock.now() or 0, value)
            raise MessageError(
                f"{value:g} kW is impossible with capacity_kw = {site.site.capacity_kw:g}; "
                f"{advice_on(site, value)}"
            )
        if not self.clock.add_meter(name, stamp := self._stamp(given, old), value):
            raise _too_old(stamp)

    def _add_beside(self, given: float | None, name: str, value: float | None, old: bool) -> None:
        series = str(beside_meter(name))
        if value is not None and (problem := beside_problem(series, value)):
            raise MessageError(problem)
        # A device's retained state still holds.
        stamp = self._stamp(given, old and (series not in STATES or series == name))
        if not self.clock.engine.add_reading(name, stamp, math.nan if value is None else value):
            raise _too_old(stamp)

    def _observed(self, payload: bytes, old: bool, source: str = "") -> None:
        given, values = payloads.decode_observed(payload)
        self._add_observed(given, {_from_source(n, source): v for n, v in values.items()}, old)

    def _add_observed(self, given: float | None, values: dict[str, float], old: bool) -> None:
        stamp, engine = self._stamp(given, old), self.clock.engine
        # One failed sensor's -9999 is a missing value, and no reason to lose the others.
        real = {
            n: v for n, v in values.items() if possible_range(n)[0] <= v <= possible_range(n)[1]
        }
        if not real:
            raise MessageError("every value is impossible; check the units")
        if len({*engine.memory.streams.observed(), *real}) > MOST_VARIABLES:
            raise MessageError(f"a site can have at most {MOST_VARIABLES} observed variables")
        for name, value in real.items():
            if not engine.add_reading(name, stamp, value):
                raise _too_old(stamp)

    def _run(self, payload: bytes, old: bool, source: str = "") -> None:
        engine = self.clock.engine
        run = payloads.decode_run(payload, engine.timeline.zone, self.clock.now(), old)
        run = run.model_copy(
            update={"values": {_from_source(n, source): v for n, v in run.values.items()}}
        )
        self.clock.check(run.issued, "issued")
        if usable_run(run, engine.model.kind.physics.clear_sky) is None:
            raise MessageError("every value is null, zero or impossible: an outage of the feed")
        engine.add_run(run)

    def _provider_run(self, payload: bytes, old: bool, source: str = "") -> None:
        if not is_provider_name(source):
            raise MessageError(f"the topic must end in the provider's name: {PROVIDER_NAME_RULE}")
        if not payload:
            return  # someone has cleared a retained one
        engine = self.clock.engine
        run = decode_provider_run(payload, source, engine.site, self.clock.now(), old)
        self.clock.check(run.issued, "issued")
        if problem := provider_problem(run, *engine.model.kind.possible_kw):
            raise MessageError(problem)
        engine.add_provider_run(run)

    def _setting(self, name: str, payload: bytes, old: bool) -> None:
        self._add_setting(name, *payloads.decode_setting(payload, name))

    def _add_setting(self, name: str, given: float | None, value: float | None) -> None:
        """Unlike a reading, a retained setting is still in force, so it may count from now."""
        lifted = 1.0 if name == AVAILABLE else 2 * self.clock.engine.model.kind.capacity
        value = lifted if value is None else payloads.checked_setting(name, value)
        self.clock.engine.add_reading(name, self._stamp(given, False), value)

    def _schedule(self, payload: bytes, old: bool) -> None:
        self.clock.engine.set_schedule(payloads.decode_schedule(payload))

    def _stamp(self, given: float | None, old: bool) -> float:
        if given is not None:
            self.clock.check(given, "time")
            return given
        if old:
            raise MessageError(_UNSTAMPED)
        if (now := self.clock.now()) is None:
            raise MessageError("it has no time, and the daemon doesn't know the time yet")
        return now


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


def _too_old(stamp: float) -> MessageError:
    return MessageError(f"time {iso_time(stamp)} is in a day that no longer takes readings")
