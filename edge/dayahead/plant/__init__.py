"""The plant's state over time: its parts, which of them are in service, and its limits."""
