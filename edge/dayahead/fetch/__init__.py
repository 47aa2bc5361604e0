"""Fetch weather from Open-Meteo. Only `dayahead weather` uses this; the daemon never does."""
