"""The sites that a load's `[net]` names."""

import logging
from collections.abc import Sequence

from dayahead.basics.errors import SiteError
from dayahead.site import Site

log = logging.getLogger(__name__)


def parts_of(site: Site, sites: Sequence[Site]) -> list[int]:
    """The places of the load, its generation and its price among the sites, or SiteError."""
    assert site.net
    wanted = {site.site.id: ("load",), **dict.fromkeys(site.net.generation, ("pv", "wind"))}
    wanted |= {site.net.price: ("price",)} if site.net.price else {}
    ids = [each.site.id for each in sites]
    for name, kinds in wanted.items():
        if name not in ids:
            raise SiteError(
                f"[net] of {site.site.id} names {name}, which is not running. Run its file "
                "in the same command."
            )
        other = sites[ids.index(name)].site
        if other.kind not in kinds or other.timezone != site.site.timezone:
            raise SiteError(
                f"[net] of {site.site.id} names {name}, which must be of kind "
                f"{' or '.join(kinds)}, in {site.site.timezone}."
            )
        if (reach := sites[ids.index(name)].forecast.days_ahead) < site.forecast.days_ahead:
            log.warning(
                "the net load of %s ends sooner than its load, since %s has days_ahead = %d",
                *(site.site.id, name, reach),
            )
    return [ids.index(name) for name in wanted]
