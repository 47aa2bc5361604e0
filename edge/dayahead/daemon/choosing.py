"""Choose the model to run, from the site's shelf and the bundle that it names."""

import logging
from dataclasses import dataclass

from dayahead.basics.errors import BundleError
from dayahead.bundle import Bundle, read_bundle
from dayahead.engine import Model
from dayahead.engine.vetting import screen_bundle, trial_forecast
from dayahead.facts import Learned
from dayahead.site import Site
from dayahead.store.models import Shelf

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loaded:
    model: Model
    sources: list[Learned]
    problem: str | None = None

    @classmethod
    def of(
        cls, site: Site, bundle: Bundle, problem: str | None = None, lazily: bool = False
    ) -> "Loaded":
        return cls(Model.from_bundle(site, bundle, lazily=lazily), [bundle.learned()], problem)


def first_model(site: Site, shelf: Shelf, required: bool, lazily: bool = False) -> Loaded:
    """A bundle that `--model` or the site file names is installed when it is first seen.

    So a later `model install` or `rollback` holds across restarts. Unless the named bundle is
    `required`, one that can't be used gives way to an earlier one, or to a cold start.
    With `lazily`, the graphs of one that is installed already are not tried until they are run.
    """
    problem, path, bundle = None, site.daemon.model, None
    try:
        if path and (required or path.exists()):
            bundle = read_bundle(path)
            bundle.check_fits(site)
            if bundle.id != shelf.record().named:
                screen_bundle(bundle)
                loaded = Loaded.of(site, bundle)
                trial_forecast(site, loaded.model, loaded.sources[0])
                try:
                    shelf.install(bundle, path.read_bytes(), named=True)
                except OSError as error:
                    log.warning("can't keep a copy of %s: %s", path, error)
                return loaded
    except BundleError as error:
        if required:
            raise
        problem = str(error)
    try:
        installed = shelf.record().usable
    except BundleError as error:
        installed, problem = [], str(error)
    for candidate in reversed(installed):
        try:
            at_hand = bundle if bundle and bundle.id == candidate.id and not problem else None
            return Loaded.of(site, at_hand or shelf.read(candidate.id), problem, lazily)
        except BundleError as error:
            problem = problem or str(error)
    return Loaded(Model.untrained(site), [], problem)
