"""Speak to a daemon through its broker, and read its answer in what it publishes."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

from dayahead.basics.errors import DayaheadError
from dayahead.cli.monitoring import unless_stale
from dayahead.cli.quiet import only_errors
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.snapshot import STATUS_SECONDS, Status, offline_status
from dayahead.site import Site

BROKER_SECONDS, ANSWER_SECONDS = 15.0, 15.0


class Exchange:
    """A connection with no session. `heard` has the latest payload on each topic."""

    def __init__(self, site: Site, bus: Bus) -> None:
        self._site, self._bus = site, bus
        self.heard: dict[str, bytes] = {}

    @property
    def status(self) -> Status:
        """The daemon's. Its state is `online` only if it runs now."""
        with suppress(ValueError, TypeError, KeyError):
            return unless_stale(self._site, json.loads(self.heard[self._site.topics["status"]]))
        return offline_status(self._site)

    def wait(self, until: Callable[[], object], seconds: float = ANSWER_SECONDS) -> bool:
        deadline = time.perf_counter() + seconds
        while True:
            self.heard |= {message.topic: message.payload for message in self._bus.receive()}
            if until() or time.perf_counter() > deadline:
                return bool(until())
            wait_for_traffic([self._bus], 0.05)

    def publish(self, topic: str, payload: str, retain: bool) -> None:
        """Return once the broker has passed it on. An ACL may drop it without a word."""
        bus = self._bus
        self.heard.pop(topic, None)
        bus.publish(topic, payload, retain)
        if (
            not self.wait(lambda: topic in self.heard or bus.dropping, BROKER_SECONDS)
            or bus.dropping
        ):
            why = bus.problem or "the broker did not pass it on. Check its ACL"
            raise DayaheadError(f"Nothing was published on {topic}: {why.rstrip('.')}.")


@contextmanager
def exchange(site: Site, topics: Sequence[str]) -> Iterator[Exchange]:
    """With the daemon's status, and all that is retained on these topics."""
    status = site.topics["status"]
    with only_errors(), closing(Bus(site.mqtt, [*topics, status])) as bus:
        talk, bus.optional = Exchange(site, bus), (status,)
        talk.wait(lambda: bus.ready or bus.problem, BROKER_SECONDS)
        if not bus.ready or bus.refused.keys() - {status}:
            raise DayaheadError(f"{(bus.problem or 'The broker is silent').rstrip('.')}.")
        # The answer to a probe comes after the retained messages.
        bus.expect_backlog()
        talk.wait(lambda: bus.seems_drained or not bus.in_backlog, BROKER_SECONDS)
        talk.wait(lambda: status in talk.heard, 1 if site.mqtt.retain else STATUS_SECONDS + 5)
        yield talk


def reissue_over_broker(site: Site) -> str:
    if not site.mqtt.allow_reissue:
        raise DayaheadError(
            "The daemon takes that request from the broker only if its site file has "
            "mqtt.allow_reissue = true. On the controller, leave out --broker."
        )
    request, answer = site.topics["reissue"], site.topics["day_ahead"]
    with exchange(site, [request, answer]) as talk:
        if talk.status["state"] != "online":
            raise DayaheadError(f"{site.site.id} is not online. See: dayahead status --broker")
        before, rejected = talk.heard.get(answer), talk.status["rejected"]

        def refusal() -> str:
            said = str(talk.status.get("last_rejection"))
            is_ours = talk.status.get("rejected", 0) > rejected and said.startswith(f"{request}: ")
            return said.removeprefix(f"{request}: ") * is_ours

        talk.publish(request, "{}", retain=False)
        if not talk.wait(lambda: talk.heard.get(answer) != before or refusal()):
            raise DayaheadError("The daemon did not answer. Does its site file allow a reissue?")
        if talk.heard.get(answer) == before:
            raise DayaheadError(f"The daemon refused: {refusal()}.")
        new: dict[str, Any] = json.loads(talk.heard[answer])
    day = next(iter(new["patterns"] or new["energy_kwh"]), "tomorrow")
    return f"Replaced the day-ahead for {day} with revision {new['revision']}, mode {new['mode']}."
