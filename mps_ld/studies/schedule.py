"""Hands a scan's points to a pool, so that each starts from its neighbour in s where it can."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from ..runtime.pools import Pool
from ..tensor.mps import State
from .point import Finished, Job, compute, failure


def run_jobs(
    jobs: list[Job], pool: Pool, stored_state: Callable[[Job], State | None]
) -> Iterator[tuple[Job, Finished]]:
    """Each job with its result, as they finish. `jobs` lists each curve in order of s.

    A worker follows a curve, handing each state on, until it meets a point that is taken. Only the
    states at the heads of those lanes are held.
    """
    waiting = dict.fromkeys(range(len(jobs)))
    running: dict[Future[Finished], int] = {}
    heads: list[tuple[int, State | None]] = []
    # A dead worker takes other tasks with it, so those are tried once more, each alone.
    suspects: list[int] = []
    retried: set[int] = set()
    try:
        while waiting or running or suspects:
            if suspects and not running:
                retried.add(place := suspects.pop())
                running[pool.submit(compute, jobs[place], None)] = place
            width = 0 if suspects or retried.intersection(running.values()) else pool.width()
            while waiting and len(running) < width:
                place, start = heads.pop() if heads else (_lane_start(waiting, bool(running)), None)
                if place in waiting:
                    del waiting[place]
                    running[pool.submit(compute, jobs[place], stored_state(jobs[place]) or start)] = place
            for future in wait(running, timeout=2, return_when=FIRST_COMPLETED).done:
                place = running.pop(future)
                try:
                    finished = future.result()
                except Exception as error:
                    if place not in retried:
                        suspects.append(place)
                        continue
                    finished = failure(jobs[place], error)
                if place + 1 in waiting:
                    job, following = jobs[place : place + 2]
                    heads.append((place + 1, finished.warm_start if following.model is job.model else None))
                yield jobs[place], finished
    finally:
        for future in running:
            future.cancel()


def _lane_start(waiting: dict[int, None], others_run: bool) -> int:
    """The first waiting job, or the middle one when that is another lane's next."""
    return list(waiting)[len(waiting) // 2] if others_run else next(iter(waiting))
