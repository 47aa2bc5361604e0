"""Listen to a broker, and check payloads against independent descriptions of them."""

import json
import shutil
import socket
import subprocess
from collections import defaultdict
from pathlib import Path

import jsonschema
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.processes import eventually

ROOT = Path(__file__).resolve().parents[2]
_CODEC = """
const codec = require("sparkplug-payload").get("spBv1.0"), input = require("fs").readFileSync(0);
const plain = (key, value) => value && value.toNumber ? value.toNumber() : value;
process.stdout.write(process.argv[1] === "encode"
    ? codec.encodePayload(JSON.parse(input)) : JSON.stringify(codec.decodePayload(input), plain));
"""


class Listener:
    def __init__(self, broker):
        self.received, subscribed = defaultdict(list), []
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _c, _d, message: self.received[message.topic].append(message)
        client.connect(broker.host, broker.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        eventually(lambda: subscribed)

    def publish(self, topic, payload, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(topic, payload, 1, retain).wait_for_publish(10)

    def payload(self, topic, place=-1):
        return eventually(
            lambda: len(self.received[topic]) > max(place, 0) and self.received[topic][place]
        ).payload

    def latest(self, topic):
        return json.loads(self.received[topic][-1].payload) if self.received[topic] else {}

    def json(self, topic, wanted=bool):
        return eventually(lambda: wanted(message := json.loads(self.payload(topic))) and message)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


def assert_valid(message, name):
    """The published schemas allow for new keys. Here, every key must be described."""
    schema = json.loads((ROOT / "docs/schemas" / f"{name}.json").read_text())
    jsonschema.validate(message, {"additionalProperties": "anyOf" in schema} | schema)


def _node(action, content):
    if not shutil.which("node") or not (ROOT / ".venv/node_modules/sparkplug-payload").is_dir():
        pytest.skip("npm's sparkplug-payload is not installed; `make test` installs it")
    command = ["node", "-e", _CODEC, action]
    return subprocess.run(
        command, input=content, cwd=ROOT / ".venv", capture_output=True, check=True
    ).stdout


def to_sparkplug(**payload):
    return _node("encode", json.dumps(payload).encode())


def from_sparkplug(content):
    payload = json.loads(_node("decode", content))
    return payload | {"metrics": {metric["name"]: metric for metric in payload["metrics"]}}
