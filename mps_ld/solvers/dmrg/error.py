"""The error estimate of one branch, from the record of its half sweeps. docs/accuracy.md has its calibration."""

from collections.abc import Sequence

# The true cost of truncation over the loss measured in a half sweep. A bond limit also starves the
# neighbouring bonds of the states that would reveal more.
TRUNCATION_FACTOR = 3.0
CAPPED_FACTOR = 20.0
# The same cost over variance ÷ energy scale of a site.
RESIDUAL_FACTOR = 10.0
# Half sweeps still to come when the gains show no decay, besides as many as have been made.
HORIZON = 40.0


def remaining_gain(values: Sequence[float], rounding: float, wary: bool) -> float:
    """What further half sweeps would add, by extrapolating the gains over short and long windows.

    Fast modes can hide a slow one until they have died out. Where slow modes are to be expected,
    `wary` allows the last gain to have been several half sweeps' worth of one.
    """
    made = len(values) - 1
    last = max(0.0, abs(values[-1] - values[-2]) - rounding)
    if made < 3:
        return HORIZON * max(last, abs(values[-1] - values[0]) / made - rounding if made < 2 else 0.0)
    remaining = last * (4.0 if wary else 0.4)
    for window in {1, 2 if made >= 5 else 1, 2 * (made // 6) or 1}:
        recent = abs(values[-1] - values[-1 - window]) - rounding
        earlier = values[-1 - window] - values[-1 - 2 * window]
        if recent > 0:
            most = (HORIZON + made) / window
            remaining = max(
                remaining, recent * (min(most, 3 * recent / (earlier - recent)) if earlier > recent else most)
            )
    return remaining


def truncation_error(loss: float, capped_share: float) -> float:
    """What a larger bond would add, from a half sweep's loss and the share of it due to the bond limit."""
    return loss * (TRUNCATION_FACTOR + (CAPPED_FACTOR - TRUNCATION_FACTOR) * capped_share)
