"""Whether one method's lead over another is more than chance, paired by day."""

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.multitest import multipletests

from dayahead.numerics.arrays import FloatArray

THRESHOLD = 0.05
FEWEST_DAYS = 5
# Differences in error below this are rounding.
_ROUNDING = 1e-12


def paired_p_value(one: FloatArray, other: FloatArray) -> float:
    """Diebold and Mariano's two-sided test on daily errors; NaN if there are too few days.

        t = mean(one - other) / its standard error, with n - 1 degrees of freedom for n days

    Weather comes in spells, so the standard error is Newey and West's, which allows for
    correlation at lags of up to n^(1/3) days. The errors may be in any unit.

    >>> paired_p_value(np.arange(30.0), np.arange(30.0))
    1.0
    """
    gaps = one - other
    if len(gaps) < FEWEST_DAYS:
        return np.nan
    if np.linalg.norm(gaps - gaps.mean()) <= _ROUNDING:
        return 1.0 if abs(gaps.mean()) < _ROUNDING else 0.0
    newey_west = {"maxlags": int(len(gaps) ** (1 / 3)), "use_correction": False}
    mean_gap = OLS(gaps, np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds=newey_west, use_t=True)
    return float(mean_gap.pvalues[0])


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's step-down adjustment, for testing many methods against one.

    The i-th smallest of m p-values is multiplied by m - i + 1, and the order is kept. A NaN
    stays NaN, and counts among the m.

    >>> holm(np.array([0.04, 0.01, 0.3]))
    array([0.08, 0.03, 0.3 ])
    """
    return multipletests(p_values, method="holm")[1] if len(p_values) else np.empty(0)


def verdict(p_value: float) -> str:
    return "-" if np.isnan(p_value) else f"{'yes' if p_value < THRESHOLD else 'no'} ({p_value:.3f})"
