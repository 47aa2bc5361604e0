"""Find a site's state folder, also after its site file has joined others or left them."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from dayahead.basics.errors import StateError
from dayahead.site import Site
from dayahead.site.schema import INSTALLED_STATE
from dayahead.store.connections import BACKUP_NAME, FILE_NAME


def state_folder(site: Site, flag: Path | None = None, shared: bool = False) -> Path:
    """A site alone has the folder itself, and one of several has one in it, named by its id.

    A state that is already in the other of these stays in use, and failing that, a backup.
    `shared` says that the flag's folder is for several sites.
    """
    name = site.site.id
    usual = site.state_folder(flag / name if flag and shared else flag)
    root = flag or (None if site.daemon.state else INSTALLED_STATE)
    places = [root, root / name] if root else []
    if usual not in places:
        return usual
    for file in (FILE_NAME, BACKUP_NAME):
        for each in (usual, *places):
            # A backup that has strayed into another site's folder doesn't make that ours.
            if _owner(each / file) == name and not other_owner(each, site):
                return each
    return usual


def other_owner(folder: Path, site: Site) -> str | None:
    """The id of another site, if the folder holds that one's state."""
    return owner if (owner := _owner(folder / FILE_NAME)) != site.site.id else None


def check_owner(folder: Path, site: Site) -> None:
    name = site.site.id
    if owner := other_owner(folder, site):
        raise StateError(
            f"{folder} holds the state of the site {owner}, and this is {name}. Give each site a "
            f"folder of its own, such as {folder / name}, with --state or daemon.state. If you "
            "have changed site.id, put it back."
        )


def _owner(path: Path) -> str | None:
    # A backup has no log, and must not be given one.
    for mode in ("ro",) * (path.name == FILE_NAME) + ("ro&immutable=1",):
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        with suppress(sqlite3.Error, TypeError), closing(sqlite3.connect(uri, uri=True)) as db:
            return db.execute("SELECT value FROM site WHERE key = 'id'").fetchone()[0]
    return None
