"""The two sides of a score, day by day: the issues, and the meter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dayahead.facts import AVAILABLE, LIMIT
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import WITHHELD
from dayahead.nomination.rule import block_means, block_starts
from dayahead.numerics.arrays import BoolArray, FloatArray, filled
from dayahead.quality.meter import at_limit
from dayahead.site import Site
from dayahead.site.nomination import DAY_AHEAD
from dayahead.slots.behind_meter import own_power

# A limit that is within this share of the one that an issue assumed was known to it.
SAME_LIMIT = 0.02


class Metered(NamedTuple):
    """Some slots as they turned out. `made_kw` has no battery or load in it, and NaN for a gap."""

    made_kw: FloatArray
    limit_kw: FloatArray
    available: FloatArray
    # A portfolio's: what its plants' own limits withheld.
    withheld_kw: FloatArray

    def export_kw(self, cap_kw: float | None) -> FloatArray:
        """What passes a standing cap went to a load on site."""
        return np.minimum(self.made_kw, np.inf if cap_kw is None else cap_kw)

    def at_limit(self, capacity_kw: float | None) -> BoolArray:
        size_kw = capacity_kw or 1
        return at_limit(self.made_kw / size_kw, self.limit_kw / size_kw, np.inf)


@dataclass(frozen=True)
class Ledger:
    """`issues` gives a delivery day's issues in order, and `means` its slots of each series."""

    site: Site
    issues: Callable[[int], Sequence[Nomination]]
    means: Callable[[int], Mapping[str, FloatArray]]

    def day_ahead(self, day: int) -> Nomination | None:
        """In its last revision."""
        found = [each for each in self.issues(day) if each.gate == DAY_AHEAD and not each.void]
        return found[-1] if found else None

    def metered(self, day: int, like: Nomination | None = None) -> Metered:
        """The meter includes what it did at the day's last issue, or else at the issue `like`."""
        means, count = self.means(day), len(self.site.timeline.slots(day))
        absent, issues = np.full(count, np.nan), self.issues(day) or ([like] if like else [])
        return Metered(
            own_power(self.site, means, count, issues[-1].includes if issues else None),
            filled(means.get(LIMIT, absent), np.inf),
            filled(means.get(AVAILABLE, absent), 1),
            filled(means.get(WITHHELD, absent), 0),
        )

    def places(self, issue: Nomination) -> slice:
        """Where an issue's slots lie among those of its day."""
        first = (issue.start - self.site.timeline.day_start(issue.day)) // issue.step
        return slice(first, first + len(issue.nomination_kw))

    def metered_under(self, issue: Nomination) -> Metered:
        places = self.places(issue)
        return Metered._make(each[places] for each in self.metered(issue.day))

    def curtailed(self, issue: Nomination, metered: Metered) -> BoolArray:
        """The blocks in which the plant stood at a limit that the issue had no notice of."""
        unforeseen = metered.limit_kw < (1 - SAME_LIMIT) * issue.limit_kw
        held = metered.at_limit(issue.capacity_kw) & unforeseen
        if issue.plants:
            held |= metered.withheld_kw > (1 + SAME_LIMIT) * issue.withheld_kw
        blocks = block_starts(issue.times, self.site.timeline, issue.block)
        return block_means((held & (issue.high_kw > 0)).astype(float), blocks) > 0
