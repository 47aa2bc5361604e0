"""Decide which inputs sit out, and which come back."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.facts.inputs import Input, InputFault
from dayahead.numerics.arrays import FloatArray
from dayahead.quality.weather import possible_range
from dayahead.vetting.causes import best_undone, cause_of_value, undone
from dayahead.vetting.checks import SUSPICIOUS, Check
from dayahead.vetting.peers import Panel
from dayahead.vetting.sheet import Faults, Sheet
from dayahead.vetting.track import FEWEST_HOURS, is_repeat, is_still

# The mean strain that puts an input out when it has lasted for one day, for two, and so on. Each
# of those days must have at least half of it.
LASTING_STRAINS = (1.0, 0.75, 0.65, 0.55, 0.5)
# Until its day is over, an input that is out must fit this much better as it is than undone.
BETTER_FIT = 0.02
# An input shares the fault of another in its feed if undoing that takes away this much misfit.
SHARED_FIT = 0.15
# A series beside the meter has stopped after so many hours of high sun without it, if it had those
# hours on so many days, and on this share of its days.
SILENT_HOURS, FEWEST_HEARD, HEARD_SHARE = 2, 3, 0.8
_FROZEN = ("still", "repeats", "flag")


def judged(panel: Panel, lately: Sequence[Sheet], days: Sequence[Sheet]) -> list[Faults]:
    """The faults of each of these consecutive `days`, which follow the finished ones of `lately`.

    A fault that shows only with a later day is also that of the earlier ones since it began.
    """
    sheets = [*lately]
    for sheet in days:
        sheets.append(replace(sheet, faults=_Hearing(panel, sheets, sheet).faults()))
    last = sheets[-1].faults
    return [
        {of: fault for of, fault in last.items() if fault.since <= sheet.day} | sheet.faults
        for sheet in sheets[len(lately) :]
    ]


class _Hearing:
    """One day's inputs before the panel."""

    def __init__(self, panel: Panel, before: Sequence[Sheet], sheet: Sheet) -> None:
        self._panel, self._sheet = panel, sheet
        self._sheets = {each.day: each for each in before}
        self._earlier = eve.faults if (eve := self._sheets.get(sheet.day - 1)) else {}
        self._out: Faults = {}

    def faults(self) -> Faults:
        sheet, out = self._sheet, self._out
        out |= self._silent()
        # What an input shows by itself comes first, so that it misleads nobody as a peer.
        for of in self._in():
            if found := self._failed(of, self._own_checks(of)):
                out[of] = self._diagnosed(of, *found)
        for of in self._in():
            if of in self._earlier and self._goes_on(self._earlier[of]):
                out[of] = self._carried(self._earlier[of])
        self._spread()
        while failed := {
            of: found
            for of in self._in()
            if (found := self._failed(of, self._panel.among_peers(of, out)))
        }:
            worst = max(failed, key=lambda of: self._misfit(of, sheet.profiles[of]))
            out[worst] = self._diagnosed(worst, *failed[worst])
            self._spread()
        named = {of for of, fault in out.items() if fault.cause != "stopped"}
        return out | {of: self._impossible(of) for of in sheet.impossible if of not in named}

    def _in(self) -> list[Input]:
        return [of for of in self._sheet.profiles if of not in self._out]

    def _own_checks(self, of: Input) -> dict[str, Check]:
        checks = self._panel[of]
        # The balance judges these. A load may do anything, so long as it is measured right.
        if of in self._panel.included and checks.physics.has_nights:
            return {}

        def repeats(profile: FloatArray, sheet: Sheet) -> float:
            eve = self._sheets.get(sheet.day - 1)
            if not (eve and checks.repeats(profile, eve.profile(of))):
                return 0.0
            # One minor variable of a coarse feed may do so by chance.
            feed = (each for each in sheet.profiles if each.feed == of.feed and each != of)
            others = (self._panel[e].repeats(sheet.profiles[e], eve.profile(e)) for e in feed)
            return 1.0 if checks.tells_of_output or any(others) else SUSPICIOUS

        def unlike_meter(profile: FloatArray, sheet: Sheet) -> float:
            """Unusual, while the plant is not. Tomorrow is held against today's readings."""
            if not abs(departure := checks.departure(profile, sheet)) >= LASTING_STRAINS[-1] / 2:
                return 0.0
            gap, eve = checks.gap(profile, sheet), self._sheets.get(sheet.day - 1)
            if math.isnan(gap) and eve and sheet is self._sheet:
                gap = checks.gap(eve.profile(of), eve)
            if not gap * departure > 0:
                return 0.0
            strain = math.copysign(min(abs(gap), abs(departure), SUSPICIOUS), gap)
            return strain / (2 if gap < 0 and self._panel.is_overcast(of, profile, sheet) else 1)

        own = checks.own | {"repeats": repeats}
        return own | {"meter": unlike_meter} if checks.tells_of_output else own

    def _failed(self, of: Input, checks: dict[str, Check]) -> tuple[str, int] | None:
        """The first check that the input fails, and the day from which it has."""
        for name, check in checks.items():
            strains: list[float] = []
            for ago, needed in enumerate(LASTING_STRAINS):
                sheet = self._sheets.get(self._sheet.day - ago) if ago else self._sheet
                if sheet is None or of not in sheet.profiles:
                    break
                strains.append(check(sheet.profiles[of], sheet))
                signed = [math.copysign(1, strains[0]) * strain for strain in strains]
                if not signed[-1] >= LASTING_STRAINS[-1] / 2:
                    break
                if sum(signed) >= needed * len(signed) and min(signed) >= needed / 2:
                    return name, sheet.day
        return None

    def _misfit(self, of: Input, profile: FloatArray) -> float:
        """The sum of the squared strains, with those that alone are only weather."""
        checks = self._panel[of]
        every = (
            *(check for name, check in checks.own.items() if name != "still"),
            *self._panel.among_peers(of, self._out).values(),
            checks.gap,
        )
        strains = [check(profile, self._sheet) for check in every]
        strains.append(checks.departure(profile, self._sheet) / 2)
        low, high = possible_range(of.key.variable)
        return float(np.nansum(np.square(strains)) + ((profile < low) | (profile > high)).sum())

    def _misfit_without(self, fault: InputFault) -> float:
        return self._misfit(fault.input, undone(fault, self._sheet.profiles[fault.input]))

    def _goes_on(self, fault: InputFault) -> bool:
        """Whether an input that was out stays out, though it fails no check of its own."""
        if fault.shown_by in ("feed", "silence", "range"):
            return False
        if fault.cause == "frozen":
            return self._stands_still(fault.input)
        as_it_is = self._misfit(fault.input, self._sheet.profiles[fault.input])
        if fault.cause == "unknown":
            return as_it_is > LASTING_STRAINS[-1] ** 2
        # With no past left, there is nothing to come back to.
        if not self._panel[fault.input].is_known:
            return self._misfit_without(fault) < as_it_is - SHARED_FIT
        doubt = -BETTER_FIT / 10 if self._sheet.is_finished else BETTER_FIT
        return self._misfit_without(fault) < as_it_is + doubt

    def _carried(self, fault: InputFault) -> InputFault:
        """A fault's first day may have been half sound, which hides its cause."""
        if fault.cause == "frozen" or self._misfit_without(fault) < 1:
            return fault
        return self._diagnosed(fault.input, fault.shown_by, fault.since)

    def _stands_still(self, of: Input) -> bool:
        """Whether what has come of the day is as on the day before."""
        if (eve := self._sheets.get(self._sheet.day - 1)) is None:
            return False
        profile, before = self._sheet.profiles[of], eve.profile(of)
        both = np.isfinite(profile + before)
        same = both.any() and np.allclose(profile[both], before[both])
        return bool(same or is_repeat(profile, before))

    def _spread(self) -> None:
        """Put out the inputs that share the fault of another in their feed."""
        for fault in {(f.input.feed, *f[3:]): f for f in self._out.values()}.values():
            rest = [of for of in self._in() if of.feed == fault.input.feed]
            self._out |= {of: fault._replace(input=of) for of in rest if self._shares(fault, of)}
            rest = [of for of in rest if of not in self._out]
            if fault.cause == "clock" and self._whole_feed_is_late(fault.input, rest):
                self._out |= {of: fault._replace(input=of, shown_by="feed") for of in rest}

    def _whole_feed_is_late(self, leader: Input, rest: list[Input]) -> bool:
        """Whether the driver or several inputs show a wrong clock, and none the right one."""
        late = [f for of, f in self._out.items() if of.feed == leader.feed and f.cause == "clock"]
        shown = len(late) > 1 or self._panel[leader].tells_of_output
        return shown and not any(self._panel.is_on_time(of, self._sheet) for of in rest)

    def _shares(self, fault: InputFault, of: Input) -> bool:
        profile, checks = self._sheet.profiles[of], self._panel[of]
        if fault.cause == "frozen":
            varied = checks.is_known and not checks.was_ever_still
            return self._stands_still(of) and (varied or not is_still(profile))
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
        if check in _FROZEN or (is_still(profile, FEWEST_HOURS) and check != "fraction"):
            return fault._replace(cause="frozen")
        enough = min(self._misfit(of, profile) / 2, 1)
        if (earlier := self._earlier.get(of)) and self._misfit_without(earlier) < enough:
            return earlier
        best, misfit = best_undone(fault, self._panel[of].nature, self._misfit_without)
        return best if misfit < enough + SHARED_FIT else fault

    def _impossible(self, of: Input) -> InputFault:
        fault, checks = self._new_fault(of, "range", self._sheet.day), self._panel[of]
        possible = (0, checks.nature.whole * 1.1) if checks.nature.whole else checks.possible
        return cause_of_value(fault, checks.nature, self._sheet.impossible[of], *possible)

    def _silent(self) -> Faults:
        """The measured inputs that say nothing: those beside the meter may have stopped."""
        sheet, silent = self._sheet, {}
        read = np.flatnonzero(sheet.high & np.isfinite(sheet.read))[-SILENT_HOURS:]
        for of, fault in self._earlier.items():
            waits = of.role in ("observed", "beside") and not sheet.is_finished
            if of not in sheet.profiles and (waits or fault.cause == "stopped"):
                silent[of] = fault
        for of in self._panel.beside if len(read) == SILENT_HOURS else ():
            if of not in silent and np.isnan(sheet.profile(of)[read[0] :]).all():
                checks = self._panel[of]
                heard = np.isfinite(checks.rows[:, read]).all(axis=1).sum()
                if heard >= max(FEWEST_HEARD, HEARD_SHARE * checks.days):
                    silent[of] = self._new_fault(of, "silence", sheet.day)._replace(cause="stopped")
        return silent
