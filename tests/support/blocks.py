"""A made-up plant of four equal blocks, each on its own topic, as the daemon's intake hears it."""

import json

import numpy as np

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.daemon.health.alarms import Watch
from dayahead.decode.payloads import encode_run
from dayahead.engine import Engine, Model
from dayahead.facts import WeatherRun
from dayahead.site import Site
from dayahead.store.opening import open_store
from tests.support.ingest import IntakeOf
from tests.support.sites import BERLIN, day

BLOCKS = ("block1", "block2", "block3", "block4")
FIRST = day("2024-06-01")
DECLARED = [{"name": name, "capacity_kw": 25.0} for name in BLOCKS]


class Blocks:
    """Every day is clear. `running` has the share of each block that works, or None for silence."""

    def __init__(self, metered=True, step=60, folder=None, tables=(), **plant):
        self.site = Site.model_validate(
            {
                "site": {"id": "test", "capacity_kw": 100.0, "tilt": 30, "azimuth": 180, **BERLIN}
                | plant,
                "forecast": {"step_minutes": step, "self_training": False},
                "inputs": [{"topic": "plant/+/power"}] * metered,
                **dict(tables),
            }
        )
        self.timeline, self._metered, self._folder = self.site.timeline, metered, folder
        self.running, self.limit_kw = dict.fromkeys(BLOCKS, 1.0), np.inf
        self.strength = 1.0
        self._start([])
        self._physics, self.now = self.engine.kind.physics, self.timeline.day_start(FIRST)
        self.engine.jump(self.now)

    def at(self, days, hours=0):
        """A moment, in local hours of so many days after the first."""
        return self.timeline.day_start(FIRST + days) + round(hours * HOUR)

    def period(self, start, end, **keys):
        return {"start": iso_time(self.at(*start)), "end": iso_time(self.at(*end)), **keys}

    def whole_kw(self, days):
        return 100 * self.strength * self._physics.clear(FIRST + days)

    def send(self, topic, payload, old=False):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        self.intake.send(f"{self.site.prefix}/{topic}", payload.encode(), old)

    def declare(self, name, *periods):
        self.send(f"schedule/{name}".rstrip("/"), {"periods": periods})

    def live_until(self, days, hours=0):
        timeline = self.timeline
        while self.now < self.at(days, hours):
            today = timeline.day_of(self.now)
            if self.now == timeline.day_start(today):
                slots = timeline.slots(today, 3)
                values = {
                    "ghi": self._physics.clear_sky("ghi", slots)
                    * np.random.default_rng(today).uniform(0.99, 1.01, len(slots))
                }
                self.send(
                    "weather/forecast",
                    encode_run(WeatherRun(issued=self.now, times=slots, values=values)),
                )
            self._read(
                self.whole_kw(today - FIRST)[
                    (self.now - timeline.day_start(today)) // timeline.step
                ]
            )
            self.now += timeline.step
            self.engine.advance(self.now)
        return self

    def payload(self):
        return json.loads(self.engine.forecast().rolling_payload())

    def share(self, key="expected_output"):
        """That curve over `value`, by the hours from now. It is NaN in the dark."""
        message = self.payload()
        value = np.array(message["value"])
        return np.array(message.get(key, value)) / np.where(value > 1, value, np.nan)

    def tomorrow(self, key="expected_output"):
        """Tomorrow's energy, as a share of the whole plant's."""
        message = self.payload()
        whole, kwh = message["energy_kwh"], message.get(f"{key}_kwh", message["energy_kwh"])
        return [*kwh.values()][1] / [*whole.values()][1]

    def learned(self, days):
        return self.engine.memory.library.days[FIRST + days].record.power_kw

    def alarms(self):
        forecast = self.engine.forecast()
        urgent = self._watch.urgent_alarms(self.engine, forecast)
        return (
            urgent
            | self.intake.alarms
            | self._watch.alarms(self.engine, forecast, self.intake.meter_log)
        )

    def restart(self):
        with open_store(self._folder, self.site, write=True) as store:
            store.save(self.engine.drain())
            self._start([store.load("cold-start")])

    def _start(self, sources):
        self.engine = Engine(self.site, Model.untrained(self.site), sources)
        self.intake, self._watch = IntakeOf(self.engine), Watch()

    def _read(self, whole_kw):
        # One that is silent still works.
        made = {n: whole_kw / 4 * (1 if s is None else s) for n, s in self.running.items()}
        cut = min(self.limit_kw / max(sum(made.values()), 1e-9), 1)
        if not self._metered:
            self.send("meter", {"time": iso_time(self.now), "power_kw": cut * sum(made.values())})
        for name in BLOCKS if self._metered else ():
            if self.running[name] is not None:
                reading = {"time": iso_time(self.now), "power_kw": cut * made[name]}
                self.intake.send(f"plant/{name}/power", json.dumps(reading).encode())
