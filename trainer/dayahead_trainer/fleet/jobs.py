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
from dayahead.site.loading import site_of

_KEYS = ("meter", "forecast", "observed", "providers")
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
        from dayahead_trainer.history.reading.grids import checked_files

        settings, files = (
            site.model_dump(mode="json", include=_TRAINED_ON, exclude_none=True),
            dict[str, bytes](),
        )

        def packed(paths: tuple[Path, ...], key: str) -> list[str]:
            found = {
                f"{len(files) + n}/{path.name}": path
                for n, path in enumerate(checked_files(paths, key))
            }
            files.update({name: path.read_bytes() for name, path in found.items()})
            return list(found)

        for key in _KEYS:
            settings["history"][key] = packed(getattr(site.history, key), f"history.{key}")
        for neighbour, keys in zip(site.neighbours, settings["neighbours"], strict=True):
            keys["history"] = packed(neighbour.history, "neighbours.history")
        settings["weather"].pop("api_key_file", None)
        return cls(settings, files, until)

    @property
    def fingerprint(self) -> str:
        """It changes with whatever could change the bundle."""
        digest = hashlib.sha256(repr((__version__, self.settings, self.until)).encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()


def run_job(job: Job) -> Result:
    """In a process of its own, so that a crash stops no other site, and memory is given back."""
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="dayahead-") as name:
        folder = Path(name)
        for path, content in job.files.items():
            (folder / path).parent.mkdir()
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
            None, re.sub(rf"{re.escape(name)}/\d+/", "", cause), time.monotonic() - started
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
