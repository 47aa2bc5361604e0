"""Find the spells in which a load is far below its usual, as when a household is away.

The models see such days as if they had been usual, and their forecast is scaled to the spell that
is in force. So a spell teaches them nothing that is wrong once it ends. Nothing of it is stored.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.interfaces.features import Spells
from dayahead.memory.library import WEATHER_PARTS as HOURS
from dayahead.memory.library import PastDay
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import (
    FloatArray,
    clipped,
    even_overlaps,
    filled,
    known_mean,
    known_quantile,
    moving_mean,
    regrouped,
)
from dayahead.slots.weather import across_sources

# A spell that began before these days is the site's new level.
LOOKED_BACK_DAYS = 56
LIKE_DAYS, FEWEST_LIKE_DAYS = 4, 2
# A spell starts with a day under this share of the usual, and this share of the last like day.
LOW_SHARE, SUDDEN_SHARE = 0.6, 0.75
LEAST_SHARE = 0.05
# Its load is the mean of its first days. After those, the models follow the weather within it.
SETTLING_DAYS = 4
# A silent meter can't tell of its end, so it is taken to last this much longer.
LONGEST_SILENCE_DAYS = 7
# Readings settle a question once they lean one way by this much: see `Spell.leaning`.
CONVINCING = 1.5
# The ridge on the slope of a day's logarithm against its temperature, in °C².
SLOPE_RIDGE = 10.0


class Spell(NamedTuple):
    """Its `load` by the hour, and the `days` that it has lasted."""

    load: FloatArray
    days: int = 1

    def shares(self, usual: FloatArray) -> FloatArray:
        return clipped(self.load / usual, LEAST_SHARE, 1)

    def leaning(self, load: FloatArray, usual: FloatArray) -> FloatArray:
        """For each hour, how much nearer the load is to the usual than to the spell, in logarithms.

        An hour in which the spell is as the usual, such as an office's night, says nothing.
        """
        seen = np.log(np.maximum(load / usual, LEAST_SHARE))
        return filled(np.abs(seen - np.log(self.shares(usual))) - np.abs(seen), 0)

    def end_in(self, load: FloatArray, usual: FloatArray) -> int | None:
        """The hour since which the day's readings have been usual again."""
        since = np.cumsum(self.leaning(load, usual)[::-1])[::-1]
        return int(since.argmax()) if since.max() > CONVINCING else None


class SpellSearch:
    """A pass through the last weeks. `spell` is the one that the last day left in force."""

    def __init__(self, situation: Situation) -> None:
        self._type_of = situation.kind.patterns.day_type
        self._days: list[PastDay] = []
        self._types: list[int] = []
        self.shares: dict[int, FloatArray] = {}
        self.spell: Spell | None = None
        self._remembered: Spell | None = None
        first, today = situation.today - LOOKED_BACK_DAYS, situation.today
        for past in situation.table.rows[-LOOKED_BACK_DAYS - 1 :]:
            if first <= past.day < today:
                self._take(past)
        if self._days and self._days[-1].day < today - LONGEST_SILENCE_DAYS:
            self.spell = None

    def profile(self, day: int) -> FloatArray:
        """The usual load by the hour. It is NaN unless the site only ever draws."""
        like = [self._days[at] for at in self._usual_like(day)] or self._days[-7:]
        rows = np.array([*map(self._as_usual, like)]).reshape(-1, HOURS)
        if not rows.any() or min(past.hourly.min() for past in (*like, self._days[-1])) < 0:
            return np.full(HOURS, np.nan)
        return np.maximum(known_quantile(rows, 0.5), LEAST_SHARE * rows.mean())

    def expected(self, day: int, temperature: float) -> FloatArray:
        """The profile at this mean temperature. A mild day after a frost is no absence."""
        types, degrees = np.array(self._types), np.array([*map(_temperature, self._days)])
        sizes = np.log([np.abs(self._as_usual(past)).sum() or np.nan for past in self._days])
        same = 1.0 * (types == types[:, None])
        warmer, larger = (filled(v - known_mean(v[:, None], 0, same), 0) for v in (degrees, sizes))
        slope = warmer @ larger / (warmer @ warmer + SLOPE_RIDGE)
        change = filled(temperature - known_mean(degrees[self._usual_like(day)]), 0)
        return self.profile(day) * clipped(np.exp(slope * change), 0.3, 1.2)

    def when_away(self, profile: FloatArray) -> Spell:
        """Until a spell has shown better, what stays on is what is on at the quietest hour."""
        return self._remembered or Spell(np.full(HOURS, profile.min()))

    def _take(self, past: PastDay) -> None:
        spell, load, like = self.spell, past.hourly, self._like(past.day)
        known = len(like) >= FEWEST_LIKE_DAYS
        sudden = known and load.sum() < SUDDEN_SHARE * self._days[like[-1]].hourly.sum()
        self.spell = None
        if (spell or sudden) and np.isfinite(profile := self.profile(past.day)).all():
            expected, seen = self.expected(past.day, _temperature(past)), moving_mean(load, 1)
            if spell and (end := spell.end_in(load, expected)) is not None:
                self.shares[past.day] = np.where(np.arange(HOURS) < end, spell.shares(profile), 1)
            elif spell:
                news = (spell.days < SETTLING_DAYS) / (spell.days + 1)
                self.spell = Spell(spell.load + news * (seen - spell.load), spell.days + 1)
                self._remembered = self.spell
            elif LEAST_SHARE < load.sum() / expected.sum() < LOW_SHARE and load.min() >= 0:
                self.spell = Spell(seen)
            if self.spell:
                self.shares[past.day] = self.spell.shares(profile)
        self._days.append(past)
        self._types.append(self._type_of(past.day))

    def _as_usual(self, past: PastDay) -> FloatArray:
        return past.hourly / self.shares.get(past.day, 1.0)

    def _like(self, day: int) -> list[int]:
        wanted = self._type_of(day)
        return [at for at, each in enumerate(self._types) if each == wanted]

    def _usual_like(self, day: int) -> list[int]:
        """From before any spell, or a long one would drift with its own scaled days."""
        like = self._like(day)
        return ([at for at in like if self._days[at].day not in self.shares] or like)[-LIKE_DAYS:]


def spells_in(situation: Situation) -> Spells:
    search = situation.table.once(("spells", situation.today), partial(SpellSearch, situation))
    times, (spell, end) = situation.times, _in_force(search, situation)
    low, shares = times < end, np.ones(len(times))
    for since, until in situation.away:
        if not _is_contradicted(search, situation, since):
            low |= (times >= since) & (times < until)
    for target in (target for target in situation.targets if low[target.span].any()):
        profile, hours = (
            search.profile(target.day),
            situation.kind.timeline.clock(target.day) // HOUR,
        )
        empty = spell or search.when_away(profile)
        shares[target.span] = np.where(low[target.span], filled(empty.shares(profile), 1)[hours], 1)
    return Spells(search.shares, shares)


def _in_force(search: SpellSearch, situation: Situation) -> tuple[Spell | None, float]:
    """The spell that today began in, and its end as the readings or a calendar have it."""
    if (spell := search.spell) is None:
        return None, 0
    today, start = situation.targets[0].span, float(situation.times[0])
    temperature = across_sources(situation.weather, "temp_air", len(situation.times))[today]
    expected = search.expected(situation.today, float(known_mean(temperature)))
    load = _hours_so_far(situation)
    if (hour := spell.end_in(load, expected)) is not None:
        return spell, start + hour * HOUR
    # One low day may be a holiday that nobody listed, so the next must bear it out.
    if spell.days == 1 and spell.leaning(load, expected).sum() > -CONVINCING:
        return None, 0
    ends = (until for since, until in situation.away if since <= situation.now)
    return spell, max(ends, default=np.inf)


def _is_contradicted(search: SpellSearch, situation: Situation, since: float) -> bool:
    """Whether the last day's readings are usual. People often leave later than they said."""
    today, eve = situation.today, situation.table.rows[-1:]
    if situation.now < since + 1.5 * DAY or not eve or eve[0].day != today - 1:
        return False
    leaning = np.concatenate(
        [
            search.when_away(profile := search.profile(day)).leaning(load, profile)
            for day, load in ((today - 1, eve[0].hourly), (today, _hours_so_far(situation)))
        ]
    )
    starts = situation.times[0] + HOUR * np.arange(-HOURS, HOURS)
    return bool(leaning[starts >= situation.now - DAY].sum() > CONVINCING)


def _hours_so_far(situation: Situation) -> FloatArray:
    today = situation.measured[situation.targets[0].span]
    return regrouped(today, even_overlaps(len(today), HOURS))


def _temperature(past: PastDay) -> float:
    return float(known_mean(past.record.forecast.get("temp_air", np.empty(0))))
