"""Decide when the controller fits the physical model: the orientation, or the power curve."""

from collections.abc import Sequence

from pydantic import BaseModel

from dayahead.facts import FittedPhysics, Learned
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import DayLibrary
from dayahead.quality.change import shortfall
from dayahead.site import Site

FEWEST_DAYS, MOST_DAYS = 5, 365
# The next fit is due when the days have grown by this share, or at the latest after these days.
GROWTH, LONGEST_WAIT_DAYS = 0.5, 30


class PhysicsFitting:
    """A bundle's models were trained with its physics, which stays until the days have doubled."""

    def __init__(
        self, site: Site, model: str, trained_days: int, sources: Sequence[Learned]
    ) -> None:
        self._model, self._plant = model, site.site.model_dump_json(exclude_defaults=True)
        self._fewest_days = max(FEWEST_DAYS, 2 * trained_days)
        fits = [source.physics for source in sources if source.physics]
        self.latest = next((fit for fit in reversed(fits) if fit.plant == self._plant), None)

    def parameters(self, kind: Kind) -> BaseModel | None:
        if self.latest is None or kind.physics.parameters is None:
            return None
        return kind.physics.parameters.model_validate(self.latest.parameters)

    def refit_if_due(self, today: int, library: DayLibrary, kind: Kind) -> FittedPhysics | None:
        if kind.physics.parameters is None or len(library.days) < self._fewest_days:
            return None
        if self.latest and self.latest.fitted_on <= today < self.latest.due_on:
            return None
        days = [p.record.scaled(p.factor) for p in library.before(today) if p.has_shape]
        if len(days) < self._fewest_days:
            return None
        fitted = kind.physics.fitted(days[-MOST_DAYS:], kind.capacity, shortfall(library.changes))
        if fitted is None:
            return None
        self.latest = FittedPhysics(
            model=self._model,
            fitted_on=today,
            due_on=today + min(round(GROWTH * len(days)), LONGEST_WAIT_DAYS),
            plant=self._plant,
            parameters=fitted.model_dump(mode="json"),
        )
        return self.latest
