"""Rayleigh–Ritz: an operator diagonalised within the span of some MPS, which need not be orthogonal."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from ..problem.finite import Problem
from ..tensor.dense import DEPENDENT, eigh, orthonormal_basis
from ..tensor.elements import overlap_and_element, scaled_element, whole_tensors
from ..tensor.mps import State, log_overlap
from ..tensor.overlaps import Overlaps, Superposition
from ..tensor.pair import LARGEST_LOG, Pair, element
from .fit import fit

# What rounding can add to a combination's squared norm, over the norm of the matrix of overlaps.
_NORM_ROUNDING = 8 * sys.float_info.epsilon
# A state's own part with less squared norm than this is only its error.
_NOTHING_NEW = 1e-8
# A state whose coefficient is under this many roots of the cutoff is left out of a sum.
_NEGLIGIBLE = 10.0


class Ritz(NamedTuple):
    """Levels in descending order."""

    values: Array
    coefficients: Array  # [level, state]


class Subspace:
    """Some states, with their overlaps [state, state] and the elements [operator, state, state] between them.

    The levels are those of the first operator.
    """

    def __init__(self, *operators: Operator) -> None:
        self._operators = operators
        self.states: list[State] = []
        self.overlaps, self.elements = np.zeros((0, 0)), np.zeros((len(operators), 0, 0))

    def add(self, state: State) -> int:
        """Take in a state of norm 1, and give its number."""
        self.states.append(state)
        self.overlaps, self.elements = np.pad(self.overlaps, (0, 1)), np.pad(self.elements, [(0, 0), (0, 1), (0, 1)])
        for operator, elements in zip(self._operators, self.elements, strict=True):
            overlaps, values = np.transpose([overlap_and_element(each, operator, state) for each in self.states])
            self.overlaps[-1] = self.overlaps[:, -1] = overlaps
            elements[-1] = elements[:, -1] = values
        return len(self.states) - 1

    def part(self, numbers: list[int]) -> "Subspace":
        """The subspace of some of the states, numbered in that order."""
        part = Subspace(*self._operators)
        part.states = [self.states[number] for number in numbers]
        part.overlaps, part.elements = self.overlaps[numbers][:, numbers], self.elements[:, numbers][:, :, numbers]
        return part

    def levels(self, orthogonal_to: Sequence[int] = ()) -> Ritz:
        """Among the combinations that are orthogonal to some of the states."""
        return self._diagonalised(self.elements[0], orthonormal_basis(self.overlaps), list(orthogonal_to))

    def eigenvectors(self, operator: Array, among: list[int]) -> tuple[Array, Array, Array]:
        """For other elements among some of the states, as a `TwoSidedSubspace` gives them. They descend."""
        values, coefficients = self._diagonalised(operator, orthonormal_basis(self.overlaps[np.ix_(among, among)]), [])
        return values, coefficients, coefficients

    def lower_bounds(self, rounding: float, orthogonal_to: Sequence[int] = ()) -> Ritz:
        """The levels, less what the `rounding` of each element could add to them.

        What mixes the levels of a narrow band is a small difference of the states, which a cut in the norm would lose.
        So each coefficient pays for its rounding instead.
        """
        top, identity = self.elements[0].diagonal().max(), np.eye(len(self.states))
        noise = _NORM_ROUNDING * np.linalg.norm(self.overlaps, 1)
        # Counted from the top, values are negative, so a smaller norm lowers them too.
        elements = self.elements[0] - top * self.overlaps - rounding * identity
        basis = orthonormal_basis(self.overlaps - noise * identity, noise)
        values, coefficients = self._diagonalised(elements, basis, list(orthogonal_to))
        return Ritz(top + values, coefficients)

    def _diagonalised(self, elements: Array, basis: Array, avoided: list[int]) -> Ritz:
        free = np.linalg.svd(self.overlaps[avoided] @ basis)[2][len(avoided) :].T if avoided else np.eye(basis.shape[1])
        # In this order, or the rounding of the least combinations would spread to all.
        within = basis.T @ elements @ basis
        values, vectors = eigh(free.T @ (within + within.T) @ free / 2)
        return Ritz(values[::-1], (basis @ (free @ vectors[:, ::-1])).T)

    def mixing_shifts(self) -> Array:
        """How far diagonalising among nearly orthogonal states moves each of their values, in descending order."""
        own = self.elements[0].diagonal()
        couplings = self.elements[0] - self.overlaps * np.add.outer(own, own) / 2
        return abs(np.linalg.eigvalsh(couplings + np.diag(own)) - np.sort(own))[::-1]

    def value_of(self, number: int, orthogonal_to: Sequence[int] = ()) -> float:
        """The value of one state, or of its part that is orthogonal to some others; inf if it has none."""
        if not (others := list(orthogonal_to)):
            return float(self.elements[0, number, number])
        coefficients = np.eye(len(self.states))[number]
        coefficients[others] -= np.linalg.lstsq(self.part(others).overlaps, self.overlaps[others, number])[0]
        norm = coefficients @ self.overlaps @ coefficients
        return float(coefficients @ self.elements[0] @ coefficients / norm) if norm > _NOTHING_NEW else np.inf

    def nearest(self, coefficients: Array) -> int:
        """The state that overlaps most with a sum of the states."""
        return int(abs(self.overlaps @ coefficients).argmax())

    def fitted(self, problem: Problem, coefficients: Array, cutoff: float) -> State:
        """A sum of the states as one MPS."""
        used = np.flatnonzero(abs(coefficients) > min(_NEGLIGIBLE * np.sqrt(cutoff), abs(coefficients).max() / 2))
        if len(used) == 1:
            return self.states[used[0]]
        chain = problem.chain(self.states[self.nearest(coefficients)])
        terms = Overlaps(chain, [self.states[number] for number in used])
        fit(chain, Superposition(terms, coefficients[used]), cutoff)
        return chain.state


class TwoSidedSubspace:
    """The same for left and right vectors, each pair of overlap 1. Rows are left vectors, and columns right ones."""

    def __init__(self, *operators: Operator) -> None:
        self._tensors = list(map(whole_tensors, operators))
        self._sides: list[tuple[State, State]] = []
        self._log_scales: list[float] = []  # what each right vector is divided by, and its left one multiplied by
        self.overlaps, self.elements = np.zeros((0, 0)), np.zeros((len(operators), 0, 0))

    def add(self, sides: tuple[State, State]) -> None:
        """Take in a left and a right vector. They are scaled to overlap the first pair's equally."""
        self._sides.append(sides)
        self.overlaps, self.elements = np.pad(self.overlaps, (0, 1)), np.pad(self.elements, [(0, 0), (0, 1), (0, 1)])
        (first_left, first_right), (left, right), new = self._sides[0], sides, len(self._log_scales)
        self._log_scales.append((log_overlap(first_left, right) - log_overlap(left, first_right)) / 2)
        for row, column in {pair for old in range(new + 1) for pair in ((old, new), (new, old))}:
            for tensors, elements in zip(self._tensors, self.elements, strict=True):
                overlap, value, log_scale = scaled_element(self._sides[row][0], tensors, self._sides[column][1])
                scale = math.exp(min(log_scale + self._log_scales[row] - self._log_scales[column], LARGEST_LOG))
                self.overlaps[row, column], elements[row, column] = scale * overlap, scale * value

    def eigenvectors(self, operator: Array, among: list[int]) -> tuple[Array, Array, Array]:
        """Levels, and their left and right vectors as rows. The first is the one that the first pair is most like.

        It need not be the highest: two-sided Ritz values bound nothing, and some are spurious.
        """
        overlaps = self.overlaps[np.ix_(among, among)]
        lefts, norms, rights = np.linalg.svd(overlaps)
        lefts, rights = (
            each[norms > DEPENDENT] / np.sqrt(norms[norms > DEPENDENT, None]) for each in (lefts.T, rights)
        )
        values, vectors = np.linalg.eig(lefts @ operator @ rights.T)
        lefts, rights = np.linalg.solve(vectors, lefts), vectors.T @ rights
        order = np.argsort(-abs((lefts @ overlaps[:, 0]) * (rights @ overlaps[0])))
        return values[order], lefts[order], rights[order]


class TwoLevels(NamedTuple):
    """The upper eigenvector of [[0, coupling], [coupling, −depth]], in closed form, so that a tiny gain is exact."""

    angle: float  # from the first state
    gain: float  # its eigenvalue
    gap: float  # to the lower one

    @classmethod
    def of(cls, depth: float, coupling: float) -> "TwoLevels":
        """For two orthogonal states, of which the second lies `depth` below the first."""
        gap = math.hypot(2 * coupling, depth)
        return cls(math.atan2(2 * coupling, depth) / 2, (gap - depth) / 2, gap)


def two_state_ritz(overlap: float, depth: float, coupling: float) -> tuple[TwoLevels, list[float]]:
    """The same for two unit states that overlap, and their coefficients. `coupling` is ⟨first|W − its value|second⟩."""
    rest = math.sqrt(1 - overlap**2)
    levels = TwoLevels.of((depth + 2 * overlap * coupling) / rest**2, coupling / rest)
    return levels, [math.cos(levels.angle) - math.sin(levels.angle) * overlap / rest, math.sin(levels.angle) / rest]


class TwoSidedElements(NamedTuple):
    """Between the left and the right vectors of two pairs, as 2×2 matrices, with ⟨left|right⟩ = 1 in each pair."""

    overlaps: Array
    elements: Array

    @classmethod
    def between(cls, first: Pair, tensors: list[Array], second: Pair) -> "TwoSidedElements":
        """`tensors` are the operator's, with their outer channels."""
        found = [[element(bra, tensors, ket) for ket in (first, second)] for bra in (first, second)]
        overlaps, values, logs = np.transpose(found, (2, 0, 1))
        signs, own = np.sign(overlaps.diagonal()), [row[place].log_overlap for place, row in enumerate(found)]
        # Only the product of the two cross terms has a meaning, so each gets its root.
        across = (logs[0, 1] + logs[1, 0] - own[0] - own[1]) / 2
        exponents = [[logs[0, 0] - own[0], across], [across, logs[1, 1] - own[1]]]
        scales = np.exp(np.minimum(exponents, LARGEST_LOG)) * signs[:, None]
        return cls(overlaps * scales, values * scales)
