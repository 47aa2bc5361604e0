"""Whether one method's lead over another is more than chance, paired by day."""

import numpy as np
from scipy.stats import t as student

from dayahead.numerics.arrays import FloatArray

THRESHOLD = 0.05
FEWEST_DAYS = 5


def paired_p_value(one: FloatArray, other: FloatArray) -> float:
    """Diebold and Mariano's two-sided test on daily errors; NaN if there are too few days.

    Weather comes in spells, so the variance allows for correlation between nearby days, with
    Newey and West's weights.

    >>> paired_p_value(np.arange(30.0), np.arange(30.0))
    1.0
    """
    gaps = one - other
    if len(gaps) < FEWEST_DAYS:
        return np.nan
    centred, lags = gaps - gaps.mean(), int(len(gaps) ** (1 / 3))
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    if variance <= 1e-24:
        return 1.0 if abs(gaps.mean()) < 1e-12 else 0.0
    return float(2 * student.sf(abs(gaps.sum()) / np.sqrt(variance), len(gaps) - 1))


def holm(p_values: FloatArray) -> FloatArray:
    """Adjust for testing many methods against one.

    >>> holm(np.array([0.04, 0.01, 0.3]))
    array([0.08, 0.03, 0.3 ])
    """
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def verdict(p_value: float) -> str:
    return "-" if np.isnan(p_value) else f"{'yes' if p_value < THRESHOLD else 'no'} ({p_value:.3f})"
