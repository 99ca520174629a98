"""`max_seconds`. Sweeps look at the clock, and whoever set the limit catches `OutOfTime` and says what was reached."""

from __future__ import annotations

import math
import time
from contextvars import ContextVar
from typing import Any

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
clock = time.perf_counter


class OutOfTime(Exception):
    """Raised before a half sweep that would begin after the limit. No run is then half updated."""

    def __init__(self) -> None:
        self.runs: list[Any] = []  # those of the race that it broke off, if any


def require_time() -> None:
    """Raise `OutOfTime` if a limit is in force and has passed."""
    if (deadline := _deadline.get()) < math.inf and clock() > deadline:
        raise OutOfTime


class TimeLimit:
    """A context in which `enforce` puts the limit in force. The seconds count from its creation; None is no limit."""

    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else clock() + seconds
        self.was_reached = False

    def __enter__(self) -> TimeLimit:
        self._token = _deadline.set(math.inf)
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.was_reached |= isinstance(error, OutOfTime)
        _deadline.reset(self._token)

    def enforce(self) -> None:
        """To be called once there is something to return."""
        _deadline.set(self._end)
