"""The workstation's half of dayahead: history, training, export, backtests and the demo."""

from typing import TYPE_CHECKING, Any

import dayahead  # noqa: F401  (it keeps this package's released names too)

if TYPE_CHECKING:
    from dayahead_trainer.forecaster import Forecaster

__all__ = ["Forecaster"]


def __getattr__(name: str) -> Any:
    # On demand, so that a fleet's workers and `dayahead check` don't load every learner.
    if name == "Forecaster":
        from dayahead_trainer.forecaster import Forecaster

        return Forecaster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
