"""Derivatives of ψ by finite differences, where there is no subspace of states to take them from."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

# For each order, the central difference on the points −2 … 2. Its error is of second order in the step.
_CENTRAL = {1: (0, -0.5, 0, 0.5, 0), 2: (0, 1, -2, 1, 0), 3: (-0.5, 1, 0, -1, 0.5), 4: (1, -4, 6, -4, 1)}
# The forward difference on the points 0, 1, 2, …, with the same error (Fornberg, Math. Comp. 51, 699).
_FORWARD = {1: (-1.5, 2, -0.5), 2: (2, -5, 4, -1), 3: (-2.5, 9, -12, 7, -1.5), 4: (3, -14, 26, -24, 11, -2)}
HIGHEST_ORDER = len(_CENTRAL)
# The step is halved until the error is this share of the value.
_GOOD_ENOUGH = 1e-6
_MOST_HALVINGS = 40
# One-sided steps lead away from a kink, so they may start this much longer for each order past the second.
_LONGER = 16


class Differences(NamedTuple):
    """`solved` gives ψ and its error at an offset in s."""

    solved: Callable[[float], tuple[float, float]]
    first_step: float
    side: int = 0  # if it is ±1, only offsets of that sign are used

    def _difference(self, order: int, step: float) -> Array:
        """The finite difference, and the most that the solves' errors can add to it."""
        weights = enumerate(_FORWARD[order]) if self.side else enumerate(_CENTRAL[order], -2)
        step *= self.side or 1
        terms = [(weight / step**order, *self.solved(place * step)) for place, weight in weights if weight]
        return np.asarray(np.sum([(weight * psi, abs(weight) * error) for weight, psi, error in terms], axis=0))

    def derivative(self, order: int) -> tuple[float, float]:
        """Halve the step, with Richardson's extrapolation, until noise takes over; keep the most certain value."""
        best, earlier = (math.nan, math.inf), math.nan
        first_step = self.first_step * (_LONGER ** max(0, order - 2) if self.side else 1)
        for halvings in range(_MOST_HALVINGS):
            step = first_step / 2**halvings
            (coarse, coarse_noise), (fine, fine_noise) = (
                self._difference(order, step),
                self._difference(order, step / 2),
            )
            value, noise = (4 * fine - coarse) / 3, (4 * fine_noise + coarse_noise) / 3
            change = abs(fine - coarse) if halvings == 0 else abs(value - earlier)
            if change + noise < best[1] or abs(value - best[0]) > best[1] + 2 * noise:
                best = (float(value), float(change + noise))
            if noise > change or best[1] <= _GOOD_ENOUGH * abs(value):
                break
            earlier = value
        return best
