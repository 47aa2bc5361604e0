"""What the readings have shown of the plant's state."""

from typing import NamedTuple


class Stop(NamedTuple):
    """A part has made nothing `since` then, through so many seconds of its siblings' output.

    It is `told` of while the `availability` topic accounts for it.
    """

    part: str
    since: float
    seconds: float
    told: bool = False


class Disproof(NamedTuple):
    """The readings ended a live limit or availability `at` a time. It was last `heard` then."""

    variable: str
    value: float
    at: float
    heard: float


class Findings(NamedTuple):
    """What still stands at some moment of a day, and whether anything has been out on that day."""

    stops: tuple[Stop, ...] = ()
    disproofs: tuple[Disproof, ...] = ()
    had_outage: bool = False
