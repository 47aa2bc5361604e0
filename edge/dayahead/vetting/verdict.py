"""Decide which inputs sit out, and which come back."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.facts.inputs import Input, InputFault
from dayahead.numerics.arrays import FloatArray
from dayahead.vetting.causes import best_undone, cause_of_value, undone
from dayahead.vetting.checks import Check
from dayahead.vetting.past import FEWEST_HOURS, is_repeat, is_still
from dayahead.vetting.peers import BORNE_OUT, Panel
from dayahead.vetting.relations import among_peers, by_itself
from dayahead.vetting.sheet import Faults, Sheet

# The mean strain that puts an input out when it has lasted for one day, for two, and so on. Each
# of those days must have at least half of it.
LASTING_STRAINS = (1.0, 0.75, 0.65, 0.55, 0.5)
# Until its day is over, an input that is out must fit this much better as it is than undone.
BETTER_FIT = 0.25
# After that, this much tells either way. A clear day, say, tells nothing of cloud cover's scale,
# and after so many such days the input is given another chance.
TELLING_FIT, MOST_QUIET_DAYS = 0.02, 4
# An input shares the fault of another in its feed if undoing that takes away this much misfit.
SHARED_FIT = 0.15
# A series beside the meter has stopped after so many hours of high sun without it, if it had those
# hours on so many days, and on this share of its days.
SILENT_HOURS, FEWEST_HEARD, HEARD_SHARE = 2, 3, 0.8
_FROZEN = ("still", "repeats", "flag")
# A share in the wrong unit may well rest at one value too.
_OF_SHARES = ("fraction", "bounds", "rain")


def judged(panel: Panel, lately: Sequence[Sheet], days: Sequence[Sheet]) -> list[Faults]:
    """The faults of each of these consecutive `days`, which follow the finished ones of `lately`.

    A fault that shows only with a later day is also that of the earlier ones since it began.
    """
    eve, found = None, []
    for sheet in (*lately, *days):
        eve = replace(sheet, eve=eve if eve and eve.day == sheet.day - 1 else None)
        if sheet.day >= days[0].day:
            found.append(_Hearing(panel, eve).faults())
            eve = replace(eve, faults=found[-1])
    return [
        {of: fault for of, fault in found[-1].items() if fault.since <= sheet.day} | faults
        for sheet, faults in zip(days, found, strict=True)
    ]


class _Hearing:
    """One day's inputs before the panel."""

    def __init__(self, panel: Panel, sheet: Sheet) -> None:
        self._panel, self._sheet = panel, sheet
        self._earlier = sheet.eve.faults if sheet.eve else {}
        self._out = dict(sheet.faults)

    def faults(self) -> Faults:
        sheet, out = self._sheet, self._out
        out |= self._silent()
        # What an input shows by itself comes first, so that it misleads nobody as a peer.
        failed = {of: f for of in self._in() if (f := self._failed(of, by_itself(self._panel, of)))}
        out |= {of: self._new_fault(of, *found) for of, found in failed.items()}
        out |= {of: self._diagnosed(of, *found) for of, found in failed.items()}
        for of in self._in():
            if of in self._earlier and (fault := self._lasting(self._earlier[of])):
                out[of] = fault
        self._spread()
        while failed := {
            of: found
            for of in self._in()
            if (found := self._failed(of, among_peers(self._panel, of, out)))
        }:
            worst = max(failed, key=lambda of: self._misfit(of, sheet.profiles[of]))
            out[worst] = self._diagnosed(worst, *failed[worst])
            self._spread()
        named = {of for of, fault in out.items() if fault.cause != "stopped"}
        return out | {of: self._impossible(of) for of in sheet.impossible if of not in named}

    def _in(self) -> list[Input]:
        return [of for of in self._sheet.profiles if of not in self._out]

    def _failed(self, of: Input, checks: dict[str, Check]) -> tuple[str, int] | None:
        """The first check that the input fails, and the day from which it has."""
        for name, check in checks.items():
            sheet, strains = self._sheet, []
            for needed in LASTING_STRAINS:
                strains.append(check(sheet.profiles[of], sheet))
                signed = [math.copysign(1, strains[0]) * strain for strain in strains]
                if not signed[-1] >= LASTING_STRAINS[-1] / 2:
                    break
                if sum(signed) >= needed * len(signed) and min(signed) >= needed / 2:
                    return name, sheet.day
                # A day with a known fault is no evidence against the next.
                if not sheet.eve or of not in sheet.eve.profiles or of in sheet.eve.faults:
                    break
                sheet = sheet.eve
        return None

    def _misfit(self, of: Input, profile: FloatArray) -> float:
        """The sum of the squared strains, with those that alone are only weather."""
        checks, sheet = self._panel[of], self._sheet
        every = checks.own | among_peers(self._panel, of, self._out.keys() - {of})
        # These don't tell one cause from another.
        strains = [
            check(profile, sheet) for n, check in every.items() if n not in ("still", "cycle")
        ]
        strains += [checks.gap(profile, sheet), checks.departure(profile, sheet) / 2]
        strains += [math.sqrt(abs(1 - checks.matches(profile)[0]))] if checks.has_cycle else []
        low, high = checks.possible
        return float(np.nansum(np.square(strains)) + ((profile < low) | (profile > high)).sum())

    def _misfit_without(self, fault: InputFault) -> float:
        return self._misfit(fault.input, undone(fault, self._sheet.profiles[fault.input]))

    def _lasting(self, fault: InputFault) -> InputFault | None:
        """Yesterday's fault, if it goes on though the input fails no check of its own."""
        if fault.shown_by in ("feed", "silence", "range") or self._is_disproved(fault):
            return None
        if fault.cause == "frozen":
            return fault if self._stands_still(fault.input) else None
        as_it_is = self._misfit(fault.input, self._sheet.profiles[fault.input])
        if (without := self._misfit_without(fault)) >= 1 and as_it_is >= 1:
            # The fault's first day may have been half sound, which hides its cause.
            return self._diagnosed(fault.input, fault.shown_by, fault.since)
        if fault.cause == "unknown":
            return fault if as_it_is > BETTER_FIT else None
        if as_it_is > without + TELLING_FIT:
            return fault._replace(quiet_days=0)
        if not self._sheet.is_finished:
            return fault if without < as_it_is + BETTER_FIT else None
        patient = fault.cause != "clock" and fault.quiet_days < MOST_QUIET_DAYS
        quiet = patient and without < as_it_is + TELLING_FIT
        return fault._replace(quiet_days=fault.quiet_days + 1) if quiet else None

    def _is_disproved(self, fault: InputFault) -> bool:
        """Whether a whole day's readings speak against the check that put the input out."""
        of, sheet = fault.input, self._sheet
        if not sheet.is_finished:
            return False
        if fault.shown_by == "meter":
            return abs(self._panel[of].gap(sheet.profiles[of], sheet)) < BORNE_OUT
        # The limit on export may have been lifted, and the series with it.
        gone = fault.cause == "stopped" and not self._panel[of].is_known
        return (gone or fault.shown_by == "flag") and sheet.runs_free

    def _stands_still(self, of: Input) -> bool:
        """Whether what has come of the day is as on the day before."""
        if self._sheet.eve is None:
            return False
        profile, before = self._sheet.profiles[of], self._sheet.eve.profile(of)
        both = np.isfinite(profile + before)
        same = both.any() and np.allclose(profile[both], before[both])
        return bool(same or is_repeat(profile, before))

    def _spread(self) -> None:
        """Put out the inputs that share the fault of another in their feed, for as long as that."""
        leaders = {(f.input.feed, f.error): f for f in self._out.values() if f.shown_by != "feed"}
        for fault in leaders.values():
            rest = [of for of in self._in() if of.feed == fault.input.feed]
            sharing = [of for of in rest if self._shares(fault, of)]
            if fault.cause == "clock" and self._whole_feed_is_late(fault.input, rest, sharing):
                sharing = rest
            self._out |= {of: fault._replace(input=of, shown_by="feed") for of in sharing}

    def _whole_feed_is_late(self, leader: Input, rest: list[Input], sharing: list[Input]) -> bool:
        """Whether the driver or several inputs show a wrong clock, and none the right one."""
        late = [of for of, f in self._out.items() if of.feed == leader.feed and f.cause == "clock"]
        shown = len(late + sharing) > 1 or self._panel[leader].tells_of_output
        others = (self._panel[of] for of in rest if of not in sharing)
        return shown and not any(checks.is_on_time(self._sheet) for checks in others)

    def _shares(self, fault: InputFault, of: Input) -> bool:
        profile, checks = self._sheet.profiles[of], self._panel[of]
        if fault.cause == "frozen":
            varied = checks.is_known and not checks.was_ever_still
            return self._stands_still(of) and (varied or not is_still(profile, FEWEST_HOURS))
        if fault.cause != "clock" and checks.nature != self._panel[fault.input].nature:
            return False
        shared = self._misfit_without(fault._replace(input=of))
        return shared < self._misfit(of, profile) - SHARED_FIT

    def _new_fault(self, of: Input, check: str, since: int) -> InputFault:
        if earlier := self._earlier.get(of):
            return InputFault(of, min(earlier.since, since), earlier.seen, "unknown", check)
        return InputFault(of, since, self._sheet.day, "unknown", check)

    def _diagnosed(self, of: Input, check: str, since: int) -> InputFault:
        """The fault whose undoing fits best. Yesterday's stands while it still explains the day."""
        profile, fault = self._sheet.profiles[of], self._new_fault(of, check, since)
        enough = min(self._misfit(of, profile) / 2, 1)
        if (earlier := self._earlier.get(of)) and self._misfit_without(earlier) < enough:
            return earlier._replace(quiet_days=0)
        if check in _FROZEN or (is_still(profile, FEWEST_HOURS) and check not in _OF_SHARES):
            return fault._replace(cause="frozen")
        best, misfit = best_undone(fault, self._panel[of].nature, self._misfit_without)
        return best if misfit < enough + SHARED_FIT else fault

    def _impossible(self, of: Input) -> InputFault:
        fault, checks = self._new_fault(of, "range", self._sheet.day), self._panel[of]
        return cause_of_value(fault, checks.nature, self._sheet.impossible[of], *checks.possible)

    def _silent(self) -> Faults:
        """The measured inputs that say nothing: those beside the meter may have stopped."""
        sheet, silent = self._sheet, {}
        read = np.flatnonzero(sheet.high & np.isfinite(sheet.read))[-SILENT_HOURS:]
        for of, fault in self._earlier.items():
            waits = of.role in ("observed", "beside") and not sheet.is_finished
            stopped = fault.cause == "stopped" and not self._is_disproved(fault)
            if of not in sheet.profiles and (waits or stopped):
                silent[of] = fault
        for of in self._panel.past.profiles if len(read) == SILENT_HOURS else ():
            # Those that the meter includes have an alarm of their own when they fall silent.
            watched = of.role == "beside" and of not in self._panel.included and of not in silent
            if watched and np.isnan(sheet.profile(of)[read[0] :]).all():
                checks = self._panel[of]
                heard = np.isfinite(checks.rows[:, read]).all(axis=1).sum()
                if heard >= max(FEWEST_HEARD, HEARD_SHARE * checks.days):
                    silent[of] = self._new_fault(of, "silence", sheet.day)._replace(cause="stopped")
        return silent
