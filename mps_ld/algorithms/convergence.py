"""The error estimate of one branch, from the record of its half sweeps. docs/accuracy.md has its calibration."""

from collections.abc import Sequence
from typing import NamedTuple

# The true cost of truncation over the loss measured in a half sweep. A bond limit also starves the
# neighbouring bonds of the states that would reveal more.
TRUNCATION_FACTOR = 3.0
CAPPED_FACTOR = 20.0
# Half sweeps still to come when the gains show no decay, besides as many as have been made.
HORIZON = 40.0
# The least that remains, in units of the last gain. Fast modes can hide a slow one until they have died out.
LEAST_REMAINING, LEAST_REMAINING_IF_WARY = 0.4, 4.0
# The true remainder over that of a geometric series: the decay slows as the fast modes go.
SLOWING = 3.0
# Steps give up gains far below the aim, so a slow mode can keep up to this share of it and show no gain at all.
UNPURSUED = 0.1


class Loss(NamedTuple):
    """What truncation cost in one half sweep."""

    value: float  # in ψ
    capped_share: float  # the share of it that the bond limit forced

    @property
    def error(self) -> float:
        """What a larger bond would add."""
        return self.value * (TRUNCATION_FACTOR + (CAPPED_FACTOR - TRUNCATION_FACTOR) * self.capped_share)


def estimate_error(values: Sequence[float], loss: Loss, rounding: float, wary: bool) -> float:
    """How far the last value lies below the branch's limit. `wary`: slow modes are likely."""
    return loss.error + remaining_gain(values, rounding, wary) + rounding


def remaining_gain(values: Sequence[float], rounding: float, wary: bool) -> float:
    """What further half sweeps would add, by extrapolating the gains over short and long windows."""
    made = len(values) - 1
    last = max(0.0, abs(values[-1] - values[-2]) - rounding)
    if made < 3:
        return HORIZON * last
    remaining = last * (LEAST_REMAINING_IF_WARY if wary else LEAST_REMAINING)
    half_sweep, sweep, third_of_record = 1, 2 if made >= 5 else 1, 2 * (made // 6) or 1
    for window in {half_sweep, sweep, third_of_record}:
        # A recent fall is as unsettled as a rise, but only an earlier rise can show a decay.
        recent = abs(values[-1] - values[-1 - window]) - rounding
        earlier = values[-1 - window] - values[-1 - 2 * window]
        if recent > 0:
            windows_to_come = (HORIZON + made) / window
            if earlier > recent:
                windows_to_come = min(windows_to_come, SLOWING * recent / (earlier - recent))
            remaining = max(remaining, recent * windows_to_come)
    return remaining
