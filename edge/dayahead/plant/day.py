"""One day's readings, held against the plant's state: what was in service, and under what limit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.facts import AVAILABLE, LIMIT, METER, Period
from dayahead.facts.plant import Findings, Stop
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
    step: int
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
    # The slots whose readings contradict the calendars, by the variable and any metered part.
    contradicted: dict[tuple[str, str], BoolArray] = field(default_factory=dict)
    # Where each part shows its size; and the hours in which each keeps up.
    sound: BoolArray | None = None
    habits: Habits = field(default_factory=dict)


class Reckoning:
    """The steps from what was read and told of a day, by `now`, to its `PlantDay`.

    `table` has a row of readings for each part in `sizes`. Without `habits`, those sizes are a
    guess, and nothing is made of them.
    """

    def __init__(
        self,
        site: Site,
        frame: DayFrame,
        now: float,
        means: Weather,
        sizes: Sizes,
        table: FloatArray,
        habits: Habits | None,
    ) -> None:
        self._site, self._frame, self._step, self._now = site, frame, frame.step, now
        self._means, self._sizes, self._table, self._is_sized = (
            means,
            sizes,
            table,
            habits is not None,
        )
        self._ended, self._shares = frame.slots + frame.step <= now, np.array([[*sizes.values()]]).T
        self._read_kw = np.where(np.isfinite(table).any(axis=0), np.nansum(table, axis=0), np.nan)
        self._as_read = means | {METER: self._read_kw}
        self._own_kw = own_power(site, self._as_read, len(frame.slots))
        self._contradicted: dict[tuple[str, str], BoolArray] = {}
        self._siblings = None
        # A load's phases, or sums with a battery, may well read nothing.
        judged = site.site.kind != "load" and not site.meter.includes
        if habits is not None and len(sizes) > 1 and judged:
            yields = table / np.where(self._shares > 1e-3, self._shares * frame.capacity_kw, np.nan)
            self._siblings = Siblings(sizes, yields, frame.slots, frame.clear, habits)

    def day(self, periods: list[Period], settings: Sequence[Setting]) -> PlantDay:
        course, (limit, availability) = Course(periods, self._frame.slots, self._step), settings
        limit_kw, losses = self._limit_kw(course, limit), self._losses(course, availability)
        available, capacity_kw = (
            np.where(self._ended, losses.available, np.nan),
            self._frame.capacity_kw,
        )
        means = {
            METER: self._delivered_kw(losses) if self._is_sized else self._read_kw,
            LIMIT: np.where(self._ended & (limit_kw < np.inf), limit_kw, np.nan),
            AVAILABLE: available,
        }
        limited = at_limit(self._own_kw / capacity_kw, limit_kw / capacity_kw, np.inf)
        held = limited | throttled(self._site, self._as_read, self._own_kw)
        # A standing cap is kept by turning all parts down, and not by switching one off.
        stops = self._stops(losses, limited if self._site.site.export_limit_kw else held)
        disproofs = tuple(found for each in settings if (found := each.disproof(self._now)))
        sound = np.isfinite(self._table) & (self._out(losses) == 0) & ~held
        siblings = self._siblings
        return PlantDay(
            self._means | means,
            Findings(stops, disproofs, bool((available < 1).any())),
            self._sizes,
            settings,
            {what: slots for what, slots in self._contradicted.items() if slots.any()},
            sound & ~siblings.suspect if siblings else sound,
            siblings.habits(sound) if siblings else {},
        )

    def _limit_kw(self, course: Course, live: Setting) -> FloatArray:
        """Each slot's tightest limit, of those that the readings leave standing."""
        # A limit may be on the plant or on its export, so both must pass it.
        kw = np.fmin(self._own_kw, exported(self._site, self._as_read, self._own_kw))

        def passed(limit_kw: FloatArray) -> BoolArray:
            over = kw > OVER_LIMIT * limit_kw + SLACK * self._frame.capacity_kw
            return lasting(over, max(OVER_LIMIT_FOR // self._step, 2))

        pieces, values = live.course()
        live.contradict(passed(pieces.most(values)), self._now)
        pieces, values = live.course()
        planned = course.pieces.least(course.binding_kw), course.pieces.most(course.limit_kw)
        self._contradicted[LIMIT, ""] = wrong = passed(planned[1])
        tightest = np.minimum(pieces.least(values), np.where(wrong, np.inf, planned[0]))
        # Where a limit held for some of a slot, or of the plant, the reading is itself the bound.
        partly = tightest < np.minimum(pieces.most(values), planned[1])
        return np.where(partly, np.fmax(tightest, self._own_kw), tightest)

    def _losses(self, course: Course, live: Setting) -> Losses:
        """What is said to be out and the readings leave standing, and what they show themselves."""
        located = self._still_out(
            {p: course.pieces.mean(v) for p, v in course.losses.located.items()}
        )
        lost = (
            self._siblings.lost(self._frame.findings.stops) if self._siblings else 0 * self._shares
        )
        stopped = {
            p: row for p, row in zip(self._sizes, lost * self._shares, strict=True) if row.any()
        }
        # A part that gives nothing bears out a loss, however well the others do.
        missing = (self._shares * np.maximum(lost, np.isnan(self._table))).sum(axis=0)
        pieces, values = live.course()
        live.contradict(self._beyond(pieces.most(values), missing), self._now)
        pieces, values = live.course()
        unlocated = course.losses.unlocated
        wrong = self._beyond(course.pieces.most(1 - unlocated), missing)
        self._contradicted[AVAILABLE, ""] = wrong
        return Losses(
            located, stopped, course.pieces.mean(unlocated) * ~wrong, pieces.mean(1 - values)
        )

    def _beyond(self, available: FloatArray, missing: FloatArray) -> BoolArray:
        """Where the readings are more than the share in service could give."""
        if not (out := self._ended & (available < 1) & (available + missing < 1 - EXPLAINED)).any():
            return out
        best_kw = self._frame.best_kw()
        most_kw = OVER_BEST * np.maximum(available, 0) * best_kw + SLACK * self._frame.capacity_kw
        over = out & (self._own_kw > most_kw) & (best_kw >= HIGH_BEST * best_kw.max())
        return lasting(over, max(OVER_BEST_FOR // self._step, 2))

    def _still_out(self, located: dict[str, FloatArray]) -> dict[str, FloatArray]:
        """The declared losses of metered parts, but for the slots in which those kept up."""
        if (siblings := self._siblings) is None:
            return located
        declared = ratio(self._rows(located), self._shares)
        works = siblings.telling & (declared > 0) & (siblings.ratio > 1 - declared + OVER_DECLARED)
        found = {part: row for part, row in zip(self._sizes, works, strict=True) if part in located}
        for part, row in found.items():
            self._contradicted[AVAILABLE, part] = lasting(row, max(HOUR // self._step, 1))
        return {part: located[part] * ~row for part, row in found.items()}

    def _stops(self, losses: Losses, held: BoolArray) -> tuple[Stop, ...]:
        if self._siblings is None:
            return ()
        planned = losses._replace(live=0 * losses.live).told
        by_plan, by_topic = (
            ((told > 0) & (losses.in_parts <= told + EXPLAINED))[self._ended]
            for told in (planned, losses.live)
        )
        by_name = (self._rows(losses.located) > self._shares / 2)[:, self._ended]
        return self._siblings.stops(self._frame.findings.stops, by_name | by_plan, by_topic, held)

    def _delivered_kw(self, losses: Losses) -> FloatArray:
        """The sum, with the others standing in for a part that is silent and in service."""
        silent = ((self._shares - self._out(losses)) * np.isnan(self._table)).sum(axis=0)
        # A loss that names no part is taken to be that of a silent one.
        available = losses.available
        unheard = np.maximum(silent - (1 - available - losses.in_parts), 0)
        heard = np.where(unheard > 1e-9, 1 - unheard / np.maximum(available, 1e-9), 1)
        return self._read_kw / np.where(heard > LEAST_REPORTING, heard, np.nan)

    def _out(self, losses: Losses) -> FloatArray:
        return np.maximum(self._rows(losses.located), self._rows(losses.stopped))

    def _rows(self, by_part: Mapping[str, FloatArray]) -> FloatArray:
        return np.array([by_part.get(part, np.zeros(len(self._ended))) for part in self._sizes])
