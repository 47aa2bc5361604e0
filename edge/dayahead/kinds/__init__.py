"""What differs from one kind of series to another."""

from dayahead.errors import SiteError
from dayahead.kinds.pv import Pv
from dayahead.kinds.pv.plant import Array
from dayahead.site import Site


def kind_of(site: Site, array: Array | None = None) -> Pv:
    """The site's kind. `array` is the layout that a bundle was trained with."""
    if site.site.kind != "pv":
        raise SiteError(f'site.kind is "{site.site.kind}", but this release forecasts only "pv".')
    return Pv(site, array or Array.described_by(site.site))
