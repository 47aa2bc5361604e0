"""One site's training as a parcel that any worker can take, and the process that does it."""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Self

from dayahead import __version__
from dayahead.basics.errors import DayaheadError
from dayahead.site import Site
from dayahead.site.history import FILE_LISTS, HistorySection
from dayahead.site.loading import site_of

_TRAINED_ON = {"site", "forecast", "methods", "history", "meter", "weather", "neighbours"}


@dataclass(frozen=True)
class Result:
    bundle: bytes | None
    problem: str = ""
    seconds: float = 0.0


@dataclass(frozen=True)
class Job:
    """The site's settings and its history files, so that workers need no shared disk."""

    settings: dict[str, Any]
    files: dict[str, bytes]
    until: date | None

    @classmethod
    def of(cls, site: Site, until: date | None) -> Self:
        settings, files = (
            site.model_dump(mode="json", include=_TRAINED_ON, exclude_none=True),
            dict[str, bytes](),
        )
        for key in FILE_LISTS:
            settings["history"][key] = _packed(site.history, key, files)
        if site.history.schedule:
            files["schedule.json"] = site.history.schedule.read_bytes()
            settings["history"]["schedule"] = "schedule.json"
        for neighbour, keys in zip(site.neighbours, settings["neighbours"], strict=True):
            keys["history"] = _packed(HistorySection(meter=neighbour.history), "meter", files)
        settings["weather"].pop("api_key_file", None)
        return cls(settings, files, until)

    @property
    def fingerprint(self) -> str:
        """It changes with whatever could change the bundle."""
        digest = hashlib.sha256(repr((__version__, self.settings, self.until)).encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()


def _packed(history: HistorySection, key: str, files: dict[str, bytes]) -> list[dict[str, Any]]:
    """Adds to `files`, and returns the entries that list them there, each with its own keys."""
    from dayahead_trainer.history.reading.limits import check_size
    from dayahead_trainer.history.reading.notes import Notes
    from dayahead_trainer.history.reading.sources import sources_of

    entries: dict[object, dict[str, Any]] = {}
    for source in sources_of(history, key, Notes()):
        check_size(source.path, "CSV", source.path.stat().st_size)
        # What was beside an export, and so showed it to be one, stays behind.
        own = source.entry.given | {"exported": source.exported, "folder": len(files)}
        entry = entries.setdefault((id(source.entry), source.exported), own)
        name = f"{entry['folder']}/{len(files):06d}/{source.path.name}"
        entry["file"] = name if source.named else f"{entry['folder']}/*/*"
        files[name] = source.path.read_bytes()
    return [{k: v for k, v in entry.items() if k != "folder"} for entry in entries.values()]


def run_job(job: Job) -> Result:
    """In a process of its own, so that a crash stops no other site, and memory is given back."""
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="dayahead-") as name:
        folder = Path(name)
        for path, content in job.files.items():
            (folder / path).parent.mkdir(parents=True)
            (folder / path).write_bytes(content)
        (folder / "site.json").write_text(json.dumps(job.settings), encoding="utf-8")
        command = [
            sys.executable,
            "-c",
            f"from {__name__} import train_here; train_here()",
            name,
            str(job.until or ""),
        ]
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "DAYAHEAD_JOBS"), "1")
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | threads
        ) as child:
            assert child.stderr
            said = child.stderr.read().decode(errors="replace").strip().splitlines()
            code = child.wait()
        if not code:
            return Result(
                (folder / "model.bundle").read_bytes(), seconds=time.monotonic() - started
            )
        cause = (
            f"stopped by {signal.Signals(-code).name}; out of memory?"
            if code < 0
            else "".join(said[-1:])
        )
        return Result(
            None, re.sub(rf"{re.escape(name)}/\d+/\d+/", "", cause), time.monotonic() - started
        )


def train_here() -> None:
    def end_with_the_worker() -> None:
        os.read(sys.stdin.fileno(), 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    folder, until = Path(sys.argv[1]), date.fromisoformat(sys.argv[2]) if sys.argv[2] else None
    threading.Thread(target=end_with_the_worker, daemon=True).start()

    from dayahead.bundle import write_bundle
    from dayahead_trainer.history import load_history
    from dayahead_trainer.training import train

    try:
        site = site_of(json.loads((folder / "site.json").read_bytes()), folder / "site.json")
        write_bundle(train(site, load_history(site), until), folder / "model.bundle")
    except DayaheadError as error:
        sys.exit(" ".join(str(error).splitlines()))
