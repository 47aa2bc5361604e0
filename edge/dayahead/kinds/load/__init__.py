"""Electrical load."""

from functools import partial

import numpy as np

from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import FeatureSet
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.physics import Physics
from dayahead.interfaces.target import Target
from dayahead.kinds.calendar import YEARLY_FEATURES, Calendar, CalendarPatterns
from dayahead.kinds.load import bursts, spells
from dayahead.kinds.load.cleaning import clean_day  # noqa: F401  # released under this name
from dayahead.kinds.load.features import COMMON_FEATURES, LEADING_FEATURES, load_features
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import SCORES
from dayahead.site import Site

HIGHEST_KW = 1e10
USUAL_ERROR = 0.12
DEFAULTS = Defaults(
    methods=(
        "physical", "persistence", "gbm", "qnn", "qr", "qrf", "lube", "kde", "qknn", "fourier-ar",
        "vanilla", "arx", "lear",
    ),
    members=("physical", "persistence", "gbm", "qnn", "arx"),
    candidates=("vanilla",),
    untrained=("physical", "persistence", "arx"),
    favoured=("slot-graph", "self-trained", "degree-days"),
    follows_temperature=True,
    has_base_load=True,
    # The calendar is certain, and temperature is forecast further ahead than cloud or wind.
    skill_half_life_days=8.0,
    self_training_penalty=0.1,
)  # fmt: skip


def load_kind(site: Site) -> Kind:
    calendar, capacity = Calendar(site), site.site.capacity_kw or 1.0
    return Kind(
        physics=Physics(site.timeline),
        clean=partial(bursts.clean_day_of_bursts, site.timeline, capacity),
        features=FeatureSet(
            partial(load_features, calendar),
            COMMON_FEATURES,
            (),
            LEADING_FEATURES,
            YEARLY_FEATURES,
            spells=spells.spells_in,
        ),
        target=LoadTarget(),
        patterns=CalendarPatterns(calendar),
        defaults=DEFAULTS,
        role="load",
        capacity=capacity,
        floor=-np.inf,
        limit=(site.site.limit_kw or np.inf) / capacity,
        possible=(-HIGHEST_KW, HIGHEST_KW),
    )


class LoadTarget(Target):
    # The sun can't give much more than it lately has. A depot's peak may be many times its mean.
    highest = np.inf

    def leeway(self, guess: FloatArray) -> FloatArray:
        return np.clip(3 * (guess - 1), -1, 1)

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        return USUAL_ERROR * (np.abs(point) + scale)[:, None] / 2 * SCORES
