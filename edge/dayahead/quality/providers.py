"""Other people's forecasts that can't have been meant."""

import numpy as np

from dayahead.facts import ProviderRun
from dayahead.numerics.arrays import FloatArray

# A day's energy this many times above or below the physical model's is a wrong unit, or zeros
# sent in an outage.
FARTHEST_RATIO = 20.0
# With more impossible values than this share, the others are in the wrong unit too.
MOST_IMPOSSIBLE = 0.2


def provider_problem(run: ProviderRun, lowest_kw: float, highest_kw: float) -> str | None:
    """Why the run can't be used, if it can't."""
    given = run.power_kw[np.nan_to_num(run.power_kw) != 0]
    if not len(given):
        return "every value is null or zero: an outage of the provider"
    if ((given < lowest_kw) | (given > highest_kw)).mean() > MOST_IMPOSSIBLE:
        return (
            f"values run from {given.min():g} to {given.max():g}, which the plant can't make. "
            "Give kW, with generation positive"
        )
    return None


def usable_provider_run(
    run: ProviderRun, lowest_kw: float, highest_kw: float
) -> ProviderRun | None:
    """The run with its few impossible values made missing, or None if it has a problem."""
    if provider_problem(run, lowest_kw, highest_kw):
        return None
    possible = (run.power_kw >= lowest_kw) & (run.power_kw <= highest_kw)
    return run.replacing(power_kw=np.where(possible, run.power_kw, np.nan))


def is_out_of_scale(curve: FloatArray, physical: FloatArray) -> bool:
    """For one day's slots. A physical model that expects nothing can't judge.

    >>> physical = np.array([0.2, 0.6])
    >>> is_out_of_scale(physical / 3, physical), is_out_of_scale(physical / 1000, physical)
    (False, True)
    """
    known = np.isfinite(curve)
    theirs, ours = np.abs(curve[known]).sum(), np.abs(physical[known]).sum()
    return bool(ours and not ours / FARTHEST_RATIO <= theirs <= ours * FARTHEST_RATIO)
