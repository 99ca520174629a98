"""What the steps of a half sweep share when they cut their bonds."""

from dataclasses import dataclass


@dataclass
class Cut:
    """How a half sweep truncates, and the weight that it has discarded so far."""

    cutoff: float
    mixer: float
    discarded: float = 0.0
    capped: float = 0.0  # the part of that which the bond limit forced
