"""From a site's history to a bundle."""

from dayahead_trainer.training.pipeline import train

__all__ = ["train"]
