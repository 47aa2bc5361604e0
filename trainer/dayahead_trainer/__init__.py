"""The workstation's half of dayahead: history, training, export, backtests and the demo."""
