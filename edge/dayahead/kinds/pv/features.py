"""A solar plant's features, one value a slot.

Bundles ask for features by name, so a released name keeps its meaning for good. Names that start
with `wx.` need a weather forecast.
"""

import numpy as np

from dayahead.arrays import (
    FloatArray,
    bridged,
    filled,
    known_mean,
    known_quantile,
    moving_mean,
    ratio,
)
from dayahead.features.library import PastDay
from dayahead.features.situation import Situation
from dayahead.kinds.pv.sun import Sky
from dayahead.quality.weather import IRRADIANCE
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import base_name
from dayahead.timeline import DAY, HOUR

Features = dict[str, FloatArray]

ENVELOPE_DAYS = 21
ENVELOPE_LEVEL = 0.85
# Added to clear-sky output before dividing by it, which keeps ratios sane at dawn.
DAWN_SHARE = 0.02
# The clear-sky index assumed of a plant that has no history yet.
USUAL_INDEX = 0.7


def pv_features(
    situation: Situation, skies: list[Sky], sky_index: FloatArray, modelled: FloatArray
) -> Features:
    recent = situation.table.rows[-ENVELOPE_DAYS:]
    features = _sun(skies) | _envelope(situation, recent)
    features |= _recent_output(situation, recent, features["scale"])
    features |= _weather(situation, skies, sky_index, modelled, features["scale"])
    corrected = modelled * _model_gain(situation, recent)
    features["physical"] = filled(corrected, features["usual"] * features["scale"])
    features["wx.physical"] = corrected / np.maximum(features["scale"], DAWN_SHARE)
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
    return {"clear": clear, "scale": base * high, "envelope": high, "usual": usual / high}


def _recent_output(situation: Situation, recent: list[PastDay], scale: FloatArray) -> Features:
    """How bright the last hours and days were, against the envelope."""
    count, step = len(scale), situation.kind.timeline.step
    level = float(filled(ratio(scale.sum(), situation.clear.sum()), 1.0))
    daily = np.array([np.mean(past.shape) for past in recent if past.shape is not None]) / level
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
        doubt = 0.05 * HOUR / step
        return (power[seen][slots].sum() + doubt * usual) / (clear[seen][slots].sum() + doubt)

    values = {
        "recent.hours": index(slice(-4 * HOUR // step, None)),
        "recent.day": index(slice(None)),
        "recent.week": float(daily[-7:].mean()) if len(daily) else usual,
        "recent.level": level,
    }
    lead = (situation.times - situation.now) / HOUR
    return {name: np.full(count, value) for name, value in values.items()} | {"lead": lead}


def _model_gain(situation: Situation, recent: list[PastDay]) -> FloatArray:
    """Measured over modelled output around each time of day, on recent days."""
    step = situation.kind.timeline.step
    measured, modelled = np.zeros((2, DAY // step))
    for past in recent:
        if past.record.forecast:
            both = np.isfinite(past.power + past.modelled)
            measured += np.nan_to_num(past.by_time_of_day(np.where(both, past.power, 0)))
            modelled += np.nan_to_num(past.by_time_of_day(np.where(both, past.modelled, 0)))
    overall = (measured.mean() + 0.05) / (modelled.mean() + 0.05)
    measured, modelled = (
        moving_mean(_by_slot(situation, total), HOUR // step) for total in (measured, modelled)
    )
    return (measured + 0.3 * overall) / (modelled + 0.3)


def _weather(
    situation: Situation,
    skies: list[Sky],
    sky_index: FloatArray,
    modelled: FloatArray,
    scale: FloatArray,
) -> Features:
    hour = HOUR // situation.kind.timeline.step
    clear_ghi = np.concatenate([sky.ghi.mean(axis=1) for sky in skies])
    light = clear_ghi + 1.0

    def daily(values: FloatArray) -> FloatArray:
        means = np.empty(len(values))
        for target in situation.targets:
            means[target.span] = known_mean(values[target.span], weights=light[target.span])
        return means

    def shifted(values: FloatArray, hours: int) -> FloatArray:
        places = np.clip(np.arange(len(values)) + hours * hour, 0, len(values) - 1)
        return filled(np.where(clear_ghi > 20, values, np.nan)[places], values)

    features = {
        "wx.index": sky_index,
        "wx.index.before": shifted(sky_index, -1),
        "wx.index.after": shifted(sky_index, 1),
        "wx.index.near": moving_mean(sky_index, 2 * hour, light),
        "wx.index.day": daily(sky_index),
        "wx.index.swing": moving_mean(np.abs(np.diff(sky_index, prepend=np.nan)), 3 * hour, light),
        "wx.modelled": ratio(modelled, situation.clear + DAWN_SHARE),
    }
    for name, values in situation.weather.items():
        if is_angle(name):
            features[f"wx.{name}:sin"] = np.sin(np.radians(values))
            features[f"wx.{name}:cos"] = np.cos(np.radians(values))
        elif name != "ghi":
            if base_name(name) in IRRADIANCE:
                values = values / (clear_ghi + 20)
            features[f"wx.{name}:now"] = values
            features[f"wx.{name}:near"] = moving_mean(values, 2 * hour)
            features[f"wx.{name}:day"] = daily(values)
    return features
