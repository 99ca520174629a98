"""When further half sweeps are pointless, and why."""

from collections.abc import Sequence

from ..problem.settings import Stop
from .convergence import Loss
from .truncation import Truncation

# A branch has settled when its gain is under the first share of its loss, and has stalled under the second.
SETTLED, STALLED = 1 / 4, 1 / 50
# Truncation can drive the value round a cycle: the last few half sweeps then top the earlier ones by next to nothing.
CYCLE_LENGTH, CYCLE_GAIN, FIRST_CYCLE = 6, 1 / 20, 11
# The shares of the dropped weight past which the bond limit is a cause, and the main cause.
PARTLY_CAPPED, MOSTLY_CAPPED = 0.2, 0.5
# Stalled half sweeps to put up with, counting both kinds together.
STALLS_AT_BOND_LIMIT, STALLS_AT_ROUNDING = 4, 6


class Stopping:
    """Judges a branch after each half sweep. One that has settled above its aim gets a tighter truncation."""

    def __init__(self, max_sweeps: int, truncation: Truncation) -> None:
        self._max_half_sweeps, self._truncation = 2 * max_sweeps, truncation
        self._stalls = 0

    def verdict(self, values: Sequence[float], loss: Loss, error: float, aim: float, rounding: float) -> Stop | None:
        """Why to stop, or None to go on."""
        made = len(values) - 1
        if error <= max(aim, 2 * rounding) and made >= 2:
            return Stop.FINISHED
        if _has_slowed_to(SETTLED, values, loss, rounding):
            if loss.capped_share > PARTLY_CAPPED:
                self._stalls += _has_slowed_to(STALLED, values, loss, rounding)
                if self._stalls >= STALLS_AT_BOND_LIMIT:
                    return Stop.MAX_BOND
            elif self._truncation.is_final:
                self._truncation.tighten()
                self._stalls += self._truncation.is_at_rounding
                if self._stalls >= STALLS_AT_ROUNDING:
                    return Stop.FINISHED
        if made >= self._max_half_sweeps:
            return Stop.MAX_BOND if loss.capped_share > MOSTLY_CAPPED and loss.error > aim else Stop.MAX_SWEEPS
        return None


def _has_slowed_to(share: float, values: Sequence[float], loss: Loss, rounding: float) -> bool:
    if abs(values[-1] - values[-2]) < max(share * loss.value, rounding):
        return True
    recent, earlier = values[-CYCLE_LENGTH:], values[:-CYCLE_LENGTH]
    return len(values) > FIRST_CYCLE and max(recent) - max(earlier) < max(CYCLE_GAIN * loss.value, rounding)
