"""A folder of results that took long to compute, each under a digest of all that it depends on."""

import gzip
import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, TypeVar

from common import ROOT, STARTED

T = TypeVar("T")

FOLDER = ROOT / ".benchmark_cache"
# For each kind of result, so that the large ones never push out the tables.
MOST_BYTES = 10e9


class Cache:
    """One kind of result. It depends on `files`, on the libraries, and on the key of each entry."""

    def __init__(self, kind: str, files: Mapping[str, Path], dumps: Callable = pickle.dumps):
        self._kind, self._files, self._dumps = kind, files, dumps
        libraries = sorted(f"{each.name} {each.version}" for each in distributions())
        setting = sys.version, platform.machine(), os.environ["OPENBLAS_NUM_THREADS"], libraries
        contents = {name: _sha256(file.read_bytes()) for name, file in files.items()}
        self._basis = repr((setting, contents))

    def result(
        self, key: str, compute: Callable[[], T], keep: Callable[[T], bool] = lambda _: True
    ) -> T:
        """What is kept under the key, or else what `compute` returns."""
        if os.environ.get("BENCHMARK_CACHE") == "off":
            return compute()
        entry = FOLDER / self._kind / _sha256((self._basis + key).encode())
        # Whatever is wrong with an entry, it is a miss. gzip's checksum finds damage.
        with suppress(Exception):
            os.utime(entry)
            return pickle.loads(gzip.decompress(entry.read_bytes()))
        result = compute()
        try:
            if keep(result) and not self._edited():
                self._write(entry, result)
        except Exception as error:  # a full disk, say, must not cost the run its result
            print(f"A result could not be kept in {FOLDER}: {error}", file=sys.stderr)
        return result

    def _edited(self) -> bool:
        """Whether a file has changed meanwhile, so that what ran may not be what the key names."""
        return any(file.stat().st_ctime > STARTED for file in self._files.values())

    def _write(self, entry: Path, result: Any) -> None:
        entry.parent.mkdir(parents=True, exist_ok=True)
        draft = entry.with_suffix(f".{os.getpid()}")
        draft.write_bytes(gzip.compress(self._dumps(result), compresslevel=1))
        draft.replace(entry)
        _trim(entry.parent)


def _trim(folder: Path) -> None:
    """Remove what was used longest ago, a killed run's drafts included, until the rest fits."""
    found, total = [], 0
    for file in folder.iterdir():
        with suppress(FileNotFoundError):  # another worker has renamed or removed it
            found.append(((status := file.stat()).st_mtime_ns, status.st_size, file))
    for _, size, file in sorted(found, reverse=True):
        if (total := total + size) > MOST_BYTES:
            file.unlink(missing_ok=True)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
