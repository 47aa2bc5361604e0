"""Tell what was learned under a limit that the site file no longer has.

The limit cuts the clear-sky curve and every member's forecast. So the features, the shares of the
envelope and the errors of a day that passed it mean something else under another limit.
"""

import numpy as np

from dayahead.interfaces.kind import Kind

# Limits within this factor of each other, or clear days' energies, count as the same.
SAME_WITHIN = 1.05


def limit_kw_of(kind: Kind) -> float | None:
    """The most that a forecast can be, as records store it."""
    return kind.limit * kind.capacity if np.isfinite(kind.limit) else None


def limit_changed(then_kw: float | None, now_kw: float | None, peak_kw: float = np.inf) -> bool:
    """Whether the limit has changed, for a day whose envelope or output reached `peak_kw`.

    A plant that stayed within the lower limit was described rightly then, as before its inverters
    were enlarged. Records of earlier releases don't give their limit, and are taken as they are.

    >>> [limit_changed(then, 100, peak_kw=70) for then in (50, 70, 100, None)]
    [True, False, False, False]
    """
    if then_kw is None or now_kw is None:
        return False
    lower, higher = sorted((then_kw, now_kw))
    return min(higher, peak_kw) > SAME_WITHIN * lower
