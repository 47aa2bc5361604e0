"""Name what a solar plant's last days show of its site, and its site file doesn't say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts import Day
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.pv.shade import shaded_share
from dayahead.numerics.arrays import FloatArray, known_mean, ratio
from dayahead.numerics.samples import sample_median
from dayahead.quality.change import promised_index
from dayahead.quality.impossible import NET_METER, Cause
from dayahead.quality.meter import IDLE_SHARE
from dayahead.site import Site

# Signs that any weather shows are judged on a week, and the others on longer.
WEEK, SUNNY_SPELL, SEASON = 7, 14, 30
FEWEST_DAYS = 3
# Inverters and a transformer draw less than this share of capacity at night.
STANDBY_SHARE = 0.015
# Cloud edges pass the limit by this much for minutes, and not for hours.
OVER_LIMIT, OVER_FOR = 1.1, 1.5 * HOUR
# A flat top stays within this share of its level, while the sun's own curve falls by more.
PLATEAU_SPREAD, PLATEAU_SUN, PLATEAU_FOR = 0.06, 0.78, 3 * HOUR
BOTH_SIDES_SUN, PILE_UP, LEAST_RIPPLE = 0.85, 2.0, 0.004
# For each slot at a cap, so many may lie far above it, as when a large load is switched on.
LOAD_PEAKS = 0.15
# Throttling sinks the high sun's index to this share of the low sun's. A winter's day in the far
# north, whose best is under the second, has no high sun to tell by.
SUNK_SHARE, LEAST_PEAK = 0.55, 0.4
# Shade is named where it takes this share of a clear day's energy.
NAMED_SHADE = 0.2
# A plant that never reaches this share of what its nameplate and a bright sky give.
WEAK_SHARE, BRIGHT_INDEX = 0.4, 0.8


@dataclass(frozen=True)
class _Seen:
    """A day in shares of capacity. `clear` and `modelled` know only what the site file says."""

    record: Day
    power: FloatArray
    clear: FloatArray
    modelled: FloatArray


class Diagnosis:
    """Called with the last days' records, oldest first."""

    def __init__(self, site: Site, physics: SolarPhysics) -> None:
        self._site, self._physics, self._step = site, physics, site.timeline.step

    def __call__(self, days: Sequence[Day]) -> list[Cause]:
        days = [day for day in days[-SEASON:] if np.nansum(day.power_kw) > 0 and not day.snow]
        if len(days) < FEWEST_DAYS:
            return []
        fitted = self._physics.array
        unshaded = {"horizon": self._site.site.horizon, "horizon_learned": False}
        physics = SolarPhysics(self._site, fitted.model_copy(update=unshaded))
        seen = [
            _Seen(
                day,
                day.made_kw / physics.capacity_kw,
                physics.clear(day.day),
                physics.modelled(day.day, _on_slots(day)),
            )
            for day in days[-SUNNY_SPELL:]
        ]
        # Each of these distorts the day's shape, and would pass for those that follow it.
        causes = (*self._at_night(seen[-WEEK:]), *self._over_limit(seen[-WEEK:]))
        causes = causes or (*self._held_down(seen),)
        return list(causes or (*self._shade(days, physics),) or self._weak(seen))

    def _at_night(self, seen: Sequence[_Seen]) -> Iterator[Cause]:
        includes, capacity = self._site.meter.includes, self._physics.capacity_kw
        nights = [each.record.night_kw or 0 for each in seen]
        drawing = sum(night < -STANDBY_SHARE * capacity for night in nights) >= FEWEST_DAYS
        lit = [each for each in seen if self._night_slots(each.record) * self._step >= HOUR]
        if includes and (drawing or len(lit) >= FEWEST_DAYS):
            yield Cause(
                "sum",
                f"with meter.includes = {list(includes)}, generation is not zero at night. Check "
                "that nothing else is in the reading, and that charging and consumption are "
                "positive".replace("'", '"'),
            )
        elif drawing:
            yield NET_METER
        elif len(lit) >= FEWEST_DAYS:
            # A wrong clock moves the hours of output. A battery adds to them.
            longer = sum(
                ((each.power > IDLE_SHARE).sum() + self._night_slots(each.record))
                > (each.clear > 0).sum()
                for each in lit
            )
            battery = 'set meter.includes = ["battery"], and give battery_kw'
            if longer:
                yield Cause(
                    "battery",
                    f"there is output at night, as from a battery. If so, {battery}",
                )
            else:
                yield Cause(
                    "clock",
                    "there is output while the sun is down. Check the meter's clock and zone, and "
                    f"site.longitude. If a battery is in the reading, {battery}",
                )

    def _night_slots(self, day: Day) -> int:
        return 0 if "frozen" in day.set_aside else day.set_aside.get("power at night", 0)

    def _over_limit(self, seen: Sequence[_Seen]) -> Iterator[Cause]:
        limit, capacity = self._physics.limit, self._physics.capacity_kw
        over = [each.power[each.power > OVER_LIMIT * limit] for each in seen]
        if sum(len(slots) * self._step >= OVER_FOR for slots in over) >= 2:
            peak = float(np.concatenate(over).max())
            keys = ["site.capacity_kw"] * (peak > OVER_LIMIT) + ["limit_kw"] * (limit < 1)
            yield Cause(
                "capacity",
                f"output reaches {peak * capacity:,.6g} kW, and no forecast can pass "
                f"{limit * capacity:,.6g} kW. If the plant has grown, raise {' and '.join(keys)}",
            )

    def _held_down(self, seen: Sequence[_Seen]) -> Iterator[Cause]:
        if any(len(each.record.held_kw) for each in seen):
            return
        sunniest = sorted(seen, key=_sunniness)[-max(len(seen) // 2, FEWEST_DAYS + 1) :]
        follows = sum(map(_follows_load, sunniest)) >= max(FEWEST_DAYS + 1, 0.6 * len(sunniest))
        if follows and sum(map(_runs_free, seen)) <= 1:
            yield Cause(
                "throttled",
                "on sunny days output stays low, whatever the sun does, as when export is barred "
                "and the battery is full. Give throttled, or grid_kw and battery_soc in %. If it "
                "is shade, or panels that face several ways, set site.horizon or site.planes",
            )
            return
        level, cap = _plateau(seen, self._step), self._site.site.export_limit_kw
        told = cap is not None and cap < (1 + PLATEAU_SPREAD) * level * self._physics.capacity_kw
        if level < 0.9 * self._physics.limit and not told:
            yield Cause(
                "export cap",
                f"on sunny days output stays near {level * self._physics.capacity_kw:,.6g} kW, as "
                "under an export cap with a load on top. Set site.export_limit_kw to the cap; or "
                "if it is the inverters' own limit, site.limit_kw; or for trackers, site.planes",
            )

    def _shade(self, days: Sequence[Day], unshaded: SolarPhysics) -> Iterator[Cause]:
        array = self._physics.array
        if self._site.site.horizon:
            return
        if not array.horizon:
            slots = np.concatenate([unshaded.timeline.slots(day.day) for day in days])
            share = np.concatenate([np.where(d.held, np.nan, d.power_kw) for d in days])
            horizon = unshaded.horizon_in(slots, share / unshaded.capacity_kw, array)
            array = array.model_copy(update={"horizon": horizon})
        if (lost := shaded_share(array, unshaded.sky(days[-1].day))) >= NAMED_SHADE:
            highest = max(elevation for _, elevation in array.horizon)
            yield Cause(
                "shade",
                f"something up to {highest:.0f}° high hides the sun, and takes {lost:.0%} of a "
                "clear day. Set site.horizon, to a list or a PVGIS file",
            )

    def _weak(self, seen: Sequence[_Seen]) -> Iterator[Cause]:
        nameplate = Array.described_by(self._site.site).gain / self._physics.array.gain
        bright = [each for each in seen if _promised(each) > BRIGHT_INDEX]
        best = [
            float(
                ratio(np.nansum(each.power), nameplate * each.clear[np.isfinite(each.power)].sum())
            )
            for each in seen
            if each.clear.max() * nameplate > 0.3
        ]
        if len(bright) > FEWEST_DAYS and len(best) >= WEEK and max(best) < WEAK_SHARE:
            yield Cause(
                "weak",
                f"even the best day gives only {max(best):.0%} of what the site file and the "
                "weather explain. If that is shade, set site.horizon. Else check "
                "site.capacity_kw, the meter's unit, and the plant",
            )


def _on_slots(day: Day) -> dict[str, FloatArray]:
    """The day's forecast, roughly. That is enough to tell a bright day from a dull one."""
    middles = np.arange(0.5, len(day.power_kw)) / len(day.power_kw)
    return {
        name: np.interp(middles, np.arange(0.5, len(parts)) / len(parts), parts)
        for name, parts in day.forecast.items()
    }


def _promised(day: _Seen) -> float:
    return promised_index(day.modelled, day.clear)


def _sunniness(day: _Seen) -> float:
    """By the forecast; or with none, by the low sun of the morning, which nothing holds down."""
    if np.isfinite(promised := _promised(day)):
        return promised
    return float(np.nan_to_num(_index(day, 0.05, 0.4, afternoon=False)))


def _index(day: _Seen, low: float, high: float, afternoon: bool) -> float:
    """The clear-sky index while the clear sky's output is between these shares of its peak."""
    height = day.clear / max(day.clear.max(), 1e-9)
    side = (np.arange(len(height)) > height.argmax()) == afternoon
    slots = side & (height > low) & (height <= high)
    return float(known_mean(ratio(day.power, day.clear)[slots], weights=day.clear[slots]))


def _follows_load(day: _Seen) -> bool:
    """The afternoon's high sun gives little, and the low sun hardly less."""
    high, low = _index(day, 0.5, 0.9, afternoon=True), _index(day, 0.08, 0.3, afternoon=True)
    morning = _index(day, 0.05, 0.4, afternoon=False)
    return bool(day.clear.max() > LEAST_PEAK and high < SUNK_SHARE * np.minimum(low, morning))


def _runs_free(day: _Seen) -> bool:
    """A bright morning would have filled a battery, and yet the afternoon was bright too."""
    return all(_index(day, 0.5, 1.0, afternoon) > BRIGHT_INDEX for afternoon in (False, True))


def _plateau(seen: Sequence[_Seen], step: int) -> float:
    """The level of a flat top that has a load's ripple on it; NaN if the days have none.

    Cloud may break a day's top anywhere, so its slots need not lie together.
    """
    power = np.concatenate([day.power[day.power * day.clear > 0] for day in seen])
    if len(power) * step < FEWEST_DAYS * PLATEAU_FOR:
        return np.nan
    level = float(sample_median(np.sort(power)[-FEWEST_DAYS * PLATEAU_FOR // step :]))
    level = float(sample_median(power[power > (1 - 2 * PLATEAU_SPREAD) * level]))
    ripple, flat_days, sides = [], [], np.zeros(2)
    for day in seen:
        top = (np.abs(day.power - level) < PLATEAU_SPREAD * level) & (day.clear > 0)
        sun = day.clear[top]
        if len(sun) * step >= PLATEAU_FOR and sun.min() < PLATEAU_SUN * sun.max():
            flat_days.append(day.power / level)
            ripple += [*np.abs(np.diff(day.power[top]))]
            late = (
                np.flatnonzero(top & (day.clear < BOTH_SIDES_SUN * sun.max())) > day.clear.argmax()
            )
            sides += np.array([late.any(), not late.all()])
    passed = (power > (1 + 3 * PLATEAU_SPREAD) * level).sum()
    if len(flat_days) < FEWEST_DAYS or passed > LOAD_PEAKS * len(ripple):
        return np.nan
    # A wrong clock or azimuth puts an ordinary peak where the sun is low, but on one side only.
    if sides.min() < FEWEST_DAYS - 1:
        return np.nan
    # Readings pile up at a cap. Under a sun that is only peaking, as many lie just below.
    at, below = (
        (np.abs(np.concatenate(flat_days) - middle) < PLATEAU_SPREAD).sum()
        for middle in (1, 1 - 2 * PLATEAU_SPREAD)
    )
    # An inverter's clipping is real output, and has no ripple.
    rippling = sample_median(ripple) > LEAST_RIPPLE * level
    return level if at > PILE_UP * below and rippling else np.nan
