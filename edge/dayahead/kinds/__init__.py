"""What differs from one kind of series to another."""

from pydantic import BaseModel

from dayahead.features.kind import Kind
from dayahead.kinds.load import Load
from dayahead.kinds.price import Price
from dayahead.kinds.pv import Pv
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.wind import PowerCurve, Wind
from dayahead.site import Site


def kind_of(site: Site, physics: BaseModel | None = None) -> Kind:
    """The site's kind, with the `physics` that a bundle was trained with."""
    if site.site.kind == "pv":
        return Pv(site, physics if isinstance(physics, Array) else Array.described_by(site.site))
    if site.site.kind == "wind":
        return Wind(site, physics if isinstance(physics, PowerCurve) else PowerCurve())
    return Load(site) if site.site.kind == "load" else Price(site)
