"""A bus that a test drives, and servers that stand between it and mosquitto."""

import socket
import threading
from contextlib import closing, contextmanager, suppress

from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.mqtt.connection import Will
from dayahead.site.wiring import MqttSection
from dayahead_trainer.demo.broker import HOST
from tests.support.processes import eventually


def connected(port, inputs=("in",), **keys):
    """A bus, once it is ready or has a problem."""
    bus = Bus(MqttSection(host=HOST, port=port, **keys), inputs, "test")
    bus.link.will = Will("out", "gone", retain=True)
    pump(bus, lambda _: bus.ready or bus.problem)
    return closing(bus)


def pump(bus, done):
    messages = []

    def turn():
        wait_for_traffic([bus], 0.02)
        messages.extend(bus.receive())
        return done(messages)

    eventually(turn)
    return messages


@contextmanager
def serving(handle):
    """A loopback server that is no broker. `handle` is given each connection."""

    def serve():
        with suppress(OSError):
            while True:
                threading.Thread(target=handle, args=server.accept()[:1], daemon=True).start()

    with socket.create_server((HOST, 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]
        server.shutdown(socket.SHUT_RDWR)


def relay(client, first, port, sent):
    def copy(source, sink, kept):
        with suppress(OSError):
            while chunk := source.recv(65536):
                kept += chunk
                sink.sendall(chunk)

    with client, socket.create_connection((HOST, port)) as upstream:
        upstream.sendall(first)
        threading.Thread(target=copy, args=(upstream, client, bytearray()), daemon=True).start()
        copy(client, upstream, sent)
