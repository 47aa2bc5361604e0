"""What Open-Meteo counts as a call, and a pace that its free service allows."""

import sys
import time
from collections import deque

from dayahead.basics.timeline import DAY, HOUR, MINUTE

FREE_CALLS = {MINUTE: 600, HOUR: 5_000, DAY: 10_000}
# The rest is left for whatever else asks from this address, such as our own timer.
OUR_SHARE = 0.9
VARIABLES_A_CALL, DAYS_A_CALL = 10, 14


def calls_for(variables: int, models: int, days: int) -> float:
    """
    >>> calls_for(5, 1, 7), calls_for(15, 3, 7), calls_for(20, 1, 28)
    (1, 4.5, 4.0)
    """
    return max(1, variables * max(models, 1) / VARIABLES_A_CALL * max(days / DAYS_A_CALL, 1))


def cost_in_words(calls: float, free: bool) -> str:
    said = f"about {calls:,.0f} of Open-Meteo's calls"
    most = {span: OUR_SHARE * limit for span, limit in FREE_CALLS.items()}
    if not free:
        return said
    said += f", of the {FREE_CALLS[DAY]:,} a day that are free"
    if calls > most[DAY]:
        return f"{said}. It stops at that limit, and goes on when you run it on another day"
    hours, rest = divmod(calls, most[HOUR])
    minutes = 60 * hours + rest // most[MINUTE]
    return f"{said}. Keeping to the limits takes {minutes:.0f} min" if minutes else said


class Pace:
    """It knows only of this process's calls."""

    def __init__(self) -> None:
        self._spent: deque[tuple[float, float]] = deque()

    def allows(self, calls: float) -> bool:
        """Waits for the minute's or the hour's limit. False if the day's is reached."""
        if self._wait_for(calls, DAY):
            return False
        if wait := max(self._wait_for(calls, span) for span in (MINUTE, HOUR)):
            if wait > 5:
                print(f"Waiting {wait:.0f} s, to keep to the free limits...", file=sys.stderr)
            time.sleep(wait)
        self._spent.append((time.monotonic(), calls))
        return True

    def _wait_for(self, calls: float, span: int) -> float:
        now = time.monotonic()
        for moment, spent in reversed(self._spent):
            if (calls := calls + spent) > OUR_SHARE * FREE_CALLS[span]:
                return max(moment + span + 1 - now, 0)
        return 0
