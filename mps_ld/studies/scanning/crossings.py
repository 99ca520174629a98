"""The transition of each curve of a scan, and the grid that resolves them all."""

import math
from collections.abc import Iterable, Sequence

from ...io.hdf5 import Tree
from ...io.solutions import settings_from_tree
from ...runtime.threads import blas_threads
from ...runtime.time_limit import TimeLimit
from ...search.conclude import TIME_LIMIT
from ..transition import HIGHEST_FIELD, PRECISION, transition_of
from .point import Job, failure

# About how many points a chosen grid has. The search for a transition gets as much time as they do.
CHOSEN_POINTS = 40
# Near a crossing the grid has these steps in each decade. All scans share them, so they extend.
_FINE = (1, 1.3, 1.8, 2.4, 3.2, 4.2, 5.6, 7.5)
# Elsewhere it has these.
_COARSE = (1, 3.2)
# In units of s_c: how far the fine steps reach to either side.
_NEAR = 2.0
# How far the coarse ones do.
_FAR = 12.0
# The points beside a peak lie this many of its widths or errors away.
_FLANK = 3.0
# They stay between these two shares of s_c.
_NEAREST = 0.02
_FURTHEST = 0.15
# The peak itself is a point if its gap is this many tolerances.
_CLEAR_GAP = 1e3
# Without a transition to go by.
_DEFAULT_GRID = (0.001, 0.0032, 0.01, 0.032, *(step / 10 for step in range(1, 11)))
# An infinite chain is followed this far into the active side.
_ACTIVE_SIDE = 0.1


def locate(job: Job, start: object) -> Tree:
    """Find a curve's transition, as plain data. A failure is recorded, not raised."""
    limit = TimeLimit(job.max_seconds and CHOSEN_POINTS * job.max_seconds)
    try:
        with blas_threads.single():
            found = transition_of(job.model, job.h, job.settings, None, PRECISION, None, limit)
    except Exception as error:
        return failure(job, error)
    values = {"s_c": found.s_c, "error": found.error, "susceptibility": found.susceptibility, "gap": found.gap}
    return job.record(found.status, converged=found.converged, searched=HIGHEST_FIELD, **values)


def is_located_by(job: Job, record: Tree) -> bool:
    """Whether a stored transition is all that this job would give."""
    old, new = settings_from_tree(record["options"]), job.settings
    # Without `searched`, the search failed, or it stopped at the first peak that it met.
    if record["fingerprint"] != job.fingerprint or "searched" not in record or new.method == "exact" != old.method:
        return False
    if record["status"].startswith(TIME_LIMIT):
        return False
    return new == old or (record["converged"] and new.rtol >= old.rtol and new.atol >= old.atol)


def _steps(mantissas: Sequence[float], low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [s for s in (float(f"{each}e{power}") for power in powers for each in mantissas) if low <= s <= high]


def shared_grid(records: Iterable[Tree], has_infinite: bool, weight: float) -> list[float]:
    """The values of s for all curves: both phases, and the surroundings of each crossing.

    `weight` is the most that a jump adds to the observable.
    """
    crossings = [record["s_c"] for record in records if abs(record.get("s_c", math.nan)) > 0]
    if not crossings:
        return sorted({0.0, *(float(f"{sign * s / weight:.6g}") for s in _DEFAULT_GRID for sign in (-1, 1))})
    least, most = min(map(abs, crossings)), max(map(abs, crossings))
    far = max(min(_FAR * most, HIGHEST_FIELD / weight), _NEAR * most)
    grid = {0.0}
    for s_c in crossings:
        side = math.copysign(1, s_c)
        grid.update(side * s for s in _steps(_FINE, abs(s_c) / _NEAR, abs(s_c) * _NEAR))
        grid.update(side * s for s in _steps(_COARSE, least / _FAR, far))
        grid.update(-side * s for s in _steps(_COARSE, least / _FAR, max(far, has_infinite * _ACTIVE_SIDE / weight)))
    return sorted(grid)


def peak_grid(record: Tree, L: float) -> list[float]:
    """The values of s that show one curve's jump: one to each side, and the peak if solves can resolve it."""
    if not abs(s_c := record.get("s_c", math.nan)) > 0:
        return []
    # Two levels that cross with slopes D apart have a peak of D²/(2·gap), and a width of gap/D.
    width = math.sqrt(record["gap"] / (2 * L * record["susceptibility"])) if record["gap"] > 0 else 0.0
    offset = min(max(_FLANK * max(width, record["error"]) / abs(s_c), _NEAREST), _FURTHEST)
    # The drop in activity times s_c is about the size of ψ there.
    psi_scale = s_c * record["gap"] / width if width else 0.0
    is_resolved = record["gap"] > _CLEAR_GAP * settings_from_tree(record["options"]).tolerance(psi_scale)
    return [float(f"{s_c * (1 + side * offset):.4g}") for side in (-1, 1)] + [float(f"{s_c:.12g}")] * is_resolved
