"""Where jobs run."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from dayahead.basics.errors import DayaheadError
from dayahead_trainer.parallel import usable_cores

CONNECT_SECONDS, WORKER_SECONDS = 15, 120


@contextmanager
def executor_for(scheduler: str | None, jobs: int | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many jobs to keep in it at a time."""
    if scheduler is None:
        # A thread only waits for its job's process.
        with ThreadPoolExecutor(count := jobs or usable_cores()) as threads:
            yield threads, count
        return
    try:
        import distributed
    except ModuleNotFoundError:
        raise DayaheadError(
            '--scheduler needs Dask. In a checkout, run: pip install ".[train,fleet]"'
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise DayaheadError(f"Can't reach a Dask scheduler at {scheduler}: {error}.") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError:
            raise DayaheadError(f"The scheduler at {scheduler} has no workers.") from None
        # A lost worker's job goes to another by itself.
        yield client.get_executor(pure=False), jobs or sum(client.nthreads().values()) + 1
