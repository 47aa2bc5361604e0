"""The status in a file for node_exporter's textfile collector."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dayahead.basics.files import make_folder
from dayahead.daemon.sinks.status_file import StatusFile
from dayahead.daemon.snapshot import Status
from dayahead.outputs.prometheus import prometheus_text

METRICS_FILE = "dayahead.prom"


class MetricsFile(StatusFile):
    """Any sites may name one file, also those of several daemons. Each replaces its own samples."""

    @property
    def path(self) -> Path:
        return self.site.daemon.metrics_file or self.state / METRICS_FILE

    def text(self, status: Status) -> str:
        old = ""
        with suppress(FileNotFoundError):
            old = self.path.read_text(encoding="utf-8", errors="replace")
        return prometheus_text(status, beside=old)

    def write(self, status: Status, routine: bool) -> None:
        with _locked(self.path):
            super().write(status, routine)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock beside the file. The file itself is replaced, and a state's folder is locked."""
    make_folder(path.parent)
    lock = path.with_name(f".{path.name}.lock")
    with suppress(FileExistsError):
        lock.touch(exist_ok=False)
        lock.chmod(0o644)  # the other daemon may be another user's
    with lock.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
