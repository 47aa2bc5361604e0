"""Whether a new bundle is better than the one that a site runs."""

import math
from pathlib import Path
from typing import NamedTuple

from dayahead.basics.errors import BundleError, DayaheadError
from dayahead.bundle import Bundle
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead.store.connections import FILE_NAME
from dayahead.store.database import Store
from dayahead.store.models import ModelRegistry
from dayahead.store.opening import open_store
from dayahead.store.trial import day_ahead_errors, recent_days

FEWEST_DAYS = 3
# So many times the error is more than a fortnight's luck, between two bundles of one site.
CLEARLY_WORSE = 1.15


class BundleComparison(NamedTuple):
    """The errors are NaN if the two can't be compared."""

    text: str
    new: float = math.nan
    old: float = math.nan

    @property
    def is_better(self) -> bool:
        return self.new < self.old

    @property
    def is_clearly_worse(self) -> bool:
        return self.new > CLEARLY_WORSE * self.old


def compared(site: Site, state: Path, new: Bundle) -> BundleComparison | None:
    """None if no other bundle can run, so that there is nothing to lose."""
    try:
        usable = (registry := ModelRegistry(state)).record().usable
        if not usable or usable[-1].id == new.id:
            return None
        (old := registry.read(usable[-1].id)).check_fits(site)
    except BundleError:
        return None
    try:
        if (state / FILE_NAME).exists():
            with open_store(state, site, write=False) as store:
                if found := _on_recent_days(store, new, old):
                    return found
    except DayaheadError as error:
        return BundleComparison(f"The two bundles could not be compared: {error}")
    few = f"The controller has under {FEWEST_DAYS} recent days to try both bundles on"
    if not (new.manifest.validation and old.manifest.validation):
        return BundleComparison(f"{few}, and one of them was not validated.")
    errors = [
        each.scores["ensemble"].mae for each in (new.manifest.validation, old.manifest.validation)
    ]
    return BundleComparison(
        f"{few}. Each on its own validation days, the new one has an MAE of {errors[0]:.3g}, and "
        f"the current one of {errors[1]:.3g}.",
        *errors,
    )


def _on_recent_days(store: Store, new: Bundle, old: Bundle) -> BundleComparison | None:
    if len(days := recent_days(store)) < FEWEST_DAYS:
        return None
    ours, theirs = (day_ahead_errors(store, bundle, days) for bundle in (new, old))
    mae, old_mae, unit = sum(ours) / len(days), sum(theirs) / len(days), kind_of(store.site).unit
    wins = sum(one < other for one, other in zip(ours, theirs, strict=True))
    text = (
        f"On {len(days)} recent days here, the new bundle has an MAE of {mae:.4g} {unit}, and the "
        f"current one of {old_mae:.4g}. The new one is better on {wins} of them."
    )
    for name, bundle in (("new", new), ("current", old)):
        span = bundle.manifest.training
        if seen := sum(span.first.toordinal() <= d.day <= span.last.toordinal() for d in days):
            text += f" The {name} one was trained on {seen} of them, which flatters it."
    return BundleComparison(text, mae, old_mae)
