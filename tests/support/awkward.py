"""Made-up sites at which the meter doesn't show what the panels could make."""

from dataclasses import replace

import numpy as np

from dayahead.daemon.health.alarms import Watch
from dayahead.facts import BATTERY, BATTERY_SOC, GRID, LOAD, METER, THROTTLED
from dayahead_trainer.history import Series
from dayahead_trainer.history.messages import messages_between
from tests.support.ingest import IntakeOf
from tests.support.sites import make_engine


def with_series(history, **values):
    """On the meter's times, and with no weather measured on site."""
    times = history.meter.times
    return replace(history, series={name: Series(times, v + 0.0) for name, v in values.items()})


def household(site, history, load_kw=12.0, battery_kwh=120.0):
    """What flows where, at a site that may not export. The battery takes what is spare."""
    available, hours = history.meter.values, site.timeline.step / 3600
    load = load_kw * np.random.default_rng(3).lognormal(0, 0.25, len(available))
    stored = [0.0]
    for spare in (available - load).tolist():
        stored.append(min(max(stored[-1] + spare * hours, 0), battery_kwh))
    battery = np.diff(stored) / hours
    made = np.minimum(available, load + np.maximum(battery, 0))
    return {
        METER: made,
        LOAD: load,
        BATTERY: battery,
        GRID: load + battery - made,
        BATTERY_SOC: 100 * np.array(stored[1:]) / max(battery_kwh, 1e-9),
        THROTTLED: 1.0 * (available > made + 0.01),
    }


class Listening:
    """The daemon's intake and alarms, given a history's messages one by one."""

    def __init__(self, site, history, bundle=None):
        self.site, self.history, self.engine = site, history, make_engine(site, bundle)
        self._since = history.meter.times[0] - 86400
        self.intake, self._watch = IntakeOf(self.engine), Watch(self._since)

    def alarms_at(self, moment):
        for topic, payload in messages_between(self.site, self.history, self._since, moment):
            self.intake.send(topic, payload.encode())
        self._since = moment
        forecast = self.engine.forecast() if self.engine.now else None
        return self._watch.alarms(self.engine, forecast, self.intake.meter_log)
