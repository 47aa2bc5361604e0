"""Where on the broker a site's outputs go, and which places two sites can't both have."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations

from dayahead.site import Site
from dayahead.slots.around import KM_A_DEGREE

# Plants that are nearer than this may well share a weather forecast.
SAME_WEATHER_KM = 50


def place_of(site: Site, key: str) -> str:
    """The topic, or the start of the topics, for a key of `[outputs]`."""
    chosen = getattr(site.outputs, key)
    usual = {"home_assistant": "homeassistant", "sparkplug": f"dayahead/{site.site.id}"}
    return chosen.rstrip("/") if isinstance(chosen, str) else usual.get(key, f"{site.prefix}/{key}")


def shared_topics(sites: Sequence[Site]) -> dict[str, str]:
    """By site's id, what is wrong with a topic that it shares with another of these."""
    users: dict[tuple[object, str], list[tuple[Site, str]]] = defaultdict(list)
    for site in sites:
        host, port = site.mqtt.address
        broker = "localhost" if host in ("127.0.0.1", "::1") else host.lower(), port
        for key, topic in _places(site):
            users[broker, topic].append((site, key))
    found: dict[str, str] = {}
    for (_, topic), group in users.items():
        for (site, key), (other, other_key) in permutations(group, 2):
            if key == other_key == "mqtt.topics.weather_forecast":
                if (km := _km_between(site, other)) < SAME_WEATHER_KM:
                    continue
                said = (
                    f"{other.site.id} is {km:,.0f} km away, and takes its weather from {topic} too"
                )
            else:
                said = f"{other.site.id} uses {topic} too, so each overwrites the other"
            if other is not site:
                found.setdefault(site.site.id, f"{said}. Give each site its own {key}")
    return found


def _places(site: Site) -> Iterator[tuple[str, str]]:
    """Each key and its topic. Home Assistant's topics are left out, as they have the site's id."""
    for key in ("forecast", "day_ahead", "status", "weather_forecast"):
        yield f"mqtt.topics.{key}", site.topics[key]
    forms = {"evcc": "{}", "emhass": "{}", "plc": "{}/#", "sparkplug": "the Sparkplug node {}"}
    for key, form in (forms | {"portfolio": "{}/#", "solcast": "{}"}).items():
        if getattr(site.outputs, key):
            yield f"outputs.{key}", form.format(place_of(site, key))


def _km_between(one: Site, other: Site) -> float:
    """Roughly, and 0 if either has no place."""
    a, b = one.site, other.site
    if a.latitude is None or a.longitude is None or b.latitude is None or b.longitude is None:
        return 0
    east = math.remainder(a.longitude - b.longitude, 360) * math.cos(math.radians(a.latitude))
    return KM_A_DEGREE * math.hypot(a.latitude - b.latitude, east)
