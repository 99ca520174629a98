"""Replicas on threads. The kernels release the GIL, so threads use all cores and share the tables."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")
# A task gets a function to report the share of its work that it has just done, which raises if it must stop.
Task = Callable[[Callable[[float], None]], Result]


class Crew:
    """Runs batches of tasks, and shows their progress as a percentage of the work `expected`."""

    def __init__(self, threads: int, expected: float, progress: Callable[[int, int], None] | None) -> None:
        self._threads, self._expected, self._progress = threads, expected, progress or (lambda done, total: None)
        self._done: list[float] = []

    def run(self, tasks: Sequence[Task[Result]], works: Sequence[float]) -> list[Result]:
        """The results, in order."""
        stop, first = threading.Event(), len(self._done)
        self._done += [0.0] * len(tasks)

        def start(place: int) -> Result:
            def report(share: float) -> None:
                if stop.is_set():
                    raise CancelledError
                self._done[first + place] += share * works[place]

            report(0)
            return tasks[place](report)

        pool = ThreadPoolExecutor(self._threads, thread_name_prefix="mps-ld")
        try:
            futures = [pool.submit(start, place) for place in range(len(tasks))]
            while wait(futures, timeout=0.2).not_done:
                self._progress(min(99, round(100 * sum(self._done) / self._expected)), 100)
            return [future.result() for future in futures]
        finally:
            # After an interrupt each thread ends at its next report, and nobody waits for that.
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def finish(self) -> None:
        """Show that all is done."""
        self._progress(100, 100)
