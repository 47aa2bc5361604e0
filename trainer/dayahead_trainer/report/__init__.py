"""One HTML page that opens offline, from a backtest or from a controller's state."""

from dayahead_trainer.report.evidence import Evidence
from dayahead_trainer.report.page import write_report

__all__ = ["Evidence", "write_report"]
