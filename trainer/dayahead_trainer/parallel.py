"""Spread independent jobs over the cores."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from dayahead_trainer.progress import SILENT, Progress

T = TypeVar("T")
R = TypeVar("R")

NICENESS = 10

# Workers are forked, so they inherit the job and its data without pickling either.
_job: Callable[[int], Any] | None = None


def usable_cores() -> int:
    """`DAYAHEAD_JOBS` holds a fleet's site to one."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return int(os.environ.get("DAYAHEAD_JOBS") or cores)


def in_parallel(
    job: Callable[[T], R], items: Sequence[T], task: str = "", progress: Progress = SILENT
) -> list[R]:
    """The job's result for each item."""
    with started(job, items) as results:
        return [result() for result in progress.over(results, task)]


@contextmanager
def started(job: Callable[[T], R], items: Sequence[T]) -> Iterator[list[Callable[[], R]]]:
    """Work through the items meanwhile. Gives for each a function that waits for its result.

    A worker, or a system with no safe fork, does each job when its result is first wanted.
    """
    global _job
    workers = min(usable_cores(), len(items)) if sys.platform == "linux" else 1
    if workers < 2 or _job is not None:
        yield [cache(partial(job, item)) for item in items]
        return
    _job = lambda place: job(items[place])  # noqa: E731
    # What the caller does meanwhile can't be shared out, so it goes first.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), os.nice, (NICENESS,))
    try:
        yield [pool.submit(_run, place).result for place in range(len(items))]
    finally:
        pool.shutdown(cancel_futures=True)
        _job = None


def _run(place: int) -> Any:
    assert _job is not None
    return _job(place)
