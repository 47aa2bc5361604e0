"""What a stage is: a function that takes the forecast's table, and returns it further filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dayahead.engine.model import Model
from dayahead.facts import Issue
from dayahead.learning.learner import Learner
from dayahead.members.base import Member
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead.site import Site


@dataclass(frozen=True)
class Context:
    """What the stages read. None of them changes it.

    With `may_rest`, members with next to no weight get none. With `lean`, a member that gets none
    is not run, and seems to sit out. That changes no number of the forecast.
    """

    site: Site
    model: Model
    situation: Situation
    learner: Learner
    issues: Mapping[int, Issue]
    members: Mapping[str, Member]
    may_rest: bool = False
    lean: bool = False


def _unset() -> FloatArray:
    return np.empty(0)


@dataclass(frozen=True)
class ForecastTable:
    """One row a target slot, in shares of capacity.

    The rows start a few hours back, since the errors there say something of the next hours.
    """

    times: IntArray
    # In days: 1 for today and tomorrow, 2 for the day after, and so on.
    lead: IntArray
    # The current slot and those after it; the slots that can have output; those with weather.
    ahead: BoolArray
    live: BoolArray
    has_weather: BoolArray
    envelope: FloatArray

    # From `members`: each one's curve, NaN where it sits out; and those that get no weight.
    curves: dict[str, FloatArray] = field(default_factory=dict)
    resting: frozenset[str] = frozenset()
    # From `weights`: a column for each member; the share of their blend that is kept, the rest
    # being the season's usual; and the blend's median before that fading.
    weights: FloatArray = field(default_factory=_unset)
    trust: FloatArray = field(default_factory=_unset)
    unfaded: FloatArray = field(default_factory=_unset)
    # From `level`: the factor, and the quantiles that it multiplies.
    level: FloatArray = field(default_factory=_unset)
    blended: FloatArray = field(default_factory=_unset)
    # The forecast so far. It has `quantiles.LEVELS` until calibration, and 1 to 99% from then on.
    quantiles: FloatArray = field(default_factory=_unset)

    @classmethod
    def of(cls, situation: Situation) -> Self:
        rows = situation.wanted
        return cls(
            times=situation.times[rows],
            lead=situation.lead_days[rows],
            ahead=situation.ahead[rows],
            live=situation.clear[rows] > 0,
            has_weather=situation.has_weather[rows],
            envelope=situation.envelope[rows],
        )

    @property
    def sat_out(self) -> FloatArray:
        """The curve of a member that gives none."""
        return np.where(self.live, np.nan, 0)[:, None]

    def by_lead(self) -> dict[int, BoolArray]:
        """The rows of each lead."""
        return {lead: self.lead == lead for lead in range(1, int(self.lead[-1]) + 1)}


Stage = Callable[[ForecastTable, Context], ForecastTable]
