"""What the plant itself made, from a history whose meter may show something else."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.facts import BESIDE_METER, LIMIT, METER
from dayahead.kinds import kind_of
from dayahead.numerics.arrays import BoolArray
from dayahead.quality.meter import at_limit
from dayahead.site import Site
from dayahead.slots.behind_meter import own_power, throttled
from dayahead.slots.readings import slot_means
from dayahead_trainer.history.series import History, Series


@dataclass(frozen=True)
class Output:
    """`made` has no battery or load in it. Where it was `held` down, more was available."""

    made: Series
    held: BoolArray

    @classmethod
    def of(cls, site: Site, history: History) -> Self:
        meter, step = history.meter, site.timeline.step
        names = [name for name in BESIDE_METER if name in history.series]
        limit = history.series.get(LIMIT) if site.site.kind in ("pv", "wind") else None
        plain = not (names or limit or site.meter.includes or site.site.export_limit_kw is not None)
        if plain or not len(meter.times):
            return cls(meter, np.zeros(len(meter.times), bool))
        slots = np.arange(meter.times[0] // step * step, meter.ends[-1] + 1, step).astype(np.int64)
        means = {name: history.series[name].measured(slots, step) for name in (METER, *names)}
        power = own_power(site, means, len(slots))
        known = np.isfinite(power)
        held = throttled(site, means, power)
        if limit:
            kind = kind_of(site)
            told = slot_means(
                SeriesKey(LIMIT), limit.times, limit.values, slots, step, np.inf, np.inf
            )
            held |= at_limit(power / kind.capacity, told / kind.capacity, kind.limit)
        return cls(Series(slots[known].astype(float), power[known], step), held[known])

    @property
    def available(self) -> Series:
        """What a forecast can be scored against."""
        return self.made.where(~self.held) if self.held.any() else self.made
