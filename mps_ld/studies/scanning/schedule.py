"""Hands a scan's points to a pool."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from ...io.hdf5 import Tree
from ...results.eigenvectors.base import Start
from ...runtime.pools import Pool
from .point import Job, failure


def run_jobs(
    jobs: list[Job],
    pool: Pool,
    compute: Callable[[Job, Start | None], Tree],
    stored_state: Callable[[Job], Start | None] = lambda job: None,
) -> Iterator[tuple[Job, Tree]]:
    """Each job with its record, as they finish."""
    waiting = deque(jobs)
    running: dict[Future[Tree], Job] = {}
    # A dead worker takes other tasks with it, so those are tried once more, each alone.
    suspects: list[Job] = []
    retried: set[Job] = set()
    try:
        while waiting or running or suspects:
            if suspects and not running:
                retried.add(job := suspects.pop())
                running[pool.submit(compute, job, None)] = job
            width = 0 if suspects or retried.intersection(running.values()) else pool.width()
            while waiting and len(running) < width:
                job = waiting.popleft()
                running[pool.submit(compute, job, stored_state(job))] = job
            if not (finished := wait(running, timeout=2, return_when=FIRST_COMPLETED).done):
                pool.explain_wait()
            for future in finished:
                job = running.pop(future)
                try:
                    point = future.result()
                except Exception as error:
                    if job not in retried:
                        suspects.append(job)
                        continue
                    point = failure(job, error)
                yield job, point
    finally:
        for future in running:
            future.cancel()
