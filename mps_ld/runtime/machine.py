"""What this process may use: memory and cores, within the limits of its job."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from . import cgroups

# The share of the free memory that a job may plan on.
_SAFE_SHARE = 0.9
# Just under the most that glibc adapts to.
_LARGEST_REUSED = 31 << 20
_allowance: ContextVar[float] = ContextVar("allowance", default=math.inf)


def shared_memory() -> float:
    """The bytes that this process and its workers may take together."""
    import psutil

    return min(_SAFE_SHARE * min(psutil.virtual_memory().available, cgroups.free_memory()), _allowance.get())


def usable_memory() -> float:
    """The bytes that one job in this process may take."""
    return max(0.0, min(shared_memory(), _SAFE_SHARE * _room_under_rlimits()))


def _room_under_rlimits() -> float:
    import psutil

    try:
        import resource
    except ImportError:
        return math.inf
    room = math.inf
    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - getattr(psutil.Process().memory_info(), counted, 0))
    return room


@contextmanager
def memory_allowance(amount: float) -> Iterator[None]:
    """Hold the jobs inside to their share of a memory that others draw on too."""
    token = _allowance.set(min(amount, _allowance.get()))
    try:
        yield
    finally:
        _allowance.reset(token)


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that would not fit, before it allocates."""
    if needed > 1e8 and needed > (usable := usable_memory()):
        amount = f"about {needed / 1e9:,.1f} GB" if needed < 1e15 else "over a petabyte"
        raise ValueError(f"{job} needs {amount} of memory, and {usable / 1e9:.1f} GB is free. {remedy}")


@cache
def reuse_freed_memory() -> None:
    """Spare a sweep the page faults on its temporary arrays, which cost a tenth of its time at large bonds.

    glibc hands blocks back to the system until it has seen a larger one freed. This one is never touched.
    """
    import numpy as np

    np.empty(_LARGEST_REUSED, np.uint8)


def cores() -> int:
    """The cores that this process may keep busy."""
    from loky import cpu_count

    # loky knows the affinity and a container's quota, but not that of a job's own group.
    return max(1, math.ceil(min(cpu_count(), cgroups.cpu_quota())))
