"""A command for each site in a folder. One that fails stops no other."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.cli.arguments import site_of, state_of
from dayahead.site import Site
from dayahead.site.loading import installed_site_files, site_files, with_their_plants
from dayahead.site.schema import INSTALLED_SITE_FILE

T = TypeVar("T")


class EachSite(Generic[T]):
    """`results` has what `act` made of each site and its state. The others' errors are printed.

    If the argument is one site file, its error is raised.
    """

    def __init__(self, arguments: Namespace, act: Callable[[Site, Path], T]) -> None:
        self.is_folder, self.failed = arguments.site.is_dir(), False
        self.results: dict[str, T] = {}
        for path in _files_in(arguments.site) if self.is_folder else [arguments.site]:
            try:
                site = site_of(arguments, path)
                if site.site.id in self.results:
                    raise SiteError(f"another file has the id {site.site.id}; each needs its own.")
                self.results[site.site.id] = act(site, state_of(site, arguments, self.is_folder))
            except (DayaheadError, OSError) as error:
                if not self.is_folder:
                    raise
                sys.stdout.flush()
                named = "" if str(path) in str(error) else f"{path}: "
                print(f"dayahead: {named}{error}", file=sys.stderr)
                self.failed = True

    def as_json(self, form: Callable[[T], object] = lambda result: result) -> str:
        """For a folder, a list."""
        found = [*map(form, self.results.values())]
        return json.dumps(found if self.is_folder else found[0], indent=1, allow_nan=False)


def _files_in(folder: Path) -> list[Path]:
    """Those that `run` would serve, if it were given this folder or is installed in it."""
    installed = folder.resolve() == INSTALLED_SITE_FILE.parent
    return with_their_plants(installed_site_files() if installed else site_files([folder]))
