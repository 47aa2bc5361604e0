"""What the weather feeds and the providers say as of a moment, and what of it is sound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts.inputs import Input, Role
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead.slots.providers import ProviderBook
from dayahead.slots.runs import RunBook
from dayahead.slots.weather import Weather
from dayahead.vetting.sheet import Faults

# In the search for an input's last sound run, each try goes back at least this far.
STEP_BACK = 6 * HOUR


@dataclass(frozen=True)
class Forecasts:
    """Each input's values on some slots, and the issues of the runs that gave them."""

    runs: RunBook
    providers: ProviderBook
    moment: float
    slots: IntArray
    columns: dict[Input, FloatArray]
    issues: dict[Input, list[tuple[int, BoolArray]]]

    @classmethod
    def as_of(
        cls,
        runs: RunBook,
        providers: ProviderBook,
        moment: float,
        slots: IntArray,
        before: Mapping[Input, float] | None = None,
    ) -> Self:
        """`before` chooses inputs, and takes each from the runs issued before some time."""
        found = cls(runs, providers, moment, slots, {}, {})
        for role, book in found._books:
            named, issues = book.with_issues(moment, slots, _cutoffs(before, role))
            for name, values in named.items():
                found.columns[of := Input(role, name)], found.issues[of] = values, issues[name]
        return found

    @property
    def _books(self) -> list[tuple[Role, RunBook | ProviderBook]]:
        return [("forecast", self.runs), ("provider", self.providers)]

    @property
    def impossible(self) -> dict[Input, float]:
        """The inputs whose newest run was refused, each with a typical value."""
        return {
            Input(role, name): value
            for role, book in self._books
            for name, value in book.impossible(self.moment).items()
        }

    def named(self, role: Role) -> Weather:
        return {of.name: values for of, values in self.columns.items() if of.role == role}

    def issued(self, of: Input) -> FloatArray:
        """When each slot's value was issued."""
        issued = np.full(len(self.slots), np.nan)
        for stamp, slots in self.issues[of]:
            issued[slots] = stamp
        return issued + 0 * self.columns[of]

    def shares_a_run(self, of: Input, today: FloatArray) -> bool:
        """Whether any of these values of the first day came from a run that goes on after it."""
        same = (today == self.columns[of][: len(today)]) & (today != 0)
        runs = (slots for _, slots in self.issues[of] if slots[len(today) :].any())
        return any((slots[: len(today)] & same).any() for slots in runs)

    def sound(
        self, today: slice, judge: Callable[[Self], list[Faults]], faults: list[Faults]
    ) -> Self:
        """Without what has these `faults`, today's and tomorrow's.

        An input that fails for tomorrow goes back to its last sound runs, as if it had stopped.
        """
        found, before = self, dict[Input, float]()
        # An older run may reach only a little way into tomorrow, so it must pass for today too.
        while failed := [
            of
            for of in found.columns
            if _sits_out(faults[1], of) or (of in before and _sits_out(faults[0], of))
        ]:
            for of in failed:
                latest = np.fmax.reduce(found.issued(of), initial=0)
                before[of] = min(latest, before.get(of, np.inf) - STEP_BACK)
            older = self.as_of(self.runs, self.providers, self.moment, self.slots, before)
            both = self.columns | older.columns
            kept = {of: v for of, v in both.items() if of in older.columns or of not in before}
            found = replace(self, columns=kept, issues=self.issues | older.issues)
            faults = judge(found)
        columns = dict(found.columns)
        for of in (of for of in found.columns if _sits_out(faults[0], of)):
            columns[of] = np.concatenate([columns[of][today] * np.nan, columns[of][today.stop :]])
        return replace(found, columns={of: v for of, v in columns.items() if np.isfinite(v).any()})


def _cutoffs(before: Mapping[Input, float] | None, role: Role) -> dict[str, float] | None:
    return None if before is None else {of.name: at for of, at in before.items() if of.role == role}


def _sits_out(faults: Faults, of: Input) -> bool:
    """Impossible values were left out as they came, so what there is of such an input is older."""
    return (fault := faults.get(of.judged_as)) is not None and not fault.is_impossible
