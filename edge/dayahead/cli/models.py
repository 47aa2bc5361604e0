"""`dayahead model`: install, list and roll back bundles. A running daemon follows by itself."""

from argparse import Namespace
from pathlib import Path

from dayahead.basics.errors import BundleError
from dayahead.bundle import read_bundle
from dayahead.engine.vetting import vet_bundle
from dayahead.facts import WeatherRun
from dayahead.site import Site
from dayahead.store.connections import FILE_NAME
from dayahead.store.models import ModelRegistry
from dayahead.store.opening import open_store

_RECENT_RUNS = 10


def install_command(site: Site, state: Path, arguments: Namespace) -> None:
    bundle, arriving = read_bundle(arguments.bundle), set[str]()
    if (state / FILE_NAME).exists():
        with open_store(state, site, write=False) as store:
            arriving = {
                n for run in store.records(WeatherRun, newest=_RECENT_RUNS) for n in run.values
            }
    for warning in vet_bundle(site, bundle, sorted(arriving)):
        print(f"Warning: {warning}")
    ModelRegistry(state).install(bundle, arguments.bundle.read_bytes())
    print(f"Installed {bundle.id}. A running daemon picks it up within seconds.")


def list_command(site: Site, state: Path, arguments: Namespace) -> None:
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


def rollback_command(site: Site, state: Path, arguments: Namespace) -> None:
    earlier = ModelRegistry(state).rollback()
    print(f"Rolled back to {earlier}. A running daemon follows within seconds.")
