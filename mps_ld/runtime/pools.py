"""Where parallel work runs: in this process, in local worker processes, or on the caller's executor."""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from mpo_builders import checks

from .machine import cores, memory_allowance, shared_memory

MAX_WORKERS = 4096
# The bytes of a worker process with the kernels loaded.
IDLE_WORKER = 2e8
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ONE_THREAD = dict.fromkeys(_THREAD_VARIABLES, "1")
_NO_WORKER_YET = "The Dask cluster has no worker yet. The scan waits for one."
_NO_WORKER_LEFT = (
    "No Dask worker is left, perhaps because the jobs reached their time limit. The scan waits for new ones. "
    "If none is queued, interrupt it and run it again: points in its folder are kept."
)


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

    def explain_wait(self) -> None:
        """Say so, once, if nothing is there to run the tasks."""

    def abandon(self) -> None:
        """Stop the tasks that are running."""


class _Elsewhere(Pool):
    """Workers that share a memory, and would all compile the kernels if nobody had."""

    def __init__(self, workers: int, allowance: float, prepare: Callable[[], object]) -> None:
        self._workers, self._allowance, self._prepare = workers, allowance, cache(prepare)

    def _executor(self) -> Any:
        raise NotImplementedError

    def width(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._prepare()
        return self._executor().submit(_within, self._allowance, function, *arguments)


def _within(allowance: float, function: Callable[..., Any], *arguments: Any) -> Any:
    if (worker := _dask_worker()) and worker.memory_manager.memory_limit:
        allowance = min(allowance, (worker.memory_manager.memory_limit - IDLE_WORKER) / worker.state.nthreads)
    with memory_allowance(allowance):
        return function(*arguments)


def _dask_worker() -> Any:
    """The Dask worker whose task this is, if any."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


class _Processes(_Elsewhere):
    """loky's workers need no `__main__` guard."""

    def _executor(self) -> Any:
        from loky import get_reusable_executor

        # The same executor each time, or a new one if a worker has died.
        return get_reusable_executor(
            self._workers, timeout=60, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )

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


class _Borrowed(_Elsewhere):
    """The caller's executor, which stays open afterwards."""

    def __init__(self, executor: Executor, workers: int, allowance: float, prepare: Callable[[], object]) -> None:
        super().__init__(workers, allowance, prepare)
        self._borrowed = executor

    def _executor(self) -> Executor:
        return self._borrowed


class _Dask(_Borrowed):
    """The caller's Dask client. Its workers know their own memory."""

    def __init__(self, client: Any, workers: int | None, prepare: Callable[[], object]) -> None:
        super().__init__(client.get_executor(pure=False), workers or 0, math.inf, prepare)
        self._client = client
        self._has_had_workers = self._has_explained = False

    def explain_wait(self) -> None:
        if not self._has_explained and not self._client.nthreads():
            logging.getLogger("mps_ld").warning(_NO_WORKER_LEFT if self._has_had_workers else _NO_WORKER_YET)
            self._has_explained = True

    def width(self) -> int:
        threads = sum(self._client.nthreads().values())
        if threads:
            self._has_had_workers, self._has_explained = True, False
        # A few more than it can run, so that an adaptive cluster sees the demand.
        return self._workers or 2 + int(1.25 * threads)


def require_executor(executor: object) -> None:
    """Refuse something that cannot run tasks."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a Dask Client or a concurrent.futures Executor, not {executor!r}.")


def _choose_pool(workers: int | None, executor: Any, tasks: int, need: float, prepare: Callable[[], object]) -> Pool:
    if hasattr(executor, "get_executor"):
        return _Dask(executor, workers, prepare)
    asked, memory = workers or getattr(executor, "_max_workers", None) or cores(), shared_memory()
    count = max(1, min(asked, int(memory // (need + IDLE_WORKER))))
    allowance = max(need, memory / min(count, tasks) - IDLE_WORKER)
    if executor is not None:
        # Only the standard library's executors are known to draw on this machine's memory.
        is_local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        return _Borrowed(executor, *((count, allowance) if is_local else (asked, math.inf)), prepare)
    # Another pool's task has its share of the cores already, and a daemon may start no processes.
    is_a_task = multiprocessing.current_process().daemon or _dask_worker() is not None
    return Pool() if min(count, tasks) == 1 or is_a_task else _Processes(count, allowance, prepare)


@contextmanager
def open_pool(
    workers: int | None, executor: Any, *, tasks: int, need: float, prepare: Callable[[], object]
) -> Iterator[Pool]:
    """The pool for about `tasks` tasks that each need at least `need` bytes.

    `prepare` runs once before any task leaves this process. On an error or Ctrl-C, local workers are stopped.
    """
    pool = _choose_pool(workers and checked_workers(workers), executor, tasks, need, prepare)
    try:
        yield pool
    except BaseException:
        pool.abandon()
        raise
