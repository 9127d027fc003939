"""Cached tasks on local processes or a Dask cluster. The results do not depend on which."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple, Self

import numpy as np
from tqdm import tqdm

from milac.support.command import show_warnings_briefly
from milac.support.storage import read_cached, write_cached
from milac.support.threads import available_cores, limited_threads

Arrays = dict[str, np.ndarray]

MAX_POOL_RESTARTS = 3
CONNECT_SECONDS = 10


class Task(NamedTuple):
    """`function(*arguments)`, cached under `key`, which must cover all that affects the result."""

    key: str
    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]


def _run(function: Callable[..., Arrays], arguments: tuple[Any, ...]) -> Arrays:
    with limited_threads(1):  # sums round differently on more threads
        return function(*arguments)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    show_warnings_briefly()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """`count` local processes (None: one a core; 1: this process), or a Dask scheduler's."""

    def __init__(self, count: int | None = 1, scheduler: str | None = None) -> None:
        self._count = count or available_cores()
        self._pool: ProcessPoolExecutor | None = None
        self._client: Any = _connect(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
        if self._client is not None:
            self._client.close()

    def map(self, tasks: Sequence[Task], description: str) -> list[Arrays]:
        """Each task's result. One that is finished is on disk at once, so a kill loses little."""
        results = {task.key: read_cached(task.key) for task in tasks}
        missing = [*{task.key: task for task in tasks if results[task.key] is None}.values()]
        if missing:
            finished = self._on_cluster if self._client is not None else self._locally
            for key, arrays in tqdm(finished(missing), description, len(missing), leave=False):
                write_cached(key, arrays)
                results[key] = arrays
        return [results[task.key] or {} for task in tasks]

    def _locally(self, tasks: Sequence[Task]) -> Iterator[tuple[str, Arrays]]:
        if self._count == 1 or (len(tasks) == 1 and self._pool is None):
            yield from ((task.key, _run(task.function, task.arguments)) for task in tasks)
            return
        waiting = {task.key: task for task in tasks}
        for _ in range(MAX_POOL_RESTARTS + 1):
            self._pool = self._pool or ProcessPoolExecutor(
                self._count, multiprocessing.get_context("spawn"), _follow_parent
            )
            try:
                futures = {self._pool.submit(_run, *task[1:]): key for key, task in waiting.items()}
                for future in as_completed(futures):
                    yield futures[future], future.result()
                    del waiting[futures[future]]
                return
            except BrokenProcessPool:
                self.release()
        raise OSError("worker processes keep dying, perhaps for memory; try fewer --workers")

    def _on_cluster(self, tasks: Sequence[Task]) -> Iterator[tuple[str, Arrays]]:
        import distributed

        futures = {self._client.submit(_run, *task[1:], pure=False): task.key for task in tasks}
        try:
            for future in distributed.as_completed(list(futures), loop=self._client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the Dask cluster lost a task for good: {error}") from None

    def release(self) -> None:
        """End the local processes, which start again when they are needed."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install ".[cluster]"') from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at --scheduler {address}: {error}") from None
