"""The status in a file for node_exporter's textfile collector."""

from pathlib import Path

from dayahead.daemon.sinks.attached import SINKS
from dayahead.daemon.sinks.status_file import StatusFile
from dayahead.daemon.snapshot import Status
from dayahead.outputs.prometheus import prometheus_text

METRICS_FILE = "dayahead.prom"


class MetricsFile(StatusFile):
    @property
    def path(self) -> Path:
        return self.site.daemon.metrics_file or self.state / METRICS_FILE

    def text(self, status: Status) -> str:
        return prometheus_text(status, SINKS)
