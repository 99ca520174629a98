"""The limits that Linux control groups put on this process, as batch systems and containers set them.

A limit may stand on the process's own group or on any above it, in either version of the interface.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

OWN_PROCESS = Path("/proc/self")
# The files of the limit and the use, and the prefix of the statistics that count the groups below too.
_MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))
_NO_LIMIT = 2**60


def free_memory() -> float:
    """The bytes left under the tightest limit. Cached files give way, so they count as free."""
    free = math.inf
    for folder, (limit, use, prefix) in _memory_limits(OWN_PROCESS):
        with suppress(OSError, ValueError):
            statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            cached = sum(int(statistics.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
            free = min(free, int((folder / limit).read_text()) - int((folder / use).read_text()) + cached)
    return free


def cpu_quota() -> float:
    """The cores' worth of time allowed."""
    quota = math.inf
    for folder in _groups(OWN_PROCESS, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                allowed, period = (int(word) for name in names for word in (folder / name).read_text().split())
                quota = min(quota, allowed / period) if allowed > 0 else quota
    return quota


@cache
def _memory_limits(process: Path) -> list[tuple[Path, tuple[str, str, str]]]:
    """The groups that have a limit. Every solve asks, so the search is made once."""
    found = []
    for folder in _groups(process, "memory"):
        for files in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                if int((folder / files[0]).read_text()) < _NO_LIMIT:
                    found.append((folder, files))
    return found


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it."""
    try:
        memberships = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (process / "mountinfo").read_text().splitlines()]
    except (OSError, ValueError):
        return
    for _, controllers, group in memberships:
        for _, _, _, root, mount_point, *_, kind, _, options in mounts:
            is_unified = kind == "cgroup2" and not controllers
            is_own = kind == "cgroup" and controller in set(controllers.split(",")) & set(options.split(","))
            if is_unified or is_own:
                path = PurePosixPath(group)
                below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (Path(mount_point, each) for each in (below, *below.parents))
