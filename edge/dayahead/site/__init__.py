"""The site file: what a plant is, and where its data comes from and goes."""

from dayahead.site.loading import load_site
from dayahead.site.schema import Site

__all__ = ["Site", "load_site"]
