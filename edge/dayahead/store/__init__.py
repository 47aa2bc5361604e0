"""The controller's state, in SQLite."""
