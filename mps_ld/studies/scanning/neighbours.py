"""What a scan's points gain from their neighbours in s: proof that they need no search.

Where all moves have one weight, the operator is linear in x = exp(−s·weight), so the sum of its top two levels is
convex in x (Ky Fan). The chord between two searched points then bounds that sum between them, and a state that
passes half of the bound can only be the top level.

A neighbour's state would be no gain as a start. A solve spends its time on the last sweeps, which prove its error.
"""

import bisect
import dataclasses
import math
from collections import defaultdict

from mpo_builders.tables.bulk import rates_of

from .point import Job

# One point in this many is searched in full before the others are solved.
_STRIDE = 4


def waves(jobs: list[Job]) -> tuple[list[Job], list[Job]]:
    """The jobs to run first, and those that lie between them. Each keeps its order."""
    curves: dict[int, list[Job]] = defaultdict(list)
    for job in sorted(jobs, key=lambda job: job.s):
        curves[job.curve].append(job)
    first = {job for curve in curves.values() for job in (*curve[::_STRIDE], curve[-1])}
    return [job for job in jobs if job in first], [job for job in jobs if job not in first]


class Bounds:
    """The bounds on the sum of the top two levels that points have found, along each curve."""

    def __init__(self) -> None:
        self._known: dict[int, list[tuple[float, float]]] = defaultdict(list)

    def add(self, job: Job, top_two: float) -> None:
        """Take in a point's bound, if it has one."""
        if math.isfinite(top_two):
            bisect.insort(self._known[job.curve], (job.s, top_two))

    def applied_to(self, job: Job) -> Job:
        """The job with the bound that its nearest neighbours give."""
        known = self._known[job.curve]
        place = bisect.bisect(known, (job.s, -math.inf))
        if not 0 < place < len(known):
            return job
        weight, greatest = rates_of(job.model).weight_range
        (low, before), (high, after) = known[place - 1 : place + 1]
        if weight != greatest or not weight:
            return job
        # From the end with the greater x, so that nothing overflows.
        if weight < 0:
            (low, before), (high, after) = (high, after), (low, before)
        share = math.expm1(-weight * (job.s - low)) / math.expm1(-weight * (high - low))
        return dataclasses.replace(job, top_two=before + share * (after - before))
