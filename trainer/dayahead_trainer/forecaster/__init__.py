"""The Python interface: pandas in, pandas out. `docs/reference/python.md` describes it."""

from dayahead_trainer.forecaster.interface import Forecaster

__all__ = ["Forecaster"]
