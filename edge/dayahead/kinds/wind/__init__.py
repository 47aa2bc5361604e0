"""Wind farms."""

from functools import partial

import numpy as np

from dayahead.basics.names import GENERAL_METHODS
from dayahead.basics.timeline import HOUR
from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import FeatureSet
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.patterns import DayPatterns
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.interfaces.target import Target
from dayahead.kinds.held_down import told_held, with_estimates
from dayahead.kinds.wind.features import (
    COMMON_FEATURES,
    LEADING_FEATURES,
    METER_FEATURES,
    wind_features,
)
from dayahead.kinds.wind.physics import PowerCurve, WindPhysics
from dayahead.numerics.arrays import FloatArray
from dayahead.quality import meter
from dayahead.site import Site

# Standing still for this long, in wind that should give this share, is an outage.
STOPPED_FOR, STOPPED_SHARE = 6 * HOUR, 0.5
RATED_SHARE = 0.9
DEFAULTS = Defaults(
    methods=(*GENERAL_METHODS, "wind-nn", "power-curve"),
    members=("physical", "persistence", "gbm", "qnn"),
    untrained=("physical", "persistence"),
    self_training_penalty=0.1,
)


def wind_kind(site: Site, curve: PowerCurve) -> Kind:
    physics = WindPhysics(site, curve)
    return Kind(
        physics=physics,
        clean=partial(clean_day, physics),
        features=FeatureSet(
            partial(wind_features, physics), COMMON_FEATURES, METER_FEATURES, LEADING_FEATURES
        ),
        target=WindTarget(),
        patterns=WindPatterns(),
        defaults=DEFAULTS,
        capacity=site.site.capacity_kw or 1.0,
        limit=physics.limit,
        possible=(meter.LOWEST_SHARE, meter.HIGHEST_SHARE),
    )


def clean_day(physics: WindPhysics, day: int, measured: Measured) -> Cleaned:
    step, always = physics.timeline.step, physics.clear(day) > 0
    share, faults = meter.declared(
        measured.share, measured.limit, measured.available, always, physics.limit
    )
    held = told_held(measured, physics.limit)
    # Only at its rating does a farm hold still.
    could_be = share > RATED_SHARE * (measured.usual_peak or physics.limit)
    faults["frozen"] = meter.frozen(share, could_be, step) & ~held & (share > meter.IDLE_SHARE)
    # A storm stops turbines too, and then the model expects nothing of them.
    idle = (share < meter.DEAD_SHARE) & (physics.modelled(day, measured.weather) > STOPPED_SHARE)
    stopped = meter.lasting(idle & ~held, STOPPED_FOR // step) & ~faults["outage"]
    faults["outage"] |= stopped
    share = meter.without(faults, np.maximum(share, 0))
    share, bounds = with_estimates(physics, day, measured, share, held)
    return Cleaned(share, faults, snow=False, held=bounds, idle=stopped)


class WindTarget(Target):
    # Output often rests exactly at zero or at its limit, which a band must be able to reach.
    least_spread = 0.005


class WindPatterns(DayPatterns):
    def name(self, shape: FloatArray, shapes: FloatArray) -> str:
        early, late = (half.mean() for half in np.split(shape, 2))
        if abs(early - late) > 0.2:
            return "rising" if early < late else "falling"
        return ("calm", "light", "moderate", "strong")[
            np.searchsorted([0.15, 0.35, 0.6], shape.mean())
        ]
