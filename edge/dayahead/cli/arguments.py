"""From a command's arguments to its site files and state folder."""

from argparse import Namespace
from pathlib import Path

from dayahead.basics.errors import SiteError
from dayahead.site import Site, load_site
from dayahead.site.loading import installed_site_files, site_files


def site_of(arguments: Namespace, path: Path | None = None) -> Site:
    if (path := path or arguments.site).suffix in (".zip", ".sqlite"):
        raise SiteError(
            f"{path} is no site file. Name the site file first, and the backup after it."
        )
    host, port = getattr(arguments, "broker", None) or (None, None)
    return load_site(path).replacing("mqtt", host=host, port=port)


def state_of(site: Site, arguments: Namespace, shared: bool = False) -> Path:
    from dayahead.store.folders import state_folder

    return state_folder(site, arguments.state, shared)


def own_state_of(site: Site, arguments: Namespace) -> Path:
    """The state folder, for a command that must not act on another site's."""
    from dayahead.store.folders import check_owner

    check_owner(state := state_of(site, arguments), site)
    return state


def paths_of(arguments: Namespace) -> list[Path]:
    return site_files(arguments.sites) if arguments.sites else installed_site_files()
