"""The site on the page and in its API."""

from pathlib import Path

from dayahead.basics.errors import SiteError
from dayahead.daemon.sinks.served import ServedSink
from dayahead.daemon.web.application import Application
from dayahead.daemon.web.server import serve
from dayahead.daemon.web.sites import OwnSite
from dayahead.site import Site
from dayahead.site.ports import Address

_OPEN: dict[Address, Application] = {}


class Page(ServedSink):
    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        keys = site.web
        assert keys
        if keys.listen not in _OPEN:
            serve(application := Application(keys), keys.listen)
            _OPEN[keys.listen] = application
        application = _OPEN[keys.listen]
        if keys.password_file != application.guard.password_file:
            raise SiteError(f"the sites on {keys.listen} must have the same web.password_file")
        application.guard.allow(keys.hosts)
        application.sites[site.site.id] = OwnSite(self.latest, state)
