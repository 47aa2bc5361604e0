"""The alarms and the status, read off the engine. Nothing here changes a forecast."""
