"""A load's features: weekdays, holidays and temperature, against the last week's level."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.interfaces.features import Features
from dayahead.kinds.calendar import CALENDAR_FEATURES, SATURDAY, Calendar
from dayahead.kinds.weeks import LIKE_DAYS, PAST_DAYS, TODAY, Weeks
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import (
    BoolArray,
    FloatArray,
    bridged,
    filled,
    known_mean,
    moving_mean,
    ratio,
    shifted,
)

COMMON_FEATURES = (
    *CALENDAR_FEATURES, "lag.fresh", "lag.day", "lag.week", "lag.alike", "lag.mean", "lag.rest",
    "recent.hours", "recent.day", "tomorrow",
)  # fmt: skip
LEADING_FEATURES = ("clock.cos", "clock.sin", "saturday", "sunday", "wx.temp_air:now")
LEAST_EXPORT = 0.02
LAST_WEEK = slice(TODAY - 7, TODAY)


def load_features(calendar: Calendar, situation: Situation) -> Features:
    weeks, count = Weeks(situation), len(situation.times)
    hour, later = HOUR // situation.kind.timeline.step, situation.lead_days > 1
    # By size, since a site that exports may come to nothing over a week.
    overall, week = (
        known_mean(np.abs(rows).ravel()) for rows in (weeks.power, weeks.power[LAST_WEEK])
    )
    level = float(filled(week, 0.0) or filled(overall, 0.0))
    share = ratio(weeks.power, level)
    usual, expected = known_mean(share[LAST_WEEK]), weeks.completed(share)
    elapsed = TODAY * share.shape[1] + int((~situation.ahead).sum())
    latest = (share - usual).ravel()[:elapsed]
    alike = weeks.alike(share, LIKE_DAYS)
    # Each later day is presented as a tomorrow, whose eve and the day before are as expected.
    fresh = filled(weeks.back(share, 1), weeks.back(share, 2))
    unmeasured = weeks.repeated(np.isnan(share[TODAY])) > 0
    later_fresh = np.where(unmeasured, weeks.back(expected, 2), weeks.back(expected, 1))
    scale = level * situation.spells.slots
    features = calendar.features(situation) | {
        "scale": scale,
        "floor": np.full(count, -np.inf if _has_exported(situation, level) else 0.0),
        "tomorrow": (situation.times >= situation.times[situation.targets[1].span][0]) * 1.0,
        "lag.fresh": np.where(later, later_fresh, fresh),
        "lag.day": _last_whole_day(weeks, situation, expected),
        "lag.rest": _last_whole_day(weeks, situation, (weeks.types >= SATURDAY).astype(float)),
        "lag.week": weeks.week_before(share),
        "lag.alike": alike,
        "lag.mean": weeks.repeated(usual),
        "recent.hours": situation.fading(float(known_mean(latest[-3 * hour :])), 0.0),
        "recent.day": situation.fading(float(known_mean(latest[-24 * hour :])), 0.0),
    }
    lags = [alike, features["lag.week"], np.where(later, np.nan, fresh)]
    features["physical"] = scale * filled(bridged(known_mean(np.array(lags))), 1.0)
    features["seasonal"] = scale * filled(bridged(_like_days_at_this_level(weeks, share)), 1.0)
    for name in situation.inputs:
        if not key_of(name).is_angle:
            made = _weather_features(weeks, situation, name, unmeasured)
            features |= {f"wx.{name}:{what}": values for what, values in made.items()}
    return features


def _has_exported(situation: Situation, level: float) -> bool:
    """For an hour in all, and by more than a meter's offset."""
    lately = [past.power for past in situation.past[-PAST_DAYS:]]
    exporting = np.concatenate([situation.measured, *lately]) < -LEAST_EXPORT * level
    return bool(exporting.sum() * situation.kind.timeline.step >= HOUR)


def _like_days_at_this_level(weeks: Weeks, share: FloatArray) -> FloatArray:
    """The last weeks' profile for each type of day, halfway to the level of the last week."""
    month = known_mean(np.abs(share[TODAY - 7 * LIKE_DAYS : TODAY]).ravel())
    return weeks.alike(share, LIKE_DAYS) * filled(ratio(1.0, np.sqrt(month)), 1.0)


def _last_whole_day(weeks: Weeks, situation: Situation, rows: FloatArray) -> FloatArray:
    """Yesterday for today's and tomorrow's slots, and for a later slot two days before it."""
    return np.where(situation.lead_days > 1, weeks.back(rows, 2), weeks.repeated(rows[TODAY - 1]))


def _weather_features(
    weeks: Weeks, situation: Situation, name: str, unmeasured: BoolArray
) -> Features:
    """Buildings take hours to warm and cool, and the lags mean little without their own weather."""
    rows, hour = weeks.weather(name), HOUR // situation.kind.timeline.step
    # A lag that is only expected comes with the weather of the days that it was taken from.
    expected = weeks.completed(np.vstack([rows[:TODAY], np.nan * rows[TODAY:]]))
    made = {"now": weeks.back(rows, 0), "day": weeks.back(known_mean(rows, 1), 0)}
    made["change"] = made["now"] - _last_whole_day(weeks, situation, expected)
    if key_of(name).is_temperature:
        series = rows[TODAY - 2 :].ravel()
        for what, values in {
            **{f"-{h}h": shifted(series, -h * hour) for h in (1, 3)},
            **{
                f"last {2 * h}h": shifted(moving_mean(series, h * hour), -h * hour) for h in (3, 12)
            },
        }.items():
            made[what] = weeks.on_slots(values.reshape(-1, rows.shape[1])[2:])
        made["max"], made["min"] = (
            weeks.back(pick.reduce(rows, 1), 0) for pick in (np.fmax, np.fmin)
        )
        made["lag.day"] = made["now"] - made["change"]
        measured = np.isfinite(weeks.back(weeks.power, 1))
        made["lag.fresh"] = np.where(
            situation.lead_days > 1,
            np.where(unmeasured, weeks.back(expected, 2), weeks.back(expected, 1)),
            np.where(measured, weeks.back(rows, 1), weeks.back(rows, 2)),
        )
        made["lag.mean"] = weeks.repeated(known_mean(rows[LAST_WEEK]))
        made["anomaly"] = made["now"] - made["lag.mean"]
    return made
