"""Eigenvector continuation (Frame et al., PRL 121, 032501): Rayleigh–Ritz at any s among leading states found at a few.

The leading state changes smoothly, or passes from one phase to another, so those few span it at all s nearby. The top
Ritz value is a lower bound on ψ(s) that touches it at each of them. Its derivatives follow by perturbation theory,
with no step to divide by, and a crossing shows as two coupled levels.

Without detailed balance the left and the right vectors each span a subspace, and the value is no bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpo_builders.operators.mpo import tilted_operator
from mpo_builders.tables import Array, Tables

from ...algorithms.subspace import Subspace, TwoSidedSubspace

# Where moves have different weights, the operator is interpolated in s, this far in s·weight.
_REACH = 0.4
# So many Chebyshev nodes give it, and its slope, to rounding.
_NODES = 11


class TrainingState(NamedTuple):
    """A leading state, with where it was found and its error in ψ."""

    s: float
    state: Any  # an MPS, or without detailed balance the left and the right vector
    error: float


class Response(NamedTuple):
    """The top level at one s."""

    derivatives: Array  # ψ, ψ′, ψ″, …
    gap: float  # to the next Ritz value


def widest_range(tables: Tables) -> float:
    """The range of s over which one subspace knows the operator."""
    low, high = tables.weight_range
    return math.inf if low == high else 2 * _REACH / tables.weight_scale


class ContinuationSubspace:
    """Some states, and the operator between them as a function of s around `centre`."""

    def __init__(self, tables: Tables, h: float, centre: float, is_symmetric: bool = True) -> None:
        self.tables, self.h = tables, h
        self.training: list[TrainingState] = []
        self._centre, (low, high) = centre, tables.weight_range
        # With one weight for all moves the operator is linear in exp(−s·weight), so two values of s give it for all.
        self._weight = low if low == high else 0.0
        scale = tables.weight_scale
        offsets = np.array([0, -1.0]) if self._weight else _REACH * np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))
        self._reach = _REACH / scale
        self._offsets = offsets / scale
        operators = (tilted_operator(tables, centre + offset, h, is_symmetric) for offset in self._offsets)
        self._subspace = (Subspace if is_symmetric else TwoSidedSubspace)(*operators)

    def add(self, known: TrainingState) -> None:
        """Take in one more state."""
        self.training.append(known)
        self._subspace.add(known.state)

    def infidelity(self, first: int, second: int) -> float:
        """1 less the squared overlap of two training states."""
        return abs(1 - float(self._subspace.overlaps[first, second] * self._subspace.overlaps[second, first]))

    def best_training_state(self, s: float) -> tuple[TrainingState, float]:
        """The one that is most like the top Ritz vector at s, and the highest value that any has there.

        Beside a crossing, that value can belong to the other phase.
        """
        operator = np.tensordot(self._taylor(s, 0)[0], self._subspace.elements, 1)
        top = self._subspace.eigenvectors(operator, list(range(len(operator))))[2][0]
        return self.training[abs(self._subspace.overlaps @ top).argmax()], float(operator.diagonal().max())

    def _taylor(self, s: float, order: int) -> Array:
        """[power, node]: how the operators at the nodes combine into the Taylor coefficients around s."""
        powers, offset = np.arange(order + 1), s - self._centre
        if self._weight:
            factorials = np.cumprod(np.maximum(powers, 1))
            moved = math.exp(-self._weight * offset) * (-self._weight) ** powers / factorials
            moved[0] = math.expm1(-self._weight * offset)
            share = moved / math.expm1(-self._weight * self._offsets[1])
            return np.column_stack([(powers == 0) - share, share])
        scaled = np.vander((self._offsets - offset) / self._reach, increasing=True)
        return np.linalg.inv(scaled)[: order + 1] / self._reach ** powers[:, None]

    def response(self, s: float, order: int, among: list[int] | None = None) -> Response:
        """The top level at s with its derivatives, from all the training states or some."""
        among = among or list(range(len(self.training)))
        terms = np.tensordot(self._taylor(s, order), self._subspace.elements[:, among][:, :, among], 1)
        levels, lefts, rights = self._subspace.eigenvectors(terms[0], among)
        terms, depths = lefts @ terms @ rights.T, levels[0] - levels
        resolvent = np.divide(1, depths, out=np.zeros_like(depths), where=depths != 0)
        # Rayleigh and Schrödinger's series.
        values, corrections = [levels[0]], [np.eye(len(levels))[0]]
        for power in range(1, order + 1):
            pushed = np.sum([terms[step] @ corrections[power - step] for step in range(1, power + 1)], axis=0)
            values.append(pushed[0])
            corrections.append(
                resolvent * (pushed - sum(values[step] * corrections[power - step] for step in range(1, power + 1)))
            )
        factorials = np.cumprod(np.maximum(np.arange(order + 1), 1))
        return Response(np.real(values) * factorials, float(depths[1].real) if len(depths) > 1 else math.inf)
