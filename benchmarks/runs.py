"""One run of a script. What an accuracy script prints is kept, and not computed again."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import DATA  # isort: skip

from cache import Cache
from imports import files_of, imported_by


def outcome_of(script: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    """The exit code and the output. A run that fails is not kept."""
    modules = imported_by(name := script.removesuffix(".py"))
    command = [sys.executable, modules[name], *arguments]
    run = partial(subprocess.run, command, stdout=subprocess.PIPE, text=True)
    if not may_be_kept(script):
        return run()
    cache = Cache("tables", files_of(modules) | _data_files())
    return cache.result(repr((script, arguments)), run, keep=lambda result: not result.returncode)


def may_be_kept(script: str) -> bool:
    """A script that takes its backtests from the cache measures neither time nor memory."""
    return "backtests" in imported_by(script.removesuffix(".py"))


def _data_files() -> dict[str, Path]:
    walked = os.walk(DATA, followlinks=True)
    files = sorted(Path(folder, name) for folder, _, names in walked for name in names)
    return {f"data/{file.relative_to(DATA)}": file for file in files}
