"""What became of the meter's messages lately, slot by slot."""

from collections import Counter
from typing import Any

from dayahead.basics.timeline import DAY

KEPT_SECONDS = 2 * DAY
# Fewer than this are strays, whatever their share.
FEWEST_REJECTED = 6


class MeterLog:
    """A log of the meter's messages by the slot of arrival, which stands if a data clock does."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._messages: dict[int, Counter[bool]] = {}
        self._impossible_kw: dict[int, float] = {}
        self.last_problem = ""

    def note(self, now: float | None, problem: str | None) -> None:
        if (slot := self._slot(now or 0)) not in self._messages:
            self._keep(self._messages, slot, Counter())
        self._messages[slot][problem is not None] += 1
        self.last_problem = problem or self.last_problem

    def note_impossible(self, stamp: float, value_kw: float) -> None:
        self._keep(self._impossible_kw, self._slot(stamp), value_kw)

    def rejected_share(self, now: float | None) -> float:
        """The share of the last day's messages that were rejected."""
        lately = (counts for slot, counts in self._messages.items() if slot > (now or 0) - DAY)
        total = sum(lately, Counter[bool]())
        return total[True] / total.total() if total[True] >= FEWEST_REJECTED else 0.0

    def impossible(self, now: float | None) -> dict[int, float]:
        """One reading for each slot that had any, by the slot's start."""
        oldest = (now or 0) - KEPT_SECONDS
        return {slot: kw for slot, kw in self._impossible_kw.items() if slot > oldest}

    def _slot(self, moment: float) -> int:
        return int(moment // self._step) * self._step

    def _keep(self, by_slot: dict[int, Any], slot: int, value: object) -> None:
        """Set a slot's value. The first to come goes first, so no stray stamp stays for good."""
        by_slot[slot] = value
        if len(by_slot) > KEPT_SECONDS // self._step:
            del by_slot[next(iter(by_slot))]
