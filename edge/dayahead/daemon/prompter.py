"""Publish what some equipment needs to hear before it speaks."""

import time
from collections.abc import Sequence

from dayahead.daemon.bus import Bus
from dayahead.decode.equipment import Mapper

# A Victron device stops after 60 seconds.
KEEPALIVE_SECONDS = 30.0


class Prompter:
    def __init__(self, mappers: Sequence[Mapper]) -> None:
        self._mappers, self._keepalive_at = mappers, 0.0

    def prompt(self, bus: Bus) -> None:
        if not bus.ready:
            self._keepalive_at = 0.0
            return
        messages = set()
        if time.monotonic() >= self._keepalive_at:
            self._keepalive_at = time.monotonic() + KEEPALIVE_SECONDS
            messages = {(each.keepalive, b"") for each in self._mappers if each.keepalive}
        for mapper in self._mappers:
            messages.update(mapper.outbox)
            mapper.outbox.clear()
        for topic, payload in sorted(messages):
            bus.publish(topic, payload, retain=False, qos=0)
