"""Where parallel work runs: in this process, in local worker processes, or on the caller's executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from mpo_builders import checks

from .machine import cores

MAX_WORKERS = 4096
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def checked_workers(workers: int | None) -> int:
    """The number of workers; by default one for each core."""
    return cores() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)


class Pool:
    """Runs each task at once, in this process."""

    def width(self) -> int:
        """How many tasks to keep in flight."""
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task."""
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def abandon(self) -> None:
        """Stop the tasks that are running."""


class _Processes(Pool):
    """loky's workers need no `__main__` guard, and can take classes defined in a notebook."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def _executor(self) -> Any:
        from loky import get_reusable_executor

        # The same executor each time, or a new one if a worker has died.
        return get_reusable_executor(
            self._workers, timeout=60, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def width(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor().submit(function, *arguments)

    def abandon(self) -> None:
        self._executor().shutdown(wait=True, kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Borrowed(Pool):
    """The caller's Dask client or executor, which stays open afterwards."""

    def __init__(self, executor: Any, workers: int | None) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor: Executor = executor.get_executor(pure=False) if self._client else executor
        self._workers = workers

    def width(self) -> int:
        if self._workers is None and self._client:
            # A few more than it can run, so that an adaptive cluster sees the demand.
            return 2 + int(1.25 * sum(self._client.nthreads().values()))
        return self._workers or getattr(self._executor, "_max_workers", None) or cores()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)


def require_executor(executor: object) -> None:
    """Refuse something that cannot run tasks."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a Dask Client or a concurrent.futures Executor, not {executor!r}.")


@contextmanager
def open_pool(workers: int | None, executor: Any, tasks: int) -> Iterator[Pool]:
    """The pool for about `tasks` tasks. On an error or Ctrl-C, local workers are stopped."""
    count = checked_workers(workers)
    pool = (
        _Borrowed(executor, workers) if executor is not None else _Processes(count) if min(count, tasks) > 1 else Pool()
    )
    try:
        yield pool
    except BaseException:
        pool.abandon()
        raise
