"""Electrical load: weekdays, holidays and temperature, against the last week's level."""

import numpy as np

from dayahead.arrays import FloatArray, bridged, filled, known_mean, moving_mean, ratio, shifted
from dayahead.features.kind import Cleaned, Measured
from dayahead.features.situation import Situation
from dayahead.kinds.calendar import CALENDAR_FEATURES, SATURDAY, CalendarKind, Features, Weeks
from dayahead.quality import meter
from dayahead.quantiles import SCORES
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import base_name
from dayahead.timeline import HOUR

# Against the last weeks' peak: under the first, the supply or the meter is out; over the second
# is a glitch. A small site can well triple its peak, as when it gets a car charger.
BLACKOUT_SHARE, SPIKE_SHARE = 0.002, 10.0
FROZEN_FOR = 12 * HOUR
HIGHEST_KW = 1e10
USUAL_ERROR = 0.12
_LAGS = (
    "lag.fresh",
    "lag.day",
    "lag.week",
    "lag.alike",
    "lag.mean",
    "lag.rest",
    "recent.hours",
    "recent.day",
    "tomorrow",
)


class Load(CalendarKind):
    possible = -HIGHEST_KW, HIGHEST_KW
    methods = (
        "physical",
        "persistence",
        "gbm",
        "qnn",
        "qr",
        "qrf",
        "lube",
        "kde",
        "qknn",
        "fourier-ar",
        "vanilla",
        "arx",
        "lear",
    )
    default_members = ("physical", "persistence", "gbm", "qnn", "arx")
    candidates = ("vanilla",)
    common_features = (*CALENDAR_FEATURES, *_LAGS)

    def clean(self, day: int, measured: Measured) -> Cleaned:
        share, peak = measured.share, measured.usual_peak
        steady = np.abs(np.diff(share, prepend=np.nan)) < 1e-12
        faults = {
            "missing": np.isnan(share),
            "outage": (share < BLACKOUT_SHARE * peak) | (share < 0) | (measured.available < 1),
            "curtailed": share >= 0.97 * measured.limit,
            "spike": share > SPIKE_SHARE * (peak or np.inf),
            "frozen": meter.lasting(steady, FROZEN_FOR // self.timeline.step),
        }
        return Cleaned(meter.without(faults, share), faults, snow=False)

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        return USUAL_ERROR * (point + scale)[:, None] / 2 * SCORES

    def features(self, situation: Situation) -> Features:
        weeks, count = Weeks(self, situation), len(situation.times)
        today, hour = weeks.DAYS, HOUR // self.timeline.step
        level = float(
            filled(
                known_mean(weeks.power[today - 7 : today].ravel()),
                filled(known_mean(weeks.power.ravel()), 0.0),
            )
        )
        share = ratio(weeks.power, level)
        usual = known_mean(share[today - 7 : today])
        elapsed = today * share.shape[1] + int((~situation.ahead).sum())
        latest = (share - usual).ravel()[:elapsed]
        alike = weeks.alike(share, 3)
        features = self.calendar(situation) | {
            "scale": np.full(count, level),
            "tomorrow": weeks.on_slots(np.array([0.0, 1])),
            "lag.fresh": filled(weeks.back(share, 1), weeks.back(share, 2)),
            "lag.day": weeks.on_slots(share[[today - 1] * 2]),
            "lag.rest": np.full(count, float(weeks.types[today - 1] >= SATURDAY)),
            "lag.week": weeks.back(share, 7),
            "lag.alike": alike,
            "lag.mean": weeks.on_slots(np.array([usual] * 2)),
            "recent.hours": np.full(count, known_mean(latest[-3 * hour :])),
            "recent.day": np.full(count, known_mean(latest[-24 * hour :])),
        }
        blended = known_mean(np.array([alike, features["lag.week"], features["lag.fresh"]]))
        features["physical"] = level * filled(bridged(blended), 1.0)
        for name in situation.inputs:
            if not is_angle(name):
                made = _weather_features(
                    weeks, weeks.weather(name), hour, base_name(name).startswith("temp")
                )
                features |= {f"wx.{name}:{what}": values for what, values in made.items()}
        return features


def _weather_features(weeks: Weeks, rows: FloatArray, hour: int, is_temperature: bool) -> Features:
    """Buildings take hours to warm and cool, and the lags mean little without their own weather."""
    today = weeks.DAYS
    made = {"now": weeks.back(rows, 0), "day": weeks.back(known_mean(rows, 1), 0)}
    made["change"] = made["now"] - weeks.on_slots(rows[[today - 1] * 2])
    if is_temperature:
        course = rows[today - 2 :].ravel()
        for name, values in {
            **{f"-{h}h": shifted(course, -h * hour) for h in (1, 3)},
            **{
                f"last {2 * h}h": shifted(moving_mean(course, h * hour), -h * hour) for h in (3, 12)
            },
        }.items():
            made[name] = weeks.on_slots(values.reshape(4, -1)[2:])
        made["max"], made["min"] = (
            weeks.back(pick.reduce(rows, 1), 0) for pick in (np.fmax, np.fmin)
        )
        made["lag.day"] = made["now"] - made["change"]
        made["lag.fresh"] = np.where(
            np.isfinite(weeks.back(weeks.power, 1)), weeks.back(rows, 1), weeks.back(rows, 2)
        )
        made["lag.mean"] = weeks.on_slots(np.array([known_mean(rows[today - 7 : today])] * 2))
        made["anomaly"] = made["now"] - made["lag.mean"]
    return made
