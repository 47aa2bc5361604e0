"""What differs from one kind of series to another. Each is put together from `interfaces`."""

from pydantic import BaseModel

from dayahead.interfaces.kind import Kind
from dayahead.kinds.load import load_kind
from dayahead.kinds.price import price_kind
from dayahead.kinds.pv import pv_kind
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.wind import wind_kind
from dayahead.kinds.wind.physics import PowerCurve
from dayahead.site import Site


def kind_of(site: Site, physics: BaseModel | None = None) -> Kind:
    """The site's kind, with the parameters of the `physics` that a bundle was trained with."""
    if site.site.kind == "pv":
        array = (
            physics.at(site.site) if isinstance(physics, Array) else Array.described_by(site.site)
        )
        return pv_kind(site, array)
    if site.portfolio:
        from dayahead.kinds.portfolio import portfolio_kind  # few sites need it

        on_its_slots = {"forecast": site.forecast}
        return portfolio_kind(
            site, [kind_of(p.model_copy(update=on_its_slots)) for p in site.plants]
        )
    if site.site.kind == "wind":
        return wind_kind(site, physics if isinstance(physics, PowerCurve) else PowerCurve())
    return load_kind(site) if site.site.kind == "load" else price_kind(site)
