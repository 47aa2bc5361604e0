"""What was declared to the grid or a trader, as it was declared."""

from typing import Any

import numpy as np
from pydantic import Field

from dayahead.facts.packing import Small
from dayahead.facts.records import Record
from dayahead.numerics.arrays import FloatArray, IntArray

# An issue that is this many seconds behind its gate is late.
GRACE_SECONDS = 60


class Nomination(Record):
    """The issue of one gate, for some or all slots of one delivery `day`. It is never replaced.

    Its `number` counts that day's issues from 1. It keeps all that its score needs, so that no
    later bundle or rule moves that score.
    """

    day: int
    number: int
    gate: str
    due: int
    issued: int
    model: str
    mode: str
    # The first slot, the length of each, and that of the blocks in which it is settled.
    start: int
    step: int
    block: int
    # The forecast's `value`, its `expected_export` with q10 and q90, and what was declared.
    value_kw: Small
    export_kw: Small
    low_kw: Small
    high_kw: Small
    nomination_kw: Small
    # What it assumed: the share in service, and the limit, which is infinite where there is none.
    available: Small
    limit_kw: Small
    has_weather: bool = True
    # A portfolio's: its plants, and what it assumed that their own limits would withhold.
    plants: tuple[str, ...] = ()
    withheld_kw: Small = Field(default_factory=lambda: np.empty(0))
    # From the site file.
    includes: tuple[str, ...] = ()
    capacity_kw: float | None = None
    export_limit_kw: float | None = None
    # The rule's keys, as in a site file.
    rule: dict[str, Any] = Field(default_factory=dict)
    # The file's name and its text. Both are empty for a site that had no `[nomination]`.
    file: str = ""
    text: str = ""
    # When the clock that made it went back. From then on it is void, and is not scored.
    voided: int | None = None

    @property
    def void(self) -> bool:
        return self.voided is not None

    @property
    def identity(self) -> tuple[int, str, int, str]:
        """What tells it from all others, even if its number had to change."""
        return self.day, self.gate, self.issued, self.file

    @property
    def times(self) -> IntArray:
        return self.start + self.step * np.arange(len(self.nomination_kw))

    @property
    def late(self) -> bool:
        return self.issued > self.due + GRACE_SECONDS

    @property
    def available_kw(self) -> FloatArray:
        """NaN for a site that has no capacity."""
        return self.available.astype(float) * (self.capacity_kw or np.nan)
