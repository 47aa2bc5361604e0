"""Fetch the latest forecast, and put it on the bus."""

import math
import sys
import time
from contextlib import closing

from dayahead.basics.errors import MessageError
from dayahead.basics.series import key_of
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.decode.payloads import encode_run
from dayahead.decode.replies import decode_reply
from dayahead.facts import WeatherRun
from dayahead.fetch.client import FetchError, OpenMeteo, Query
from dayahead.kinds import kind_of
from dayahead.quality.weather import usable_run
from dayahead.site import Site
from dayahead.slots.around import reduced
from dayahead.slots.runs import merged

# The most that Open-Meteo gives.
MOST_FORECAST_DAYS = 16
BROKER_SECONDS = 15.0


def forecast_days(site: Site) -> int:
    """Enough for the horizon to stay covered until the run goes stale.

    The days are UTC's and include today, and a site's own day may end up to one later.
    """
    stale_after = math.ceil(site.weather.max_age_hours / 24)
    return min(site.forecast.days_ahead + stale_after + 2, MOST_FORECAST_DAYS)


def latest_run(service: OpenMeteo, site: Site) -> WeatherRun:
    """Any points around the plant are in it as the daemon would reduce them."""
    days = forecast_days(site)
    query = Query(service.variables, service.models, days, {"forecast_days": days})
    run = _fetched(service, query)
    for ring in service.around(query, run):
        try:
            whole = merged(_fetched(service, ring), run)
            run = reduced(usable_run(whole, kind_of(site).physics.clear_sky))
        except FetchError as error:
            print(f"WARNING: the points around the plant are left out. {error}", file=sys.stderr)
    return run


def _fetched(service: OpenMeteo, query: Query) -> WeatherRun:
    try:
        if run := decode_reply(service.by_model(query), time.time(), old=False):
            return run
        raise MessageError("the reply holds no forecast")
    except MessageError as error:
        raise FetchError(f"{service.url}: {error}.") from None


def contents(service: OpenMeteo, run: WeatherRun) -> tuple[str, list[str]]:
    """What the run has, in words, and the site's models that gave nothing."""
    variables = ", ".join(dict.fromkeys(key_of(name).variable for name in run.values))
    if len(service.models) < 2:
        return variables, []
    sources = dict.fromkeys(filter(None, (key_of(name).source for name in run.values)))
    silent = [model for model in service.models if model not in sources]
    return f"{variables}, from {', '.join(sources)},", silent


def publish_run(site: Site, run: WeatherRun, topic: str) -> None:
    """Retained and in our own form, which says when it was issued."""
    deadline, sent_on = time.perf_counter() + BROKER_SECONDS, 0
    with closing(Bus(site.mqtt, [])) as bus:
        bus.echo = topic
        while not (sent_on == bus.connections > 0 and bus.delivered):
            if bus.dropping or time.perf_counter() > deadline:
                raise FetchError(
                    "The forecast was fetched, but not published: "
                    f"{(bus.problem or 'the broker is silent').rstrip('.')}."
                )
            bus.receive()
            if bus.ready and sent_on != bus.connections:
                bus.publish(topic, encode_run(run))
                sent_on = bus.connections
            wait_for_traffic([bus], 0.05)
