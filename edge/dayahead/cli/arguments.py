"""From a command's arguments to its site files and state folder."""

from argparse import Namespace
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.basics.timeline import days_of_month
from dayahead.site import Site, load_site
from dayahead.site.loading import installed_site_files, site_files, with_their_plants


def site_of(arguments: Namespace, path: Path | None = None) -> Site:
    if (path := path or arguments.site).suffix in (".zip", ".sqlite"):
        raise SiteError(
            f"{path} is no site file. Name the site file first, and the backup after it."
        )
    if path.is_dir():
        raise SiteError(f"{path} is a folder, and this command is for one site. Name its file.")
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
    named = site_files(arguments.sites) if arguments.sites else installed_site_files()
    return with_their_plants(named)


def days_of(arguments: Namespace, usual: range) -> range:
    """The days that `--from` and `--to`, or `--month`, name. `usual` gives the ends left out."""
    start, end = arguments.start, arguments.end
    if month := arguments.month:
        if start or end:
            raise DayaheadError("Give either --month, or --from and --to.")
        return days_of_month(month)
    if start and end and end <= start:
        raise DayaheadError(f"--to ({end}) is the day after the last, so must follow --from.")
    return range(
        start.toordinal() if start else usual.start, end.toordinal() if end else usual.stop
    )
