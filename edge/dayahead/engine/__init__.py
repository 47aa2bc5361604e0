"""The engine that the daemon, the backtest and the demo all drive."""

from dayahead.engine.core import Engine
from dayahead.engine.forecast import Forecast
from dayahead.engine.model import Model

__all__ = ["Engine", "Forecast", "Model"]
