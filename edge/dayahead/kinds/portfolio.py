"""A sum of plants. Its forecast comes from theirs, so it has next to no features of its own."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import FeatureSet
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.physics import Physics
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.interfaces.target import Target
from dayahead.kinds.wind import WindPatterns
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.quality import meter
from dayahead.site import Site

# Persistence is there as a yardstick, and gets no weight.
DEFAULTS = Defaults(methods=(), members=(), untrained=("persistence",), nowcasts=False)


class SummedPhysics(Physics):
    """`plants` are the plants' kinds, on the portfolio's slots."""

    def __init__(self, site: Site, plants: Sequence[Kind]) -> None:
        super().__init__(site.timeline)
        self.plants, self.capacity_kw = plants, site.site.capacity_kw or 1.0
        self.has_nights = all(plant.physics.has_nights for plant in plants)
        self._clear = lru_cache(16)(self._summed)

    def clear(self, day: int) -> FloatArray:
        return self._clear(day)

    def _summed(self, day: int) -> FloatArray:
        kw = sum(plant.physics.clear(day) * plant.capacity for plant in self.plants)
        return np.divide(kw, self.capacity_kw)


def portfolio_kind(site: Site, plants: Sequence[Kind]) -> Kind:
    physics = SummedPhysics(site, plants)
    limit_kw = site.site.limit_kw or sum(plant.limit * plant.capacity for plant in plants)
    limit = limit_kw / physics.capacity_kw
    return Kind(
        physics=physics,
        clean=partial(_clean_day, physics, limit),
        features=FeatureSet(_features, (), (), ()),
        target=Target(),
        patterns=plants[0].patterns if physics.has_nights else WindPatterns(),
        defaults=DEFAULTS,
        capacity=physics.capacity_kw,
        limit=limit,
        possible=(-np.inf, np.inf),
    )


def _clean_day(physics: SummedPhysics, limit: float, day: int, measured: Measured) -> Cleaned:
    """Each plant has judged its own meter. Only the portfolio's own outages and limits are left."""
    live = physics.clear(day) > 0
    share, faults = meter.declared(measured.share, measured.limit, measured.available, live, limit)
    held = meter.at_limit(measured.share, measured.limit, limit) | measured.throttled
    faults["curtailed"] |= live & held
    return Cleaned(np.where(live, meter.without(faults, np.maximum(share, 0)), 0), faults, False)


def _features(situation: Situation) -> dict[str, FloatArray]:
    shapes = situation.table.shapes
    usual = situation.clear * (shapes.mean() if len(shapes) else 0.5)
    return {"scale": situation.clear, "physical": usual, "seasonal": usual}
