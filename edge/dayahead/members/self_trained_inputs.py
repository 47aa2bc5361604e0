"""The columns that the self-trained members read. Stored examples ask for them by name."""

import numpy as np

from dayahead.basics.series import SNOW, key_of
from dayahead.basics.timeline import HOUR
from dayahead.interfaces.features import Features
from dayahead.members.providers import PROVIDER_PREFIX
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean, moving_mean

# The first guesses, which the members correct: from the weather, from providers, and from neither.
GUESS, PROVIDED_GUESS, UNAIDED_GUESS = "wx.guess", "provided.guess", "guess"
STARTER, PROVIDERS = "wx.starter", "wx.providers"
# The starter's part in the first guess. Alone it can be far out, at a plant unlike those it knows.
STARTER_SHARE = 0.5
# The providers' part in theirs. The rest is learned.
PROVIDED_SHARE = 0.7
# Added to clear-sky irradiance before dividing by it.
_DAWN_W_M2 = 20.0


def is_input_for(guess: str, name: str) -> bool:
    """A member reads the columns of its own guess's group, and those of no group."""
    group = name.partition(".")[0]
    return group not in ("wx", "provided") or group == guess.partition(".")[0]


def is_feed_input(name: str) -> bool:
    """Whether it comes and goes with one weather variable, source or provider."""
    return ":" in name


def feed_of(name: str) -> str:
    """
    >>> feed_of("wx.ghi.dwd:departure")
    'wx.ghi.dwd'
    """
    return name.rpartition(":")[0]


def tells_of_snow(name: str) -> bool:
    """Whether an input is made from a variable about snow that `snow_cover.py` cannot read."""
    key = key_of(feed := feed_of(name).partition(".")[2])
    return not feed.startswith(PROVIDER_PREFIX) and key.is_snow and key.variable not in SNOW


def inputs_of(situation: Situation) -> Features:
    """Curves are in the terms of the kind's target.

    Columns that start with `wx.` are NaN where there is no weather forecast. Those that start with
    `provided.` owe nothing to the weather.
    """
    return situation.derived(_inputs)


def _inputs(situation: Situation) -> Features:
    kind, features = situation.kind, situation.features

    def as_target(curve: FloatArray) -> FloatArray:
        return kind.target.transform(features, curve)

    plain = (*kind.features.common, *kind.features.meter)
    inputs = {name: features[name] for name in plain if name not in kind.features.yearly}
    inputs[UNAIDED_GUESS] = as_target(features.get("unaided", situation.physical))
    if kind.physics.has_nights:
        inputs["clear.share"] = as_target(situation.clear)
    provided = {PROVIDER_PREFIX + name: as_target(c) for name, c in situation.providers.items()}
    if provided:
        mean, unaided = known_mean(np.array([*provided.values()])), inputs[UNAIDED_GUESS]
        inputs[PROVIDED_GUESS] = unaided + PROVIDED_SHARE * (mean - unaided)
        inputs |= {f"provided.{name}:now": curve - unaided for name, curve in provided.items()}
    if not situation.has_weather.any():
        return inputs

    guess = as_target(situation.physical)
    aided = {name: values for name, values in features.items() if name.startswith("wx.")}
    aided |= _departures(situation) | {"wx.physical": guess}
    if starter := kind.features.starter:
        aided[STARTER] = as_target(starter(features))
        guess = guess + STARTER_SHARE * filled(aided[STARTER] - guess, 0)
    if provided:
        aided |= {f"wx.{name}:now": curve - guess for name, curve in provided.items()}
        aided[PROVIDERS] = mean - guess
    aided[GUESS] = guess
    return inputs | {
        n: np.where(situation.has_weather, values, np.nan) for n, values in aided.items()
    }


def _departures(situation: Situation) -> Features:
    """How far each single source lies from the mix, so that a better one can gain a say."""
    weather, seen, hour = situation.weather, situation.inputs, HOUR // situation.kind.timeline.step
    departures, sizes = {}, dict[str, FloatArray | float]()
    for name in sorted(weather.keys() - seen.keys()):
        variable = (key := key_of(name)).variable
        if variable in weather and not (key.is_angle or key.is_ensemble_member):
            if variable not in sizes:
                clear = situation.kind.physics.clear_sky(name, situation.times)
                sizes[variable] = 1.0 if clear is None else clear + _DAWN_W_M2
            departure = (weather[name] - weather[variable]) / sizes[variable]
            departures[f"wx.{name}:departure"] = moving_mean(departure, hour) + 0 * departure
    return departures
