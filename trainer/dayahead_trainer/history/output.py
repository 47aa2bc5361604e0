"""What the plant itself made, from a history whose meter may show something else."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.series import beside_meter_among, key_of
from dayahead.facts import AVAILABLE, LIMIT, METER
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.quality.meter import at_limit, declared
from dayahead.site import Site
from dayahead.slots.behind_meter import own_power, throttled
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.history.series import History, Series


@dataclass(frozen=True)
class Output:
    """`made` is of the whole plant, with no battery or load. Where `held` down, it could make more.

    `delivered` is what it really made, `in_service` its share that did, and `limit_kw` the limit
    that it was under. They are None for a plant that was always whole and free.
    """

    made: Series
    held: BoolArray
    delivered: Series | None = None
    in_service: Series | None = None
    limit_kw: Series | None = None

    @classmethod
    def as_read(cls, site: Site, history: History) -> Self:
        """With no regard to limits and outages, and so with no need of a sound unit."""
        meter, step = history.meter, site.timeline.step
        names = beside_meter_among(history.series)
        plain = not (names or site.meter.includes or site.site.export_limit_kw is not None)
        if plain or not len(meter.times):
            return cls(meter, np.zeros(len(meter.times), bool))
        slots = _slots(site, meter)
        means = {name: history.series[name].measured(slots, step) for name in (METER, *names)}
        known = np.isfinite(power := own_power(site, means, len(slots)))
        made = Series(slots[known].astype(float), power[known], step)
        return cls(made, throttled(site, means, power)[known])

    @classmethod
    def of(cls, site: Site, history: History) -> Self:
        read, step = cls.as_read(site, history), site.timeline.step
        told = history.schedule.periods or {LIMIT, AVAILABLE} & history.series.keys()
        if not (told and len(read.made.times)) or site.site.kind == "price":
            return read
        slots, kind = _slots(site, history.meter), kind_of(site)
        limit, available = _state(site, history, slots)
        share, limit = read.made.measured(slots, step) / kind.capacity, limit / kind.capacity
        whole, faults = declared(share, limit, available, np.isfinite(share), kind.limit)
        held = np.isin(slots, read.made.times[read.held]) | at_limit(share, limit, kind.limit)
        if kind.role == "load":
            whole, held, faults["outage"] = share, held & False, held | (available < 1)
        # Nothing is nothing, whatever was in service.
        kept = np.isfinite(share) & ~(faults["outage"] & ~kind.physics.dark(slots))

        def series(values: FloatArray, at: BoolArray) -> Series:
            return Series(slots[at].astype(float), values[at], step)

        metered = np.isfinite(share)
        delivered, in_service = series(share * kind.capacity, metered), series(available, metered)
        limit_kw = series(limit * kind.capacity, np.isfinite(limit))
        return cls(series(whole * kind.capacity, kept), held[kept], delivered, in_service, limit_kw)

    @property
    def available(self) -> Series:
        """What a forecast's `value` can be scored against."""
        return self.made.where(~self.held) if self.held.any() else self.made


def _slots(site: Site, meter: Series) -> IntArray:
    step = site.timeline.step
    return np.arange(meter.times[0] // step * step, meter.ends[-1] + 1, step).astype(np.int64)


def _state(site: Site, history: History, slots: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each slot's limit and its share in service, as the daemon would have found them."""
    own = {name: each for name, each in history.series.items() if not key_of(name).is_weather}
    memory = SiteMemory(site, kind := kind_of(site), {})
    feed, timeline = Feed(History(own, [], schedule=history.schedule), kind), site.timeline
    found = {name: np.full(len(slots), np.nan) for name in (LIMIT, AVAILABLE)}
    for day in history.meter.days(timeline):
        feed.deliver(memory, timeline.day_start(day + 1))
        for _, means in memory.close_days(day + 1):
            for each in (each for each in means if each.name in found):
                places = ((each.times - slots[0]) // timeline.step).astype(int)
                inside = (places >= 0) & (places < len(slots))
                found[each.name][places[inside]] = each.values[inside]
        memory.seal(day + 1)
    return found[LIMIT], filled(found[AVAILABLE], 1)
