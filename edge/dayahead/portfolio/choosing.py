"""The engine that suits a site."""

from collections.abc import Sequence

from dayahead.engine import Engine, Model
from dayahead.facts import Learned
from dayahead.site import Site


def engine_of(site: Site, model: Model, sources: Sequence[Learned]) -> Engine:
    if not site.portfolio:
        return Engine(site, model, sources)
    from dayahead.portfolio.engine import PortfolioEngine  # few sites need it

    return PortfolioEngine(site, model, sources)
