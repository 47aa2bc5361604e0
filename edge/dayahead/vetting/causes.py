"""Find a fault's likely cause, by what would undo it, and say it in words."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dayahead.basics.text import and_more
from dayahead.basics.timeline import iso_day
from dayahead.facts.inputs import FaultCause, Input, InputFault
from dayahead.numerics.arrays import FloatArray
from dayahead.vetting.natures import Nature, nature_of
from dayahead.vetting.sheet import HOURS

# Misfits that are added for being a less likely cause than a known unit.
_OTHER_DOUBT, _SCALE_DOUBT = 0.05, 0.1
_FACTORS = [2 ** (half / 2) for half in range(-8, 9) if half] + [1e-3, 0.01, 100, 1e3]
# So many faults are told in full, and so many inputs named for each.
MOST_TOLD = 4
_SHOWN_BY = {
    "range": "its values are impossible",
    "still": "it holds one value all day",
    "repeats": "it repeats an earlier day",
    "dark": "it is next to nothing under a high sun",
    "sun": "it shows more than the sun can give at that hour",
    "timing": "its dawn and dusk come at the wrong hours",
    "size": "it is out of all scale with the meter",
    "fraction": "it stays between 0 and 1",
    "bounds": "it leaves the range that it has always kept to",
    "level": "it is far from its own past",
    "leap": "it leapt away from its own past within an hour",
    "cycle": "the daily highs and lows come at other hours",
    "feed": "it fails along with others of its feed",
    "meter": "it has left its own past, and the meter has not",
    "peers": "it is far from the other sources",
    "beam": "the direct and the global irradiance don't fit together",
    "cloud": "the cloud cover and the irradiance don't fit together",
    "rain": "rain falls from a sky with little cloud",
    "balance": "with it, the meter adds up to what no plant can make",
    "part": "it is more than the meter that includes it, or less than nothing",
    "flag": "it stays off on bright days",
    "silence": "the readings go on without it",
}


def undone(fault: InputFault, profile: FloatArray) -> FloatArray:
    """The profile as it would have been without the fault.

    >>> fault = InputFault(Input("forecast", "temp_air"), 0, 0, "unit", "level", 1.8, 32)
    >>> undone(fault, np.array([50.0, 68]))
    array([10., 20.])
    """
    return np.roll(profile - fault.offset, -fault.hours_late) / fault.factor


def best_undone(
    fault: InputFault, nature: Nature, misfit: Callable[[InputFault], float]
) -> tuple[InputFault, float]:
    """The cause whose undoing leaves the least misfit, and that misfit."""
    misfits = {each: misfit(each) + doubt for each, doubt in _candidates(fault, nature)}
    return min(misfits.items(), key=lambda pair: pair[1])


def cause_of_value(
    fault: InputFault, nature: Nature, value: float, low: float, high: float
) -> InputFault:
    """For an input whose typical `value` lies outside the range that is possible."""
    if value == 0:
        return fault._replace(cause="frozen", shown_by="range")
    if value < 0 and -value < high:
        return fault._replace(cause="sign", factor=-1.0)
    for unit in nature.units:
        # A value in the right unit is seldom at the very end of what is possible.
        if low + 0.03 * (high - low) < (value - unit.offset) / unit.factor <= high:
            return fault._replace(cause="unit", factor=unit.factor, offset=unit.offset)
    return fault._replace(cause="scale") if value > high else fault


def _candidates(fault: InputFault, nature: Nature) -> Iterator[tuple[InputFault, float]]:
    def changed(cause: FaultCause, factor: float, offset: float = 0.0) -> InputFault:
        return fault._replace(cause=cause, factor=factor, offset=offset)

    yield from ((changed("unit", unit.factor, unit.offset), 0) for unit in nature.units)
    yield from ((changed("sign", -1, whole), _OTHER_DOUBT) for whole in {0, nature.whole})
    # A share that was too large would have been refused as it came.
    factors = (factor for factor in _FACTORS if factor < 1 or not nature.whole)
    yield from ((changed("scale", factor), _SCALE_DOUBT) for factor in factors)
    for hours in range(1 - HOURS // 2, HOURS // 2 + 1):
        yield fault._replace(cause="clock", hours_late=hours), _OTHER_DOUBT + abs(hours) / 1000


def cause_text(fault: InputFault) -> str:
    """
    >>> cause_text(InputFault(Input("provider", "a"), 0, 0, "scale", "peers", 0.25))
    'it is far from the other sources. Likely cause: a wrong scale, 0.25 times the right one'
    """
    units = nature_of(fault.input, has_nights=True).units
    unit = next((u.name for u in units if u[1:] == (fault.factor, fault.offset)), "another unit")
    hours = f"{abs(fault.hours_late)} h {'late' if fault.hours_late > 0 else 'early'}"
    likely = {
        "unit": f"it is now in {unit}",
        "scale": "a wrong scale"
        + f", {fault.factor:.2g} times the right one" * (fault.factor != 1),
        "sign": "it is inverted" if fault.offset else "its sign has changed",
        "clock": f"a wrong clock or zone, about {hours}",
        "frozen": "it has frozen",
        "stopped": "it has stopped",
        "unknown": "a wrong unit, place or column",
    }[fault.cause]
    return f"{_SHOWN_BY.get(fault.shown_by, fault.shown_by)}. Likely cause: {likely}"


def names_text(inputs: Iterable[Input]) -> str:
    names = [*map(str, inputs)]
    return ", ".join(names[:MOST_TOLD]) + and_more(len(names) - MOST_TOLD)


def faults_text(faults: Iterable[InputFault]) -> str:
    """For an alarm. Inputs with one cause are told together."""
    alike: dict[tuple[object, ...], list[InputFault]] = {}
    for fault in sorted(faults, key=lambda each: each.shown_by == "feed"):
        alike.setdefault((fault.input.feed, fault.error), []).append(fault)
    told = [
        f"{names_text(each.input for each in same)} {'sit' if same[1:] else 'sits'} out from "
        f"{iso_day(min(each.since for each in same))}: {cause_text(same[0])}"
        for same in alike.values()
    ]
    return "; ".join(told[:MOST_TOLD]) + and_more(len(told) - MOST_TOLD)
