"""One day's readings, held against the plant's state: what was in service, and under what limit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.facts import AVAILABLE, LIMIT, METER, Period
from dayahead.facts.plant import Findings
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, ratio
from dayahead.plant.course import Course, Losses
from dayahead.plant.live import Setting
from dayahead.plant.parts import Sizes
from dayahead.plant.stops import Habits, Siblings
from dayahead.quality.meter import at_limit, lasting
from dayahead.site import Site
from dayahead.slots.behind_meter import exported, own_power, throttled
from dayahead.slots.weather import Weather

# With less of what is in service than this reporting, the rest says too little about the whole.
LEAST_REPORTING = 0.499
# Readings contradict a limit if they pass it by this factor for so long, and for two slots.
OVER_LIMIT, OVER_LIMIT_FOR = 1.1, 30 * MINUTE
# The same for what is said to be in service, at its best.
OVER_BEST, OVER_BEST_FOR = 1.15, HOUR
# Both must be passed by this share of capacity too. The best counts from this share of its peak.
SLACK, HIGH_BEST = 0.02, 0.3
# A part that is declared out is not, if it makes this much more of what its siblings do.
OVER_DECLARED = 0.4
# A loss that is told of explains the parts that have stopped, give or take this share of the plant.
EXPLAINED = 0.03


class DayFrame(NamedTuple):
    """A day's slots, and what the readings in them are held against."""

    slots: IntArray
    capacity_kw: float
    # The clear sky's output as a share of capacity, where there are nights.
    clear: FloatArray | None
    # The most that the whole plant can be expected to make, in kW. Few days need it.
    best_kw: Callable[[], FloatArray]
    # Those that stood when the day before ended.
    findings: Findings


@dataclass
class PlantDay:
    """`means` has the slots of each series. The meter's is what the plant delivered.

    That over `available` is what the whole plant could have made, where no limit was reached.
    """

    means: Weather
    findings: Findings = field(default_factory=Findings)
    sizes: Sizes = field(default_factory=dict)
    settings: Sequence[Setting] = ()
    # The slots whose readings contradict the calendars: their limit, their outages, or a part's.
    contradicted: dict[str, BoolArray] = field(default_factory=dict)
    # Where each part was heard and in service; and the hours in which each keeps up.
    sound: BoolArray | None = None
    habits: Habits = field(default_factory=dict)


class Reckoning:
    """The steps from what was read and told of a day to its `PlantDay`.

    `table` has a row of readings for each part in `sizes`, and `ended` marks the slots that have.
    """

    def __init__(
        self,
        site: Site,
        frame: DayFrame,
        ended: BoolArray,
        means: Weather,
        sizes: Sizes,
        table: FloatArray,
    ) -> None:
        self._site, self._frame, self._step = site, frame, site.timeline.step
        self._ended, self._means, self._sizes, self._table = ended, means, sizes, table
        self._read_kw = np.where(np.isfinite(table).any(axis=0), np.nansum(table, axis=0), np.nan)
        self._as_read = means | {METER: self._read_kw}
        self._own_kw = own_power(site, self._as_read, len(ended))
        self._contradicted: dict[str, BoolArray] = {}

    def result(
        self, periods: list[Period], settings: Sequence[Setting], now: float, habits: Habits | None
    ) -> PlantDay:
        """Without `habits`, the parts' sizes are a guess, and nothing is made of them."""
        course, (limit, availability) = Course(periods, self._frame.slots, self._step), settings
        limit_kw, losses = self._limit_kw(course, limit), self._losses(course, availability)
        day = PlantDay(dict(self._means), sizes=self._sizes, settings=settings)
        if habits is not None and len(self._sizes) > 1:
            losses = self._with_stops(day, losses, limit_kw, habits)
        available = np.where(self._ended, losses.available, np.nan)
        day.means[METER] = self._read_kw if habits is None else self._delivered_kw(losses)
        day.means |= {LIMIT: np.where(self._ended & (limit_kw < np.inf), limit_kw, np.nan)}
        day.means |= {AVAILABLE: available}
        disproofs = tuple(found for each in settings if (found := each.disproof(now)))
        day.findings = Findings(day.findings.stops, disproofs, bool((available < 1).any()))
        day.contradicted = {name: at for name, at in self._contradicted.items() if at.any()}
        return day

    def _limit_kw(self, course: Course, live: Setting) -> FloatArray:
        """Each slot's tightest limit, of those that the readings leave standing."""
        # A limit may be on the plant or on its export, so both must pass it.
        kw = np.fmin(self._own_kw, exported(self._site, self._as_read, self._own_kw))

        def passed(limit_kw: FloatArray) -> BoolArray:
            over = kw > OVER_LIMIT * limit_kw + SLACK * self._frame.capacity_kw
            return lasting(over, max(OVER_LIMIT_FOR // self._step, 2))

        pieces, values = live.course()
        live.contradict(passed(pieces.most(values)))
        pieces, values = live.course()
        planned = course.pieces.least(course.binding_kw), course.pieces.most(course.limit_kw)
        self._contradicted[LIMIT] = wrong = passed(planned[1])
        tightest = np.minimum(pieces.least(values), np.where(wrong, np.inf, planned[0]))
        # Where a limit held for some of a slot, or of the plant, the reading is itself the bound.
        partly = tightest < np.minimum(pieces.most(values), planned[1])
        return np.where(partly, np.fmax(tightest, self._own_kw), tightest)

    def _losses(self, course: Course, live: Setting) -> Losses:
        """What calendars and the topic say was out, and the readings leave standing."""
        pieces, values = live.course()
        live.contradict(self._beyond(pieces.most(values)))
        pieces, values = live.course()
        told, mean = course.losses, course.pieces.mean
        self._contradicted[AVAILABLE] = wrong = self._beyond(course.pieces.most(1 - told.unlocated))
        located = {part: mean(lost) for part, lost in told.located.items()}
        return Losses(located, {}, mean(told.unlocated) * ~wrong, pieces.mean(1 - values))

    def _beyond(self, available: FloatArray) -> BoolArray:
        """Where the readings are more than so much of the plant can make."""
        if not (out := self._ended & (available < 1)).any():
            return out
        best_kw = self._frame.best_kw()
        most_kw = OVER_BEST * np.maximum(available, 0) * best_kw + SLACK * self._frame.capacity_kw
        over = out & (self._own_kw > most_kw) & (best_kw >= HIGH_BEST * best_kw.max())
        return lasting(over, max(OVER_BEST_FOR // self._step, 2))

    def _with_stops(
        self, day: PlantDay, losses: Losses, limit_kw: FloatArray, habits: Habits
    ) -> Losses:
        """Hold the parts against each other, and note in `day` what that shows."""
        frame, sizes = self._frame, np.array([*self._sizes.values()])[:, None]
        declared = ratio(self._rows(losses.located), sizes)
        day.sound = np.isfinite(self._table) & ~(declared > 0)
        # A load's phases, or sums with a battery, may well read nothing.
        if self._site.site.kind == "load" or self._site.meter.includes:
            return losses
        yields = self._table / np.where(sizes > 1e-3, sizes * frame.capacity_kw, np.nan)
        siblings = Siblings(self._sizes, yields, frame.slots, frame.clear, habits)
        works = siblings.telling & (declared > 0) & (siblings.ratio > 1 - declared + OVER_DECLARED)
        located = dict(losses.located)
        for part, row in zip(self._sizes, works, strict=True):
            if row.any():
                located[part] = located[part] * ~row
                self._contradicted[f"part {part}"] = lasting(row, max(HOUR // self._step, 1))
        lost = siblings.lost(frame.findings.stops)
        stopped = {p: row for p, row in zip(self._sizes, lost * sizes, strict=True) if row.any()}
        losses = losses._replace(located=located, stopped=stopped)

        explained = (losses.told > 0) & (losses.in_parts <= losses.told + EXPLAINED)
        held = throttled(self._site, self._as_read, self._own_kw)
        held |= at_limit(self._own_kw / frame.capacity_kw, limit_kw / frame.capacity_kw, np.inf)
        told = self._ended & ((declared > 0.5) | explained)
        day.findings = Findings(siblings.stops(frame.findings.stops, told, held, self._step))
        day.sound &= lost == 0
        day.habits = siblings.habits(day.sound & ~held)
        return losses

    def _delivered_kw(self, losses: Losses) -> FloatArray:
        """The sum, with the others standing in for a part that is silent and in service."""
        out = np.maximum(self._rows(losses.located), self._rows(losses.stopped))
        silent = ((np.array([*self._sizes.values()])[:, None] - out) * np.isnan(self._table)).sum(0)
        # A loss that names no part is taken to be that of a silent one.
        available = losses.available
        unheard = np.maximum(silent - (1 - available - losses.in_parts), 0)
        heard = np.where(unheard > 1e-9, 1 - unheard / np.maximum(available, 1e-9), 1)
        return self._read_kw / np.where(heard > LEAST_REPORTING, heard, np.nan)

    def _rows(self, by_part: Mapping[str, FloatArray]) -> FloatArray:
        return np.array([by_part.get(part, np.zeros(len(self._ended))) for part in self._sizes])
