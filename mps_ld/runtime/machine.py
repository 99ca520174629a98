"""What this machine allows: memory, cores and BLAS threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


def usable_memory() -> float:
    """The bytes that one job may take."""
    import psutil

    return 0.9 * float(psutil.virtual_memory().available)


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that would not fit, before it allocates."""
    if needed > 1e8 and needed > (usable := usable_memory()):
        amount = f"about {needed / 1e9:,.1f} GB" if needed < 1e15 else "over a petabyte"
        raise ValueError(f"{job} needs {amount} of memory, and {usable / 1e9:.1f} GB is free. {remedy}")


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the search finds it)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _BlasThreads:
    """Holds BLAS to one thread while any solver runs, and gives the caller's setting back afterwards."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._callers: list[int] = []

    def _set(self, single: bool) -> None:
        for library, threads in zip(_blas_libraries(), self._callers, strict=True):
            library.set_num_threads(1 if single else threads)

    @contextmanager
    def single(self) -> Iterator[None]:
        """One thread: more only slow small products down."""
        with self._lock:
            if self._holders == 0:
                self._callers = [library.get_num_threads() for library in _blas_libraries()]
                self._set(single=True)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._set(single=False)

    @contextmanager
    def released(self, large: bool) -> Iterator[None]:
        """Inside the outermost `single`, the caller's threads again if the work is large."""
        release = large and self._holders == 1
        if release:
            self._set(single=False)
        try:
            yield
        finally:
            if release:
                self._set(single=True)


blas_threads = _BlasThreads()
