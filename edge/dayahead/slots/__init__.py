"""Readings and weather runs, brought onto the site's slots."""
