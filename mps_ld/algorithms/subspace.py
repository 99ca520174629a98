"""States that each have their own bonds, and the operator diagonalised among them."""

import sys

import numpy as np

from mpo_builders.tables import Array

from ..problem.finite import Problem
from ..tensor.chain import Chain
from ..tensor.dense import eigh, orthonormal_basis
from ..tensor.elements import overlap_and_element
from ..tensor.mps import State
from .sweep import local
from .sweep.guides import Guides

# What rounding can add to a combination's squared norm, over the norm of the matrix of overlaps.
_NORM_ROUNDING = 8 * sys.float_info.epsilon
# A state's own part with less squared norm than this is only its error.
_NOTHING_NEW = 1e-8
# A state whose coefficient is under this many roots of the cutoff is left out of a sum.
_NEGLIGIBLE, _FITTING_HALF_SWEEPS = 10.0, 2


class Pool:
    """Trial states for the levels. Diagonalising among them sets a band's envelopes, which creep under sweeps."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.states: list[State] = []
        self._overlaps, self._elements = np.zeros((0, 0)), np.zeros((0, 0))

    def add(self, state: State) -> int:
        """Take in a canonical state, and give its number."""
        self.states.append(state)
        self._overlaps, self._elements = np.pad(self._overlaps, (0, 1)), np.pad(self._elements, (0, 1))
        overlaps, elements = np.transpose(
            [overlap_and_element(each, self.problem.swept, state) for each in self.states]
        )
        self._overlaps[-1] = self._overlaps[:, -1] = overlaps
        self._elements[-1] = self._elements[:, -1] = elements
        return len(self.states) - 1

    def part(self, places: list[int]) -> "Pool":
        """A pool of its own with some of the states, numbered in that order."""
        part, among = Pool(self.problem), np.ix_(places, places)
        part.states = [self.states[place] for place in places]
        part._overlaps, part._elements = self._overlaps[among], self._elements[among]
        return part

    def levels(self, beside: list[int], dependent: float) -> tuple[Array, Array]:
        """The levels orthogonal to some of the states, descending: their values, and their rows of coefficients."""
        return self._diagonalised(self._elements, orthonormal_basis(self._overlaps, dependent), beside)

    def assured_levels(self, beside: list[int]) -> tuple[Array, Array]:
        """The same, less what rounding could add to each value.

        What mixes the levels of a narrow band is a small difference of the states, which a cut in the norm would lose.
        So each coefficient pays for its rounding instead.
        """
        top, unit = self._elements.diagonal().max(), np.eye(len(self.states))
        noise = _NORM_ROUNDING * np.linalg.norm(self._overlaps, 1)
        # Counted from the top, values are negative, so a smaller norm lowers them too.
        elements = self._elements - top * self._overlaps - self.problem.scale.rounding(top) * unit
        basis = orthonormal_basis(self._overlaps - noise * unit, noise)
        values, coefficients = self._diagonalised(elements, basis, beside)
        return top + values, coefficients

    def _diagonalised(self, elements: Array, basis: Array, beside: list[int]) -> tuple[Array, Array]:
        free = np.linalg.svd(self._overlaps[beside] @ basis)[2][len(beside) :].T if beside else np.eye(basis.shape[1])
        # In this order, or the rounding of the least combinations would spread to all.
        within = basis.T @ elements @ basis
        values, vectors = eigh(free.T @ (within + within.T) @ free / 2)
        return values[::-1], (basis @ (free @ vectors[:, ::-1])).T

    def overlaps_with(self, place: int) -> Array:
        """Of one state with all."""
        return np.asarray(self._overlaps[place])

    def shifts_among(self, places: list[int]) -> Array:
        """How far diagonalising among some nearly orthogonal states moves each of their values, in descending order."""
        elements, overlaps = self._elements[np.ix_(places, places)], self._overlaps[np.ix_(places, places)]
        own = elements.diagonal()
        couplings = elements - overlaps * np.add.outer(own, own) / 2
        return abs(np.linalg.eigvalsh(couplings + np.diag(own)) - np.sort(own))[::-1]

    def value_beside(self, place: int, beside: list[int]) -> float:
        """The value of one state's part that is orthogonal to some others."""
        coefficients = np.eye(len(self.states))[place]
        coefficients[beside] -= np.linalg.lstsq(self._overlaps[np.ix_(beside, beside)], self._overlaps[beside, place])[
            0
        ]
        norm = coefficients @ self._overlaps @ coefficients
        return float(coefficients @ self._elements @ coefficients / norm) if norm > _NOTHING_NEW else np.inf

    def nearest(self, coefficients: Array) -> int:
        """The state that overlaps most with a sum of the states."""
        return int(abs(self._overlaps @ coefficients).argmax())

    def value_of(self, place: int) -> float:
        """One state's own value."""
        return float(self._elements[place, place])

    def combined(self, coefficients: Array, cutoff: float) -> State:
        """A sum of the states, fitted by sweeps: their bonds side by side would be far larger than it needs."""
        used = np.flatnonzero(abs(coefficients) > min(_NEGLIGIBLE * np.sqrt(cutoff), abs(coefficients).max() / 2))
        if len(used) == 1:
            return self.states[used[0]]
        nearest = self.states[self.nearest(coefficients)]
        chain = Chain(self.problem.terms, nearest, self.problem.max_bond)
        guides = Guides(chain, [self.states[place] for place in used], 1.0)
        record = local.new_sweep_records(cutoff=cutoff, max_bond=chain.max_bond, mixer=chain.mixer)[0]

        def update(site: int, centre: Array, following: Array) -> tuple[Array, Array, Array]:
            shape = (centre.shape[1] ** 2, len(centre), following.shape[2])
            slices = (coefficients[used] @ guides.vectors(site, shape[0] * shape[1] * shape[2])).reshape(shape)
            terms = chain.terms.extend[site], chain.terms.distant[site]
            step = local.cut(slices / np.linalg.norm(slices), chain.envs[site], *terms, chain.means[site + 1], record)
            guides.passed(site, step[0])
            return step

        for _ in range(_FITTING_HALF_SWEEPS):
            chain.half_sweep(update)
            guides.turned()
        return chain.state
