"""`ets` and `sarima`, from statsmodels, on the days' shapes laid end to end.

With its parameters fixed, each is an affine function of the last days, and travels as one.
"""

import warnings
from typing import Any

import numpy as np

from dayahead.members.base import GAPS_DAYS
from dayahead.members.graph import DayGraph, last_shapes
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.shapes import PARTS
from dayahead_trainer.examples import Examples
from dayahead_trainer.learners.linear import LinearFilter
from dayahead_trainer.methods.base import Fitted, best_setting, day_pairs, graph_file

WINDOW_DAYS = 7
FITTING_DAYS = 60
HORIZON = len(GAPS_DAYS) * PARTS
SARIMA_ORDERS = (((1, 0, 0), (1, 0, 0)), ((2, 0, 0), (1, 0, 0)), ((1, 0, 1), (1, 0, 1)))
# Smoothing of the level, and of the daily profile.
ETS_RATES = [(level, profile) for level in (0.002, 0.01, 0.05, 0.3) for profile in (0.01, 0.1)]


def fit_ets(name: str, examples: Examples) -> Fitted:
    """Additive level and daily profile. The rates are chosen by their error a day ahead."""
    # Here, since statsmodels is slow to import and no default method needs it.
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    table = examples.table
    profile = table.shapes.mean(axis=0)

    def smoother(
        _inputs: Any, _targets: Any, rates: tuple[float, float], steps: int = PARTS
    ) -> LinearFilter:
        def forecast(window: FloatArray) -> FloatArray:
            model = ExponentialSmoothing(
                window,
                seasonal="add",
                seasonal_periods=PARTS,
                initialization_method="known",
                initial_level=profile.mean(),
                initial_seasonal=profile - profile.mean(),
            )
            fitted = model.fit(rates[0], smoothing_seasonal=rates[1], optimized=False)
            return fitted.forecast(steps)

        return LinearFilter(forecast, WINDOW_DAYS * PARTS)

    earlier, later = day_pairs(examples, 1)
    windows = np.vstack([last_shapes(table, WINDOW_DAYS, row) for row in earlier])
    with warnings.catch_warnings(action="ignore"):
        rates = best_setting(ETS_RATES, smoother, windows, table.shapes[later])
        return _exported(name, smoother(None, None, rates, HORIZON), examples)


def fit_sarima(name: str, examples: Examples) -> Fitted:
    """The orders are chosen by AIC."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    day_pairs(examples, 1)
    profile = examples.table.shapes.mean(axis=0)
    series = last_shapes(examples.table, FITTING_DAYS)[0] - np.tile(profile, FITTING_DAYS)
    with warnings.catch_warnings(action="ignore"):
        fits = [
            SARIMAX(series, order=order, seasonal_order=(*daily, PARTS)).fit(
                disp=False, maxiter=25, cov_type="none", low_memory=True
            )
            for order, daily in SARIMA_ORDERS
        ]
        best = min(fits, key=lambda fit: np.nan_to_num(fit.aic, nan=np.inf))

        def forecast(window: FloatArray) -> FloatArray:
            model = best.model.clone(window - np.tile(profile, WINDOW_DAYS))
            ahead = model.filter(best.params, cov_type="none").forecast(HORIZON)
            return ahead + np.tile(profile, len(GAPS_DAYS))

        return _exported(name, LinearFilter(forecast, WINDOW_DAYS * PARTS), examples)


def _exported(name: str, model: LinearFilter, examples: Examples) -> Fitted:
    ends = np.linspace(0, len(examples.table) - 1, 20).astype(int)
    rows = np.vstack([last_shapes(examples.table, WINDOW_DAYS, end) for end in ends])
    return Fitted.with_graph(
        name, DayGraph(graph=graph_file(name), days=WINDOW_DAYS), [model], rows
    )
