"""`dayahead model`: install, list and roll back bundles. A running daemon follows by itself."""

from argparse import Namespace
from pathlib import Path

from dayahead.basics.errors import BundleError
from dayahead.bundle import read_bundle
from dayahead.cli.arguments import own_state_of, site_of
from dayahead.cli.comparing import compared
from dayahead.cli.folders import EachSite
from dayahead.engine.vetting import vet_bundle
from dayahead.facts import WeatherRun
from dayahead.site import Site
from dayahead.store.connections import FILE_NAME
from dayahead.store.folders import check_owner
from dayahead.store.models import ModelRegistry
from dayahead.store.opening import open_store

_RECENT_RUNS = 10


def install_command(arguments: Namespace) -> int:
    """A folder of bundles is as `train` writes it. One bundle goes to the site that it is of."""
    given, is_fleet = arguments.bundle, arguments.site.is_dir()
    owner = read_bundle(given).manifest.site.id if is_fleet and not given.is_dir() else None

    def install(site: Site, state: Path) -> bool:
        path = given / f"{site.site.id}.bundle" if given.is_dir() else given
        if is_fleet and (site.portfolio or owner not in (None, site.site.id)):
            return False
        if is_fleet:
            print(f"{site.site.id}:" + f" skipped, since there is no {path}." * (not path.exists()))
        if found := path.exists() or not is_fleet:
            _install(site, state, path, arguments.only_if_better)
        return found

    each = EachSite(arguments, install)
    if not (each.failed or any(each.results.values())):
        raise BundleError(f"{given} has no bundle for any site in {arguments.site}.")
    return int(each.failed)


def _install(site: Site, state: Path, path: Path, only_if_better: bool) -> None:
    check_owner(state, site)
    bundle, registry, arriving = read_bundle(path), ModelRegistry(state), set[str]()
    if (state / FILE_NAME).exists():
        with open_store(state, site, write=False) as store:
            arriving = {
                n for run in store.records(WeatherRun, newest=_RECENT_RUNS) for n in run.values
            }
    for warning in vet_bundle(site, bundle, sorted(arriving)):
        print(f"Warning: {warning}")
    if comparison := compared(site, state, bundle):
        print(comparison.text)
        if only_if_better and not comparison.is_better:
            raise BundleError(f"{bundle.id} is not shown to be better, so it was not installed.")
        if comparison.is_clearly_worse:
            print(
                f"Warning: {bundle.id} is clearly worse than the bundle that it replaces. "
                f"To go back, run dayahead model rollback on the site file of {site.site.id}."
            )
    registry.install(bundle, path.read_bytes())
    print(f"Installed {bundle.id}. A running daemon picks it up within seconds.")


def list_command(arguments: Namespace) -> int:
    def show(site: Site, state: Path) -> None:
        check_owner(state, site)
        if arguments.site.is_dir():
            print(f"{site.site.id}:")
        _list(state)

    return int(EachSite(arguments, show).failed)


def _list(state: Path) -> None:
    registry = ModelRegistry(state)
    record = registry.record()
    if not record.models:
        print(f"No model is installed in {state}.")
    for model in reversed(record.models):
        standing = (
            "rolled back"
            if model.rolled_back
            else "current"
            if model is record.usable[-1]
            else "earlier"
        )
        try:
            manifest = registry.read(model.id).manifest
            about = f"trained on {manifest.training.days} days"
            if manifest.validation:
                about += f", validation MAE {manifest.validation.scores['ensemble'].mae:.4f}"
        except BundleError:
            about = "damaged"
        print(f"{model.id}  {standing:11}  installed {model.installed}, {about}")


def rollback_command(arguments: Namespace) -> None:
    earlier = ModelRegistry(own_state_of(site_of(arguments), arguments)).rollback()
    print(f"Rolled back to {earlier}. A running daemon follows within seconds.")
