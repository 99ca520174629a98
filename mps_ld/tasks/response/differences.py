"""Derivatives of ψ by finite differences, where there is no span of states to take them from."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

# Central differences on the points −2, −1, 0, 1, 2, each with an error of second order.
_STENCILS = {1: (0, -0.5, 0, 0.5, 0), 2: (0, 1, -2, 1, 0), 3: (-0.5, 1, 0, -1, 0.5), 4: (1, -4, 6, -4, 1)}
# The same for the second derivative, on the points 0 … 3.
_ONE_SIDED = (2, -5, 4, -1)
HIGHEST_ORDER = len(_STENCILS)
_GOOD_ENOUGH, _MOST_HALVINGS = 1e-6, 40


class Differences(NamedTuple):
    """`solved` gives ψ and its error at an offset in s."""

    solved: Callable[[float], tuple[float, float]]
    first_step: float
    side: int = 0  # if it is ±1, only offsets of that sign are used

    def _difference(self, order: int, step: float) -> Array:
        """The finite difference, and the most that the solves' errors can add to it."""
        weights = enumerate(_ONE_SIDED) if self.side else enumerate(_STENCILS[order], -2)
        terms = [(weight, *self.solved((self.side or 1) * place * step)) for place, weight in weights if weight]
        return np.sum([(weight * psi, abs(weight) * error) for weight, psi, error in terms], axis=0) / step**order

    def derivative(self, order: int) -> tuple[float, float]:
        """Halve the step, with Richardson's extrapolation, until noise takes over; keep the most certain value."""
        best, earlier = (math.nan, math.inf), math.nan
        for halvings in range(_MOST_HALVINGS):
            step = self.first_step / 2**halvings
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
