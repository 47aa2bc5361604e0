"""Publish what some equipment needs to hear before it speaks."""

from collections.abc import Sequence

from dayahead.daemon.bus import Bus
from dayahead.decode.equipment import Mapper


def prompt(mappers: Sequence[Mapper], bus: Bus) -> None:
    if not bus.ready:
        return
    messages = set()
    for mapper in mappers:
        mapper.prompt()
        messages.update(mapper.outbox)
        mapper.outbox.clear()
    for topic, payload in sorted(messages):
        bus.publish(topic, payload, retain=False, qos=0)
