"""Day-ahead solar forecasts, made on the plant's own controller."""

from dayahead import released

__version__ = "0.2.0"

released.install()
