"""The forecast in the forms that other systems want.

`docs/connect/integrations.md` describes them.
"""

from collections.abc import Iterator

from dayahead.engine.forecast import Forecast
from dayahead.outputs import home_assistant, managers, plc
from dayahead.site import Site

Message = tuple[str, str]


def announcements(site: Site, longest_horizon: int = 1) -> Iterator[Message]:
    """Retained messages that go out once for each connection.

    `longest_horizon` is the most days ahead that the site has lately published.
    """
    if site.outputs.plc:
        yield from plc.withdrawn(site, longest_horizon, _topic(site, "plc"))
    if site.outputs.home_assistant:
        yield from home_assistant.discovery(site, _topic(site, "home_assistant", "homeassistant"))


def translations(forecast: Forecast) -> Iterator[Message]:
    """Retained messages that go out with each forecast."""
    site = forecast.site
    if site.outputs.evcc:
        yield _topic(site, "evcc"), managers.for_evcc(forecast)
    if site.outputs.emhass:
        yield _topic(site, "emhass"), managers.for_emhass(forecast)
    if site.outputs.home_assistant:
        yield from home_assistant.states(forecast)
    if site.outputs.plc:
        yield from plc.numbers(forecast, _topic(site, "plc"))


def _topic(site: Site, key: str, usual: str | None = None) -> str:
    chosen = getattr(site.outputs, key)
    return chosen.rstrip("/") if isinstance(chosen, str) else usual or f"{site.prefix}/{key}"
