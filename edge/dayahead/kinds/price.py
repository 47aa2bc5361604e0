"""Day-ahead prices: published the afternoon before, of either sign, and prone to spikes."""

from datetime import date, datetime, time

import numpy as np

from dayahead.arrays import FloatArray, IntArray, bridged, filled, known_mean, ratio, shifted
from dayahead.features.kind import Cleaned, Measured
from dayahead.features.situation import Situation
from dayahead.kinds.calendar import CALENDAR_FEATURES, CalendarKind, Features, Weeks
from dayahead.quality import meter
from dayahead.quantiles import SCORES
from dayahead.site import Site
from dayahead.slots.readings import is_angle
from dayahead.timeline import HOUR

PUBLISHED_AT = time(14)
HIGHEST_PRICE = 1e8
_LAGS = (
    *(f"lag.{days}d" for days in (1, 2, 3, 7)), "lag.before", "lag.after", "lag.alike", "lag.mean",
    "lag.min", "lag.max", "lag.last", "lag.day2", "lag.week", "lag.month", "lag.rest", "unrest",
)  # fmt: skip


class Price(CalendarKind):
    floor, possible = -np.inf, (-HIGHEST_PRICE, HIGHEST_PRICE)
    known_ahead = True
    methods = ("physical", "persistence", "gbm", "qnn", "qr", "kde", "qknn", "arx", "lear")
    default_members = ("physical", "persistence", "gbm", "qnn", "arx", "lear")
    favoured = ("slot-graph", "autoregression")
    common_features = (*CALENDAR_FEATURES, *_LAGS)

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.unit = site.site.unit

    def known_at(self, time: float) -> float:
        """The afternoon before, but never so early that a day-ahead forecast could copy it."""
        eve = self.timeline.day_of(time) - 1
        published = datetime.combine(date.fromordinal(eve), PUBLISHED_AT, self.timeline.zone)
        return max(published.timestamp(), self.timeline.issue_moment(eve) + 1)

    def clean(self, day: int, measured: Measured) -> Cleaned:
        """A spike is real. A whole day at exactly zero is a feed that failed."""
        share = measured.share
        faults = {"missing": np.isnan(share), "outage": np.full(len(share), (share == 0).all())}
        return Cleaned(meter.without(faults, share), faults, snow=False)

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        return scale[:, None] * np.sinh(0.6 * SCORES)

    def to_target(self, features: Features, actual: FloatArray) -> FloatArray:
        """The area hyperbolic sine tames spikes, and takes either sign."""
        return np.arcsinh(ratio(actual - features["centre"], features["scale"]))

    def from_target(self, features: Features, slots: IntArray, target: FloatArray) -> FloatArray:
        return features["centre"][slots, None] + features["scale"][slots, None] * np.sinh(
            np.clip(target, -8, 8)
        )

    def features(self, situation: Situation) -> Features:
        weeks, count = Weeks(self, situation), len(situation.times)
        prices, hour = weeks.power[: weeks.DAYS + 1], HOUR // self.timeline.step
        known = prices[np.isfinite(prices)]
        middle = float(np.median(known)) if len(known) else 0.0
        scale = float(np.abs(known - middle).mean() + 0.02 * abs(middle)) if len(known) else 0.0
        means = known_mean(prices, 1)
        centre = float(means[np.isfinite(means)][-1]) if len(known) else 0.0
        tamed = np.arcsinh(ratio(weeks.power - centre, scale))
        daily, eve = known_mean(tamed, 1), weeks.back(tamed, 1)
        features = self.calendar(situation) | {
            f"lag.{n}d": weeks.back(tamed, n) for n in (1, 2, 3, 7)
        }
        features |= {
            "centre": np.full(count, centre),
            "scale": np.full(count, scale),
            "lag.before": shifted(eve, -hour),
            "lag.after": shifted(eve, hour),
            "lag.alike": weeks.alike(tamed - daily[:, None], 4),
            "lag.mean": known_mean(np.array([weeks.back(tamed, n) for n in range(1, 8)])),
            "lag.min": weeks.back(np.fmin.reduce(tamed, 1), 1),
            "lag.max": weeks.back(np.fmax.reduce(tamed, 1), 1),
            "lag.last": weeks.back(tamed[:, -1], 1),
            "lag.day2": weeks.back(daily, 2),
            "lag.week": np.full(count, known_mean(daily[-8:-1])),
            "lag.month": np.full(count, known_mean(daily[:-1])),
            "lag.rest": weeks.back((weeks.types >= 5).astype(float), 1),
            "unrest": np.full(count, known_mean(np.abs(np.diff(tamed[-5:-1], axis=0)).ravel())),
        }
        usual = known_mean(np.array([eve, eve, features["lag.alike"]]))
        features["physical"] = centre + scale * np.sinh(filled(bridged(usual), 0.0))
        for name in (name for name in situation.inputs if not is_angle(name)):
            rows = weeks.weather(name)
            rows = rows - known_mean(rows.ravel())
            rows = ratio(rows, known_mean(np.abs(rows).ravel()))
            now, days = weeks.back(rows, 0), known_mean(rows, 1)
            made = {
                "now": now,
                "day": weeks.back(days, 0),
                "ramp": shifted(now, hour) - shifted(now, -hour),
            }
            made |= {f"change{n}d": now - weeks.back(rows, n) for n in (1, 2, 7)}
            made["change day"] = made["day"] - weeks.back(days, 1)
            made["change night"] = now - weeks.back(rows[:, -1], 1)
            features |= {f"wx.{name}:{what}": values for what, values in made.items()}
        return features
