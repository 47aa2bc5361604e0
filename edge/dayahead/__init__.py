"""Day-ahead solar forecasts, made on the plant's own controller."""

__version__ = "0.1.0"
