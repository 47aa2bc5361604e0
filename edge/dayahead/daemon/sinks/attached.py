"""The sinks that are attached to a site."""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

from dayahead.daemon.sinks.base import Sink
from dayahead.site import Site

# Each sink's file and class, and which sites have it. They are served in this order. One that no
# site has is never imported, and costs no memory.
SINKS: dict[str, Callable[[Site], object]] = {
    "topics:ForecastTopics": lambda _: True,
    "translations:Translations": lambda site: site.outputs.model_fields_set,
    "sparkplug:EdgeNode": lambda site: site.outputs.sparkplug,
    "net:NetLoad": lambda site: site.net,
    "topics:StatusTopic": lambda _: True,
    "status_file:StatusFile": lambda _: True,
    "metrics:MetricsFile": lambda _: True,
}


def sinks_of(site: Site, state: Path) -> list[Sink]:
    wanted = (place for place, has in SINKS.items() if has(site))
    return [resolve_name(f"{__package__}.{place}")(site, state) for place in wanted]
