"""The outputs. Each is a `Sink` in a file of its own, with a line in `attached.py`."""
