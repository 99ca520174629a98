"""Penalty states: W − Σ weight·|state⟩⟨state| has its top level orthogonal to them."""

import math
from collections.abc import Sequence

import numpy as np

from ...tensor.chain import Chain
from ...tensor.mps import State
from ...tensor.overlaps import Overlaps

NO_PROJECTORS = np.zeros((0, 0))


class Penalty:
    """Some states that one chain is to avoid. `overlaps` are scaled by the root of the weight."""

    def __init__(self, chain: Chain, states: Sequence[State], weight: float) -> None:
        self.overlaps = Overlaps(chain, states, math.sqrt(weight)) if states else None

    @property
    def cost(self) -> float:
        """What the penalty takes from the chain's value."""
        return float(np.sum(self.overlaps.values**2)) if self.overlaps else 0.0
