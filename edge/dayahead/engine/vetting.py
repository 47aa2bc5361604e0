"""Try a bundle before the plant depends on it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dayahead.basics.errors import BundleError
from dayahead.basics.series import MAIN, SeriesKey, key_of
from dayahead.basics.timeline import HOUR
from dayahead.bundle import Bundle
from dayahead.bundle.screening import screen_graph
from dayahead.engine.core import Engine
from dayahead.engine.model import Model
from dayahead.facts import Learned, WeatherRun
from dayahead.memory.library import WEATHER_PARTS
from dayahead.site import Site
from dayahead.slots.sources import mixed


def vet_bundle(site: Site, bundle: Bundle, arriving: Collection[str] = ()) -> list[str]:
    """Raise BundleError unless the bundle is fit to run. Returns warnings.

    `arriving` names the weather variables that the site has been receiving.
    """
    screen_bundle(bundle)
    trial_forecast(site, Model.from_bundle(site, bundle), bundle.learned())
    wanted = bundle.manifest.inputs.forecast
    keys = [*map(key_of, arriving)]
    present = {*keys, *(SeriesKey(key.variable, source) for key in keys for source in ("", MAIN))}
    lacking = [name for name in wanted if key_of(name) not in present]
    if not arriving or not lacking:
        return []
    said = f"bundle {bundle.id} was trained on {', '.join(lacking)}, which the weather topic lacks"
    if len(lacking) == len(wanted):
        raise BundleError(f"{said}. It carries {', '.join(arriving)}: train on those.")
    return [f"{said}. Forecasts will be less accurate."]


def screen_bundle(bundle: Bundle) -> None:
    for name, content in bundle.files.items():
        try:
            if name.endswith(".onnx"):
                screen_graph(content)
        except ValueError as reason:
            raise BundleError(f"bundle {bundle.id} is refused: {name} {reason}.") from None


def trial_forecast(site: Site, model: Model, learned: Learned) -> None:
    """Forecast the day after training, in the library's latest weather. No member may fail."""
    # The members that fit themselves are no part of the bundle, and take long to fit.
    engine = Engine(site.replacing("forecast", self_training=False), model, [learned])
    timeline = site.timeline
    today = model.trained_until + 1
    try:
        for day in [day for day in learned.days if day.forecast][-1:]:
            days = timeline.days_ahead + 1
            times = timeline.day_start(today) + HOUR * np.arange(float(days * WEATHER_PARTS))
            values = {name: np.tile(parts, days) for name, parts in day.forecast.items()}
            engine.add_run(WeatherRun(issued=timeline.day_start(today), times=times, values=values))
        engine.jump(timeline.issue_moment(today))
        situation = engine.memory.situation(timeline.issue_moment(today))
        # As it was sent, since one day again and again would be taken for a frozen feed.
        weather = mixed(engine.memory.runs.as_of(situation.now, situation.times), model.mixes)
        situation = replace(situation, weather=weather)
        for name, member in model.members.items():
            if np.isinf(member.predict(situation, model.graphs)).any():
                raise ValueError(f"{name} gave infinite values")
        engine.forecast().rolling_payload()
    except Exception as error:
        raise BundleError(f"bundle {model.id} failed its trial forecast: {error!r}") from None
