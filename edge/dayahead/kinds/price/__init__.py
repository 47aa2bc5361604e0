"""Day-ahead prices: published the afternoon before, of either sign, and prone to spikes."""

from datetime import date, datetime, time
from functools import partial

import numpy as np

from dayahead.basics.timeline import Timeline
from dayahead.facts import PRICE
from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import Features, FeatureSet
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.physics import Physics
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.interfaces.target import Target
from dayahead.kinds.calendar import YEARLY_FEATURES, Calendar, CalendarPatterns
from dayahead.kinds.price.features import COMMON_FEATURES, LEADING_FEATURES, price_features
from dayahead.numerics.arrays import FloatArray, IntArray, ratio
from dayahead.numerics.quantiles import SCORES
from dayahead.quality import meter
from dayahead.site import Site

PUBLISHED_AT = time(14)
HIGHEST_PRICE = 1e8
LEAST_OF_A_FAILED_DAY = 0.25
DEFAULTS = Defaults(
    methods=("physical", "persistence", "gbm", "qnn", "qr", "kde", "qknn", "arx", "lear"),
    members=("physical", "persistence", "gbm", "qnn", "arx", "lear"),
    untrained=("physical", "persistence", "arx"),
    favoured=("slot-graph", "self-trained", "autoregression"),
    nowcasts=False,
    skill_half_life_days=8.0,
    self_training_penalty=0.1,
)


def price_kind(site: Site) -> Kind:
    calendar = Calendar(site)
    return Kind(
        physics=Physics(site.timeline),
        clean=clean_day,
        features=FeatureSet(
            partial(price_features, calendar),
            COMMON_FEATURES,
            (),
            LEADING_FEATURES,
            YEARLY_FEATURES,
        ),
        target=PriceTarget(),
        patterns=CalendarPatterns(calendar),
        defaults=DEFAULTS,
        role="price",
        unit=site.site.unit,
        to_base_unit=site.site.per_kwh,
        meter_column=PRICE,
        floor=-np.inf,
        possible=(-HIGHEST_PRICE, HIGHEST_PRICE),
        published_at=partial(published_at, site.timeline),
    )


def published_at(timeline: Timeline, time: float) -> float:
    """The afternoon before, but never so early that a day-ahead forecast could copy it."""
    eve = timeline.day_of(time) - 1
    published = datetime.combine(date.fromordinal(eve), PUBLISHED_AT, timeline.zone)
    return max(published.timestamp(), timeline.issue_moment(eve) + 1)


def clean_day(day: int, measured: Measured) -> Cleaned:
    """A spike is real, and so are some hours at zero. A day of them is a feed that failed."""
    share, known = measured.share, np.isfinite(measured.share)
    failed = known.mean() > LEAST_OF_A_FAILED_DAY and not share[known].any()
    faults = {"missing": ~known, "outage": known & failed}
    return Cleaned(meter.without(faults, share), faults, snow=False)


class PriceTarget(Target):
    reads = ("scale", "centre")

    def leeway(self, guess: FloatArray) -> FloatArray:
        return np.tanh(guess)

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        return scale[:, None] * np.sinh(0.6 * SCORES)

    def transform(self, features: Features, actual: FloatArray) -> FloatArray:
        """The area hyperbolic sine damps spikes, and takes either sign."""
        return np.arcsinh(ratio(actual - features["centre"], features["scale"]))

    def inverse_transform(
        self, features: Features, slots: IntArray, target: FloatArray
    ) -> FloatArray:
        return features["centre"][slots, None] + features["scale"][slots, None] * np.sinh(
            np.clip(target, -8, 8)
        )
