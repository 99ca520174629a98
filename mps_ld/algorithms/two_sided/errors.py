"""The error of ψ = ⟨l|W|r⟩/⟨l|r⟩, which is no bound, and need not rise from one half sweep to the next.

docs/accuracy.md has the calibration.
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...tensor.elements import whole_tensors
from ...tensor.mps import mixed_probabilities
from ...tensor.pair import Pair, element
from ..convergence import PARTLY_CAPPED, Extrapolation
from ..result import ErrorParts
from ..truncation import Loss

# The error over the range of some recent values.
RANGE_FACTOR = 5.0
# That range is over so many, or a third of the record, once as many half sweeps have gone before.
_FEWEST_VALUES = 4
# A finished pair is cut at this many cutoffs, and half the change in ψ counts as error.
_COARSER = 10.0
# At the bond limit, it is also cut to this share of its bond.
_FEWER_STATES = 0.7


class ErrorEstimate:
    """The record of a run's half sweeps, and the errors that it suggests."""

    def __init__(self, problem: Problem, value: float) -> None:
        self._scale, self._tensors = problem.scale, whole_tensors(problem.swept)
        self.values = [value]
        # Running sums of |the change in ψ|, and of what the steps gained beyond making up for truncation.
        self._variation, self._gains = [0.0], [0.0]
        self._profiles: list[Array] = []

    def after(self, value: float, pair: Pair, gain: float, loss: Loss) -> ErrorParts:
        """Record a half sweep. The error is by the decay of the changes, or by their range if that is less."""
        self._variation.append(self._variation[-1] + abs(value - self.values[-1]))
        self._gains.append(self._gains[-1] + gain)
        self.values.append(value)
        rounding = self._scale.rounding(value)
        remaining = sum(Extrapolation().remaining_gain(sums, rounding) for sums in (self._variation, self._gains))
        return ErrorParts(loss.error, remaining).at_most(self._by_range(pair)).plus(rounding=rounding)

    def _by_range(self, pair: Pair) -> float:
        """From the range of the recent values and profiles.

        Beside a rival phase, one vector can go on growing a tail where the other has next to no weight. Its steps
        then stay long, though nothing that is measured moves.
        """
        count = max(_FEWEST_VALUES, (len(self.values) - 1) // 3)
        if len(self.values) > _FEWEST_VALUES:
            with np.errstate(all="ignore"):
                self._profiles = [*self._profiles, mixed_probabilities(pair.left, pair.right)][-count:]
        if len(self._profiles) < count:
            return math.inf
        by_profile = np.ptp(self._profiles, axis=0).max() ** 2 * self._scale.local
        return float(np.nan_to_num(RANGE_FACTOR * np.ptp(self.values[-count:]) + by_profile, nan=math.inf))

    def hidden_by_truncation(self, pair: Pair, value: float, cutoff: float, loss: Loss) -> float:
        """By the change when more is cut. That shows where the overlap rests on small weights."""
        bond = pair.bond_dimension
        if loss.capped_share > PARTLY_CAPPED:
            if bond == 1:  # Nothing more can be cut, so the loss is all that there is to go by.
                return loss.error
            bond = math.ceil(_FEWER_STATES * bond - 1) or 1
        coarser = pair.compressed(_COARSER * cutoff, bond)
        return float(np.nan_to_num(abs(element(coarser, self._tensors, coarser).quotient - value) / 2, nan=math.inf))
