"""What the weather models had said by one day's issue time, gathered from several replies."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.facts import WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.site import Site

# An hour counts as filled if it has one of these.
_DRIVERS = {"pv": ("ghi",), "wind": ("wind_speed_100m", "wind_speed")}


@dataclass(frozen=True)
class PastIssue:
    """`times` are the hours from today's start to the horizon. `wanted` is tomorrow's daylight."""

    day: int
    issued: int
    times: FloatArray
    wanted: BoolArray
    drivers: tuple[str, ...]
    values: dict[str, FloatArray] = field(default_factory=dict)

    @classmethod
    def of(cls, site: Site, kind: Kind, day: int) -> Self:
        timeline = kind.timeline
        end = timeline.day_start(day + timeline.days_ahead + 1)
        times = np.arange(timeline.day_start(day) // HOUR * HOUR, end, float(HOUR))
        tomorrow = (times >= timeline.day_start(day + 1)) & (times < timeline.day_start(day + 2))
        lit = tomorrow & ~kind.physics.dark(times.astype(np.int64))
        drivers = _DRIVERS.get(site.site.kind, ("temp_air",))
        return cls(day, timeline.issue_moment(day), times, lit if lit.any() else tomorrow, drivers)

    def add(self, run: WeatherRun, usable: BoolArray | bool = True) -> None:
        """It only fills what is still missing."""
        rows = np.minimum(np.searchsorted(run.times, self.times), len(run.times) - 1)
        usable = usable & (run.times[rows] == self.times)
        for name, column in run.values.items():
            whole = self.values.setdefault(name, np.full(len(self.times), np.nan))
            np.copyto(whole, column[rows], where=usable & np.isnan(whole))

    def filled(self, source: str | None = None) -> float:
        """The share of tomorrow's daylight that this source, or any, has forecast."""
        known = np.zeros(len(self.times), bool)
        for name, column in self.values.items():
            if (key := key_of(name)).variable in self.drivers and source in (None, key.source):
                known |= np.isfinite(column)
        return float(known[self.wanted].mean())

    @property
    def has_tomorrow(self) -> bool:
        """Anything at all, if only cloud cover."""
        return any(np.isfinite(column[self.wanted]).any() for column in self.values.values())

    def run(self) -> WeatherRun | None:
        values = {name: v for name, v in self.values.items() if np.isfinite(v).any()}
        if not values:
            return None
        known = np.flatnonzero(np.isfinite([*values.values()]).any(axis=0))
        span = slice(known[0], known[-1] + 1)
        cut = {name: column[span] for name, column in values.items()}
        return WeatherRun(issued=self.issued, times=self.times[span], values=cut)
