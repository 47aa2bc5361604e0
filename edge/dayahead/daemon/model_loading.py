"""The model that a site is to run: from its registry, or the bundle that it names."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from dayahead.basics.errors import BundleError
from dayahead.bundle import Bundle, read_bundle
from dayahead.engine import Engine, Model
from dayahead.engine.vetting import screen_bundle, trial_forecast
from dayahead.facts import Learned
from dayahead.site import Site
from dayahead.store.models import ModelRegistry

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedModel:
    """A model, the facts that came with it, and why a better one could not be had."""

    model: Model
    sources: list[Learned]
    problem: str | None = None

    @classmethod
    def of(
        cls, site: Site, bundle: Bundle, problem: str | None = None, lazily: bool = False
    ) -> "LoadedModel":
        return cls(Model.from_bundle(site, bundle, lazily=lazily), [bundle.learned()], problem)


def first_model(
    site: Site, registry: ModelRegistry, required: bool, lazily: bool = False
) -> LoadedModel:
    """The model to start with: the newest that can be used, or else a cold start.

    A bundle that `--model` or the site file names is installed when it is first seen, so a later
    `model install` or `rollback` holds across restarts. If it is `required`, it has no fallback.
    With `lazily`, the graphs of one that is installed already are not tried until they are run.
    """
    problem, path, bundle = None, site.daemon.model, None
    try:
        if path and (required or path.exists()):
            bundle = read_bundle(path)
            bundle.check_fits(site)
            if bundle.id != registry.record().named:
                screen_bundle(bundle)
                loaded = LoadedModel.of(site, bundle)
                trial_forecast(site, loaded.model, loaded.sources[0])
                try:
                    registry.install(bundle, path.read_bytes(), named=True)
                except OSError as error:
                    log.warning("can't keep a copy of %s: %s", path, error)
                return loaded
    except BundleError as error:
        if required:
            raise
        problem = str(error)
    try:
        installed = registry.record().usable
    except BundleError as error:
        installed, problem = [], str(error)
    for candidate in reversed(installed):
        try:
            at_hand = bundle if bundle and bundle.id == candidate.id and not problem else None
            return LoadedModel.of(site, at_hand or registry.read(candidate.id), problem, lazily)
        except BundleError as error:
            problem = problem or str(error)
    return LoadedModel(Model.untrained(site), [], problem)


def newest_model(site: Site, registry: ModelRegistry) -> LoadedModel:
    """The model that was installed last, or BundleError."""
    if usable := registry.record().usable:
        return LoadedModel.of(site, registry.read(usable[-1].id))
    return first_model(site, registry, required=False)


def running_model(engine: Engine, registry: ModelRegistry) -> LoadedModel:
    """An engine's own model again. If its bundle is lost, the engine still has what was in it."""
    model, learning = engine.trained_model, engine.learning
    with suppress(BundleError):
        return LoadedModel(model, [registry.read(model.id).learned()])
    days = [past.record for past in engine.memory.library.before(model.trained_until + 1)]
    outcomes = [each for each in learning.outcomes.values() if each.day <= model.trained_until]
    return LoadedModel(model, [Learned(days=days, outcomes=outcomes)])
