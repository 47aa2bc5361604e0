"""A site's past: read from files, and fed to the engine as it would have arrived."""

from dayahead_trainer.history.loading import load_history
from dayahead_trainer.history.output import Output
from dayahead_trainer.history.series import History, Series

__all__ = ["History", "Output", "Series", "load_history"]
