"""The operator at any s, within the span of the leading states found at a few.

The leading state changes smoothly, or passes from one phase to another, so those few span it at all s nearby
(eigenvector continuation). The top level in the span is a lower bound on ψ(s) that touches it at each of them. Its
derivatives follow by perturbation theory, with no step to divide by, and a crossing shows as two coupled levels.
"""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import tilted_operator
from mpo_builders.tables import Array, Tables

from ...tensor.dense import orthonormal_basis
from ...tensor.mps import State, matrix_element, overlap

# Combinations of the states with less squared norm than this are rounding.
_DEPENDENT = 2e-12
# Where moves have different weights, the operator is interpolated in s, this far in s·weight and at this many points.
_REACH, _NODES = 0.4, 9


class TrainingState(NamedTuple):
    """A leading state, with where it was found and its error in ψ."""

    s: float
    state: State
    error: float


class Response(NamedTuple):
    """The top level at one s."""

    derivatives: Array  # ψ, ψ′, ψ″, …
    gap: float  # to the next level of the span


def widest_range(tables: Tables) -> float:
    """The range of s over which one span knows the operator."""
    low, high = tables.weight_range
    return math.inf if low == high else 2 * _REACH / tables.weight_scale


class ContinuationSubspace:
    """Some states, and the operator between them as a function of s around `centre`."""

    def __init__(self, tables: Tables, h: float, centre: float) -> None:
        self.tables, self.h = tables, h
        self.training: list[TrainingState] = []
        self._centre, (low, high) = centre, tables.weight_range
        # With one weight for all moves the operator is linear in exp(−s·weight), so two values of s give it for all.
        self._weight = low if low == high else 0.0
        scale = tables.weight_scale
        offsets = np.array([0, -1.0]) if self._weight else _REACH * np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))
        self._reach = _REACH / scale
        self._offsets = offsets / scale
        self._operators = [tilted_operator(tables, centre + offset, h).tensors for offset in self._offsets]
        self._overlaps, self._elements = np.zeros((0, 0)), np.zeros((len(offsets), 0, 0))

    def add(self, known: TrainingState) -> None:
        """Take in one more state."""
        self.training.append(known)
        self._overlaps, self._elements = (
            np.pad(self._overlaps, (0, 1)),
            np.pad(self._elements, [(0, 0), (0, 1), (0, 1)]),
        )
        for place, other in enumerate(self.training):
            self._overlaps[place, -1] = self._overlaps[-1, place] = overlap(other.state, known.state)
            elements = [matrix_element(other.state, operator, known.state) for operator in self._operators]
            self._elements[:, place, -1] = self._elements[:, -1, place] = elements

    def infidelity(self, first: int, second: int) -> float:
        """1 less the squared overlap of two members."""
        return 1 - float(self._overlaps[first, second]) ** 2

    def best_training_state(self, s: float) -> tuple[TrainingState, float]:
        """The member that is most like the span's top state at s, and the highest value that any has there.

        Beside a crossing, that value can belong to the other phase.
        """
        operator, basis = np.tensordot(self._taylor(s, 0)[0], self._elements, 1), self._basis(slice(None))
        top = basis @ np.linalg.eigh(basis.T @ operator @ basis)[1][:, -1]
        return self.training[int(abs(self._overlaps @ top).argmax())], float(operator.diagonal().max())

    def _basis(self, among: slice | list[int]) -> Array:
        return orthonormal_basis(self._overlaps[among][:, among], _DEPENDENT)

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

    def response(self, s: float, order: int, among: slice | list[int] = slice(None)) -> Response:
        """The top level at s with its derivatives, within the span of some of the members."""
        basis = self._basis(among)
        terms = basis.T @ np.tensordot(self._taylor(s, order), self._elements[:, among][:, :, among], 1) @ basis
        levels, vectors = np.linalg.eigh(terms[0])
        terms, depths = vectors.T @ terms @ vectors, levels[-1] - levels
        resolvent = np.divide(1, depths, out=np.zeros(len(levels)), where=depths > 0)
        # Rayleigh and Schrödinger's series, with the top level last.
        values, corrections = [levels[-1]], [np.eye(len(levels))[-1]]
        for power in range(1, order + 1):
            pushed = np.sum([terms[step] @ corrections[power - step] for step in range(1, power + 1)], axis=0)
            values.append(pushed[-1])
            corrections.append(
                resolvent * (pushed - sum(values[step] * corrections[power - step] for step in range(1, power + 1)))
            )
        factorials = np.cumprod(np.maximum(np.arange(order + 1), 1))
        return Response(np.array(values) * factorials, float(depths[-2]) if len(depths) > 1 else math.inf)
