"""What further sweeps would gain, and when they are pointless. Every kind of DMRG uses both."""

from collections.abc import Sequence
from dataclasses import dataclass

from .result import Stop
from .truncation import CutoffSchedule

# The bond limit is a cause of the error if it forces over this share of the discarded weight.
PARTLY_CAPPED = 0.2
# A run ends after so many stalls at the bond limit, or at a cutoff that is down to rounding. Both kinds count together.
_STALLS_AT_BOND_LIMIT = 4
_STALLS_AT_ROUNDING = 6


@dataclass(frozen=True)
class Extrapolation:
    """The gains of the half sweeps, summed as a geometric series. docs/accuracy.md has the calibration."""

    least_remaining: float = 0.4  # in last gains: fast modes can hide a slow one until they have died out
    safety: float = 3.0  # the true remainder over that of the series: the decay slows as the fast modes go
    horizon: float = 40.0  # half sweeps still to come if the gains show no decay, besides as many as have been made

    def remaining_gain(self, values: Sequence[float], rounding: float) -> float:
        """The most that the series gives, over windows of a half sweep, a sweep and a third of the record."""

        def last_change(window: int) -> float:
            return max(0.0, abs(values[-1] - values[-1 - window]) - rounding)

        made = len(values) - 1
        if made < 3:
            return self.horizon * last_change(1)
        remaining = self.least_remaining * last_change(1)
        for window in {1, 2 if made >= 5 else 1, 2 * (made // 6) or 1}:
            # A recent fall is as unsettled as a rise, but only an earlier rise can show a decay.
            recent, earlier = last_change(window), values[-1 - window] - values[-1 - 2 * window]
            windows_to_come = (self.horizon + made) / window
            if earlier > recent:
                windows_to_come = min(windows_to_come, self.safety * recent / (earlier - recent))
            # A long window also holds gains that have died out, so the last sweep caps its first term.
            first_term = min(recent, last_change(2) * window / 2) if window > 2 else recent
            remaining = max(remaining, first_term * windows_to_come)
        return remaining


class Stalls:
    """Counts the half sweeps in which truncation, and not the iteration, kept a run from its tolerance."""

    def __init__(self) -> None:
        self._count = 0

    def after_stall(self, schedule: CutoffSchedule, is_capped: bool) -> Stop | None:
        """Lower the cutoff. If the bond limit or rounding makes that useless, the run ends after a few such stalls."""
        if is_capped:
            self._count += 1
            return Stop.MAX_BOND if self._count >= _STALLS_AT_BOND_LIMIT else None
        if schedule.is_final:
            schedule.tighten()
            self._count += schedule.is_at_rounding
        return Stop.FINISHED if self._count >= _STALLS_AT_ROUNDING else None
