"""A solar plant's features, one value a slot."""

from collections.abc import Iterable

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.interfaces.features import Features
from dayahead.kinds.pv.dips import ceiling_in_dips
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.snow import snow_free_share
from dayahead.kinds.pv.snow_cover import snow_cover_free
from dayahead.kinds.pv.sun import Sky
from dayahead.kinds.pv.weather_features import weather_features
from dayahead.memory.library import PastDay
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import (
    FloatArray,
    bridged,
    filled,
    known_quantile,
    moving_mean,
    ratio,
)
from dayahead.numerics.shapes import DAWN_SHARE

ENVELOPE_DAYS = 21
ENVELOPE_LEVEL = 0.85
# The clear-sky index assumed of a plant that has no history yet.
USUAL_INDEX = 0.7
COMMON_FEATURES = ("sun.up", "sun.east", "clear", "lead")
METER_FEATURES = ("recent.hours", "recent.day", "recent.week", "usual")
LEADING_FEATURES = ("sun.up", "sun.east", "wx.index", "wx.index.near", "wx.index.day")
LEAST_SPREADS = {f"wx.surprise.{name}": 0.2 for name in ("today", "yesterday", "3days", "seen")}


def pv_features(physics: SolarPhysics, situation: Situation) -> Features:
    days = [(target.day, situation.weather_of(target)) for target in situation.targets]
    skies = [physics.sky(day) for day, _ in days]
    sky_index = np.concatenate([physics.shaded_index(*day) for day in days])
    modelled = situation.modelled
    # Snow passes, so days under it say nothing of the panels.
    recent = [past for past in situation.table.rows if not past.record.snow][-ENVELOPE_DAYS:]
    features = _sun(skies) | situation.once("envelope", lambda: _envelope(situation, recent))
    features |= _recent_output(situation, recent, features["scale"])
    clear_ghi = np.concatenate([sky.ghi.mean(axis=1) for sky in skies])
    features |= weather_features(situation, sky_index, clear_ghi)
    features |= _recent_gains(situation, recent, modelled)
    features["wx.modelled"] = modelled / (situation.clear + DAWN_SHARE)
    features["gain"] = situation.once("gain", lambda: _model_gain(situation, recent))
    features["seasonal"] = features["unaided"] = features["usual"] * features["scale"]
    features["physical"] = filled(modelled * features["gain"], features["seasonal"])
    if (snow_free := snow_cover_free(physics, situation)) is None:
        snow_free = snow_free_share(situation)
    features["ceiling"] = np.minimum(
        np.where(snow_free < 1, features["physical"] * snow_free, np.inf),
        ceiling_in_dips(situation, clear_ghi, features["physical"]),
    )
    return features


def _sun(skies: list[Sky]) -> Features:
    return {
        "sun.up": np.concatenate([sky.up.mean(axis=1) for sky in skies]),
        "sun.east": np.concatenate([sky.east.mean(axis=1) for sky in skies]),
    }


def _by_slot(situation: Situation, by_time_of_day: FloatArray) -> FloatArray:
    return by_time_of_day[situation.times % DAY // situation.kind.timeline.step]


def _envelope(situation: Situation, recent: list[PastDay]) -> Features:
    """`scale` is what the plant has lately made in good weather, moved to today's sun.

    Learned members predict a share of it, so they follow soiling, shade and season without
    being retrained. `usual` is the median of that share.
    """
    clear, step = situation.clear, situation.kind.timeline.step
    base = np.where(clear > 0, clear + DAWN_SHARE, 0)
    high, usual = np.ones(len(clear)), np.full(len(clear), USUAL_INDEX)
    if recent:
        indices = np.array(
            [
                past.by_time_of_day(ratio(past.power, (past.clear + DAWN_SHARE) * (past.clear > 0)))
                for past in recent
            ]
        )
        # A few days may all have been cloudy, so the physical model gives way gradually.
        trust = min(len(recent) / 10, 1), len(recent) / (len(recent) + 1)
        high, usual = (
            prior
            + weight * (filled(bridged(moving_mean(learned, HOUR // 2 // step)), prior) - prior)
            for prior, weight, learned in (
                (high, trust[0], _by_slot(situation, known_quantile(indices, ENVELOPE_LEVEL))),
                (usual, trust[1], _by_slot(situation, known_quantile(indices, 0.5))),
            )
        )
    high = np.maximum(high, 0.15)
    # The envelope also follows the weather of the last weeks, so it is only half believed.
    return {"clear": clear, "scale": base * np.sqrt(high), "usual": usual / np.sqrt(high)}


def _recent_output(situation: Situation, recent: list[PastDay], scale: FloatArray) -> Features:
    """How bright the last hours and days were, against the envelope."""
    step = situation.kind.timeline.step
    level = float(filled(ratio(scale.sum(), situation.clear.sum()), 1.0))
    daily = situation.table.once("brightness", lambda: _brightness(recent)) / level
    usual = float(daily.mean()) if len(daily) else USUAL_INDEX
    fresh = [
        past for past in situation.past[-2:] if situation.today - 2 <= past.day < situation.today
    ]
    times = np.concatenate([*(past.times for past in fresh), situation.times])
    power = np.concatenate([*(past.power for past in fresh), situation.measured])
    clear = np.concatenate([*(past.clear for past in fresh), situation.clear]) * level
    seen = np.isfinite(power) & (clear > 0) & (times >= situation.now - DAY - step)

    def index(slots: slice) -> float:
        # The constant leans toward the usual index when there is little light to go by.
        prior_weight = 0.05 * HOUR / step
        return (power[seen][slots].sum() + prior_weight * usual) / (
            clear[seen][slots].sum() + prior_weight
        )

    values = {
        "recent.hours": index(slice(-4 * HOUR // step, None)),
        "recent.day": index(slice(None)),
        "recent.week": float(daily[-7:].mean()) if len(daily) else usual,
    }
    recent_output = {name: situation.fading(value, usual) for name, value in values.items()}
    return recent_output | {"lead": situation.hours_ahead}


def _brightness(recent: list[PastDay]) -> FloatArray:
    return np.array([np.mean(past.shape) for past in recent if past.shape is not None])


def _model_gain(situation: Situation, recent: list[PastDay]) -> FloatArray:
    """Measured over modelled output around each time of day, on recent days."""
    step = situation.kind.timeline.step
    measured, modelled = np.zeros((2, DAY // step))
    for past in recent:
        if past.record.forecast:
            both = np.isfinite(past.power + past.modelled)
            measured += filled(past.by_time_of_day(np.where(both, past.power, 0)), 0)
            modelled += filled(past.by_time_of_day(np.where(both, past.modelled, 0)), 0)
    overall = (measured.mean() + 0.05) / (modelled.mean() + 0.05)
    measured, modelled = (
        moving_mean(_by_slot(situation, total), HOUR // step) for total in (measured, modelled)
    )
    return (measured + 0.3 * overall) / (modelled + 0.3)


def _recent_gains(situation: Situation, recent: list[PastDay], modelled: FloatArray) -> Features:
    """Output over what the weather forecast promised, against its usual ratio.

    Haze, fog and snow last for hours or days, and forecasts tend to miss them.
    """
    prior_weight = 0.2 * HOUR / situation.kind.timeline.step

    def gain(days: Iterable[tuple[FloatArray, FloatArray]], prior: float) -> float:
        measured, promised = prior_weight * prior, prior_weight
        for power, model in days:
            both = np.isfinite(power + model)
            measured, promised = measured + power[both].sum(), promised + model[both].sum()
        return measured / promised

    def since(days: int) -> list[tuple[FloatArray, FloatArray]]:
        return [
            (p.power, p.modelled)
            for p in situation.past[-4:]
            if situation.today - days <= p.day < situation.today
        ]

    lately = ((past.power, past.modelled) for past in recent)
    usual = situation.table.once("usual gain", lambda: max(gain(lately, 1.0), 0.05))
    spans = {"today": [(situation.measured, modelled)], "yesterday": since(1), "3days": since(3)}
    gains = {
        f"wx.surprise.{name}": situation.fading(gain(days, usual) / usual, 1.0)
        for name, days in spans.items()
    }
    # A gain of one is news only if the meter was there to see it.
    seen = (np.isfinite(situation.measured) & (situation.clear > 0.05)).any()
    return gains | {"wx.surprise.seen": situation.fading(float(seen), 0.0)}
