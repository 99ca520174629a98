"""BLAS threads: one while a solver runs, and the caller's setting afterwards."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .machine import cores


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the search finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasThreads:
    """Holds BLAS to one thread while any solver runs, and gives the caller's setting back afterwards."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[int] = set()
        self._callers: list[int] = []

    def _set(self, single: bool) -> None:
        for library, threads in zip(_blas().lib_controllers, self._callers, strict=True):
            library.set_num_threads(1 if single else threads)
        # From threadpoolctl 3.8 on, the thread that sets OpenBLAS's count owns it until it leaves a `limit`.
        with _blas().limit(limits=None):
            pass

    @contextmanager
    def single(self) -> Iterator[None]:
        """One thread: more only slow small products down."""
        holder = threading.get_ident()
        # An interrupt can land between any two lines, so only a thread's outermost call does anything.
        if holder in self._holders:
            yield
            return
        try:
            with self._lock:
                if not self._holders:
                    self._callers = [library.get_num_threads() for library in _blas().lib_controllers]
                self._holders.add(holder)
                self._set(single=True)
            yield
        finally:
            try:
                self._leave(holder)
            finally:
                self._leave(holder)

    def _leave(self, holder: int) -> None:
        """Safe to repeat, should an interrupt cut it short."""
        with self._lock:
            if self._holders == {holder}:
                self._set(single=False)
            self._holders.discard(holder)

    @property
    def has_spare_core(self) -> bool:
        """Whether one solver runs alone, for a caller who allows more than one thread."""
        return len(self._holders) == 1 and min(self._callers, default=1) > 1 and cores() > 1

    @contextmanager
    def released(self, large: bool) -> Iterator[None]:
        """Inside `single`, if no other thread is, the caller's threads again if the work is large."""
        release = large and len(self._holders) == 1
        try:
            if release:
                self._set(single=False)
            yield
        finally:
            if release:
                self._set(single=True)


blas_threads = _BlasThreads()
