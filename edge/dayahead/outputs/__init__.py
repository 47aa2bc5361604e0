"""The forecast in the forms that other systems want.

`docs/connect/integrations.md` describes them. They are imported only at a site that has any.
"""

from collections.abc import Iterator

from dayahead.engine.forecast import Forecast
from dayahead.outputs.places import place_of
from dayahead.site import Site

Message = tuple[str, str]


def announcements(site: Site, longest_horizon: int = 1) -> Iterator[Message]:
    """Retained messages that go out once for each connection.

    `longest_horizon` is the most days ahead that the site has lately published.
    """
    from dayahead.outputs import home_assistant, plc

    if site.outputs.plc:
        yield from plc.withdrawn(site, longest_horizon, place_of(site, "plc"))
    if site.outputs.home_assistant:
        yield from home_assistant.discovery(site, place_of(site, "home_assistant"))


def translations(forecast: Forecast) -> Iterator[Message]:
    """Retained messages that go out with each forecast."""
    from dayahead.outputs import home_assistant, managers, plc, solcast

    site = forecast.site
    if site.outputs.evcc:
        yield place_of(site, "evcc"), managers.for_evcc(forecast)
    if site.outputs.emhass:
        yield place_of(site, "emhass"), managers.for_emhass(forecast)
    if site.outputs.solcast:
        yield place_of(site, "solcast"), solcast.as_reply(forecast)
    if site.outputs.home_assistant:
        yield from home_assistant.states(forecast)
    if site.outputs.plc:
        yield from plc.numbers(forecast, place_of(site, "plc"))
