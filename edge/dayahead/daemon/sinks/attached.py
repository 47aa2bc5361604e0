"""The sinks that are attached to a site."""

from collections.abc import Callable

from dayahead.site import Site

# By the name of its alarm: each sink's file and class, and which sites have it. They are served in
# this order. One that no site has is never imported, and costs no memory.
SINKS: dict[str, tuple[str, Callable[[Site], object]]] = {
    "topics": ("topics:ForecastTopics", lambda _: True),
    "nomination": (
        "nominations:NominationFiles",
        lambda site: site.nomination and site.nomination.folder,
    ),
    "nomination_topic": ("nominations:NominationTopics", lambda site: site.nomination),
    "translations": ("translations:Translations", lambda site: site.outputs.model_fields_set),
    "sparkplug": ("sparkplug:EdgeNode", lambda site: site.outputs.sparkplug),
    "net": ("net:NetLoad", lambda site: site.net),
    "scenarios": ("scenarios:ScenariosTopic", lambda site: site.scenarios),
    "reports": ("reports:ReportTopics", lambda site: site.outputs.portfolio),
    "web": ("web:Page", lambda site: site.web),
    "modbus": ("modbus:ModbusUnit", lambda site: site.modbus),
    "status_topic": ("topics:StatusTopic", lambda _: True),
    "disk": ("status_file:StatusFile", lambda _: True),
    "metrics": ("metrics:MetricsFile", lambda _: True),
}
# Those that readers ask, and that answer for a site which has stopped.
SERVED = ("web", "modbus")
