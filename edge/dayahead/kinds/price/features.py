"""A price's features: earlier days at the same time on the clock, against the latest level."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.interfaces.features import Features
from dayahead.kinds.calendar import CALENDAR_FEATURES, SATURDAY, Calendar
from dayahead.kinds.weeks import TODAY, Weeks
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, bridged, filled, known_mean, ratio, shifted
from dayahead.numerics.samples import sample_median

COMMON_FEATURES = (
    *CALENDAR_FEATURES, *(f"lag.{days}d" for days in (1, 2, 3, 7)), "lag.before", "lag.after",
    "lag.alike", "lag.mean", "lag.min", "lag.max", "lag.last", "lag.day2", "lag.week", "lag.month",
    "lag.rest", "unrest",
)  # fmt: skip
LEADING_FEATURES = ("clock.cos", "clock.sin", "lag.rest", "lag.alike")
LIKE_DAYS = 4


def price_features(calendar: Calendar, situation: Situation) -> Features:
    weeks, count = Weeks(situation), len(situation.times)
    prices, hour = weeks.power[: TODAY + 1], HOUR // situation.kind.timeline.step
    known = prices[np.isfinite(prices)]
    middle = float(sample_median(known)) if len(known) else 0.0
    scale = float(np.abs(known - middle).mean() + 0.02 * abs(middle)) if len(known) else 0.0
    means = known_mean(prices, 1)
    centre = float(means[np.isfinite(means)][-1]) if len(known) else 0.0
    transformed = np.arcsinh(ratio(weeks.power - centre, scale))
    daily = known_mean(transformed, 1)
    profile = weeks.alike(transformed - daily[:, None], LIKE_DAYS)
    # The days after tomorrow have no known eve, so take their lags from what is usual.
    usual = _usual(weeks, transformed)
    lags, later_lags = (_lags(weeks, rows, hour) for rows in (transformed, usual))
    features = calendar.features(situation) | {
        name: np.where(situation.lead_days > 1, later_lags[name], lags[name]) for name in lags
    }
    changes = np.diff(transformed[TODAY - 3 : TODAY + 1], axis=0)
    features |= {
        "centre": np.full(count, centre),
        "scale": np.full(count, scale),
        "lag.alike": profile,
        "lag.week": np.full(count, known_mean(daily[TODAY - 6 : TODAY + 1])),
        "lag.month": np.full(count, known_mean(daily[: TODAY + 1])),
        "lag.rest": weeks.back((weeks.types >= SATURDAY).astype(float), 1),
        "unrest": np.full(count, known_mean(np.abs(changes).ravel())),
    }
    eve = features["lag.1d"]
    for name, values in (
        ("physical", known_mean(np.array([eve, eve, profile]))),
        ("seasonal", weeks.back(usual, 0)),
    ):
        features[name] = centre + scale * np.sinh(filled(bridged(values), 0.0))
    for name in (name for name in situation.inputs if not key_of(name).is_angle):
        made = _weather_features(weeks, weeks.weather(name), hour)
        features |= {f"wx.{name}:{what}": values for what, values in made.items()}
    return features


def _usual(weeks: Weeks, prices: FloatArray) -> FloatArray:
    """The known prices; and after them, like days' moved by the last week's departure from them."""
    week, month = (known_mean(prices[TODAY + 1 - days : TODAY + 1].ravel()) for days in (7, 21))
    return filled(prices, weeks.completed(prices) + filled(week - month, 0.0))


def _lags(weeks: Weeks, prices: FloatArray, hour: int) -> Features:
    eve = weeks.back(prices, 1)
    return {f"lag.{days}d": weeks.back(prices, days) for days in (1, 2, 3, 7)} | {
        "lag.before": shifted(eve, -hour),
        "lag.after": shifted(eve, hour),
        "lag.mean": known_mean(np.array([weeks.back(prices, days) for days in range(1, 8)])),
        "lag.min": weeks.back(np.fmin.reduce(prices, 1), 1),
        "lag.max": weeks.back(np.fmax.reduce(prices, 1), 1),
        "lag.last": weeks.back(prices[:, -1], 1),
        "lag.day2": weeks.back(known_mean(prices, 1), 2),
    }


def _weather_features(weeks: Weeks, rows: FloatArray, hour: int) -> Features:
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
    return made
