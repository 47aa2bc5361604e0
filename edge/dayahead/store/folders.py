"""Find a site's state folder, also after its site file has joined others or left them."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from dayahead.site import Site
from dayahead.site.schema import INSTALLED_STATE
from dayahead.store.opening import FILE_NAME


def state_folder(site: Site, flag: Path | None = None, shared: bool = False) -> Path:
    """A site alone has the folder itself, and one of several has one in it, named by its id.

    A state that is already in the other of these stays in use. `shared` says that the flag's
    folder is for several sites.
    """
    name = site.site.id
    usual = site.state_folder(flag / name if flag and shared else flag)
    root = flag or (None if site.daemon.state else INSTALLED_STATE)
    places = [root, root / name] if root else []
    if usual not in places:
        return usual
    return next((each for each in (usual, *places) if _owner(each) == name), usual)


def _owner(folder: Path) -> str | None:
    for mode in ("ro", "ro&immutable=1"):
        uri = f"{(folder / FILE_NAME).absolute().as_uri()}?mode={mode}"
        with suppress(sqlite3.Error, TypeError), closing(sqlite3.connect(uri, uri=True)) as db:
            return db.execute("SELECT value FROM site WHERE key = 'id'").fetchone()[0]
    return None
