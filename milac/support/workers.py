"""Cached tasks on local processes or a Dask cluster. The results do not depend on which."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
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
    """`function(*arguments)`, cached under `key`, which must cover all that affects the result.

    `code` gives a fingerprint of the source, and a worker on which it differs is refused.
    """

    key: str
    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]
    code: Callable[[], str] = str


def _run(function: Callable[..., Arrays], arguments: tuple[Any, ...]) -> Arrays:
    with limited_threads(1):  # sums round differently on more threads
        return function(*arguments)


def _run_locally(task: Task, code: str) -> Arrays:
    if task.code() != code:
        raise ValueError("the solvers' code was edited during the run; run it again with --resume")
    return _run(task.function, task.arguments)


def _for_cluster(task: Task) -> Callable[[], Arrays]:
    """A closure travels by value, so it runs even where this package is older or missing."""
    import cloudpickle

    expected, code = task.code(), cloudpickle.dumps(task.code)
    work = cloudpickle.dumps(partial(_run, task.function, task.arguments))

    def solve() -> Arrays:
        import distributed

        try:
            fault = None if pickle.loads(code)() == expected else "has other code than this client"
        except (ImportError, AttributeError) as error:
            fault = f"cannot load this client's code ({error})"
        if fault:
            worker = distributed.get_worker()
            raise ValueError(
                f"the Dask worker {worker.name} at {worker.address} {fault}: install the same "
                "milac-unfold there, restart the worker, and run again with --resume"
            )
        return dict(pickle.loads(work)())

    return solve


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

    def __exit__(self, fault: object, *_: object) -> None:
        if fault and self._pool is not None:  # a running task can take minutes
            for process in [*self._pool._processes.values()]:
                process.kill()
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

    def finishing(self, calls: Sequence[Callable[[], None]]) -> Iterator[int]:
        """Run each call once in a local process, and yield its place when it has ended."""
        futures = {self._processes().submit(call): place for place, call in enumerate(calls)}
        try:
            for future in as_completed(futures):
                future.result()
                yield futures[future]
        except BrokenProcessPool:
            raise OSError(
                "a process died, perhaps for memory; resume with fewer --workers"
            ) from None

    def _processes(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        self._pool = self._pool or ProcessPoolExecutor(self._count, context, _follow_parent)
        return self._pool

    def _locally(self, tasks: Sequence[Task]) -> Iterator[tuple[str, Arrays]]:
        if self._count == 1 or (len(tasks) == 1 and self._pool is None):
            yield from ((task.key, _run(task.function, task.arguments)) for task in tasks)
            return
        waiting = {task.key: task for task in tasks}
        for _ in range(MAX_POOL_RESTARTS + 1):
            pool = self._processes()
            try:
                futures = {
                    pool.submit(_run_locally, task, task.code()): key
                    for key, task in waiting.items()
                }
                for future in as_completed(futures):
                    yield futures[future], future.result()
                    del waiting[futures[future]]
                return
            except BrokenProcessPool:
                self.release()
        raise OSError("worker processes keep dying, perhaps for memory; try fewer --workers")

    def _on_cluster(self, tasks: Sequence[Task]) -> Iterator[tuple[str, Arrays]]:
        import distributed

        futures = {self._client.submit(_for_cluster(task), pure=False): task.key for task in tasks}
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
