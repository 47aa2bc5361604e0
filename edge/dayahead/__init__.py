"""Day-ahead solar forecasts, made on the plant's own controller."""

from dayahead import released

__version__ = "0.3.0"

released.install()
