"""The levels of a band, found together by the quasiparticle ansatz (Van Damme et al., PRB 104, 115142).

Sweeps get an excitation's inner form right at once, but its envelope creeps. In the leading state's tangent space an
envelope is a weight on each site. So some states are cut into windows there, and Rayleigh–Ritz among the pieces sets
the envelopes of all levels. Shift-invert steps then improve the inner forms, and the two alternate.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from mpo_builders.tables import Array

from ...algorithms.linsolve import linsolve
from ...algorithms.result import Progress
from ...algorithms.sweep.half_sweep import LOOSE, SweepOptions
from ...algorithms.sweep.penalty import Penalty
from ...algorithms.truncation import CutoffSchedule
from ...problem.finite import Problem
from ...tensor.dense import DEPENDENT, orthonormal_basis, top_eigenpairs
from ...tensor.mps import State, compress, mirrored
from ...tensor.overlaps import Overlaps, Superposition
from ...tensor.tangent import Tangents
from .starts import rolled_copies

# A state is a single excitation if no more than this share of it lies outside the tangent space.
_MOST_OUTSIDE = 1e-3
# Windows are this many sites wide.
_WIDTH = 10
# They are wider if there would be more than this, and diagonalising would outweigh the rest.
_MOST_WINDOWS = 100
# Each window takes so many seeds: those that are largest there.
_SEEDS_A_WINDOW = 6
_MOST_LEVELS = 12
# The levels share their inner forms, so each round improves only so many.
_IMPROVED = 3
# So many of their improved forms stay among the pieces.
_REMEMBERED = 8
_MOST_ROUNDS = 10
# The shift lies above the top level by this many times the range of the levels, which leaves their envelopes alone.
_LEAD = 2.0
# An element of less than this share of the tolerance is left out.
_NEGLIGIBLE = 1e-2


def band_levels(
    problem: Problem,
    found: list[State],
    packet: State,
    wanted: int,
    tolerance: float,
    report: Callable[[Progress], None],
) -> list[State]:
    """The top levels beside those found, grown from a wave packet. There are none if that is no single excitation."""
    space = Tangents(found[0], problem.swept)
    vector = space.projected(packet)
    if vector @ vector < 1 - _MOST_OUTSIDE:
        return []
    weights = np.add.reduceat(vector**2, space.offsets[:-1])
    copies = rolled_copies(problem, packet, width=1 / (weights @ weights))
    band = _Band(problem, space, found, tolerance, report)
    return band.levels(band.largest_pieces(vector, map(space.projected, copies)), min(wanted, _MOST_LEVELS))


class _Band:
    """Excitations in the tangent space of the leading state, orthogonal to the levels found."""

    def __init__(
        self,
        problem: Problem,
        space: Tangents,
        found: list[State],
        tolerance: float,
        report: Callable[[Progress], None],
    ) -> None:
        self._problem, self._space, self._found = problem, space, found
        self._tolerance, self._report = tolerance, report
        self._cutoff = problem.scale.cutoff_for(CutoffSchedule.settings.final_share * tolerance)
        L = problem.tables.L
        edges = np.linspace(0, L, min(math.ceil(L / _WIDTH), _MOST_WINDOWS) + 1).round().astype(int).tolist()
        self._windows, self._cuts = [range(*ends) for ends in pairwise(edges)], space.offsets[edges[1:-1]]
        self._avoided = np.reshape([space.projected(state) for state in found[1:]], (-1, space.offsets[-1]))

    def _by_window(self, vectors: Array) -> list[Array]:
        return np.split(vectors, self._cuts, axis=-1)

    def largest_pieces(self, first: Array, others: Iterable[Array]) -> Array:
        """Rows that hold, in each window, those of the vectors that are largest there."""
        rows = np.zeros((_SEEDS_A_WINDOW, len(first)))
        rows[0] = first
        for vector in others:
            for kept, piece in zip(self._by_window(rows), self._by_window(vector), strict=True):
                if (weights := np.sum(kept**2, axis=1)).min() < piece @ piece:
                    kept[weights.argmin()] = piece
        for kept in self._by_window(rows):
            kept[:] = kept[np.argsort(-np.sum(kept**2, axis=1))]
        return rows

    def levels(self, seeds: Array, wanted: int) -> list[State]:
        """The top levels from some vectors, and one more, which keeps the lowest from mixing with the rest."""
        values, levels = self._diagonalised(seeds, wanted + 1)
        if len(values) <= wanted:
            return []
        gain, improved, stride = np.full(wanted, values[0] - values[-1]), seeds[:0], math.ceil(len(values) / _IMPROVED)
        for made in range(_MOST_ROUNDS):
            shift = values[0] + _LEAD * (values[0] - values[-1])
            new = [self._improved(level, shift) for level in levels[made % stride :: stride]]
            improved = np.vstack([new, improved])[:_REMEMBERED]
            earlier, (values, levels) = values, self._diagonalised(np.vstack([improved, levels, seeds]), len(levels))
            seeds, before, gain = seeds[:0], gain, abs(values - earlier)[:wanted]
            if made and (gain**2 <= self._tolerance * np.maximum(gain, before)).all():
                break
        return [compress(self._space.state_of(level), self._cutoff)[0] for level in levels]

    def _diagonalised(self, vectors: Array, count: int) -> tuple[Array, Array]:
        """The top levels among the vectors' pieces, descending: their values and their vectors."""
        pieces, avoided = [], []
        for rows, others in zip(self._by_window(vectors), self._by_window(self._avoided), strict=True):
            pieces.append(_orthonormalised(_orthonormalised(rows)))
            avoided.append(others @ pieces[-1].T)
        elements = self._space.elements(self._windows, pieces, _NEGLIGIBLE * self._tolerance)
        values, shares = top_eigenpairs(
            elements - self._problem.depth * np.hstack(avoided).T @ np.hstack(avoided), count
        )
        by_window = np.split(shares, np.cumsum([len(rows) for rows in pieces[:-1]], dtype=int), axis=1)
        return self._space.value + values, np.hstack([own @ rows for own, rows in zip(by_window, pieces, strict=True)])

    def _improved(self, level: Array, shift: float) -> Array:
        """A level after one step of shift-invert iteration."""
        problem, chain = self._problem, self._problem.chain(self._space.state_of(level))
        options = SweepOptions(LOOSE, self._cutoff, problem.scale.local)
        penalty = Penalty(chain, self._found, problem.depth)
        linsolve(chain, Superposition(Overlaps(chain)), shift, options, penalty=penalty)
        self._report(Progress(0, chain.value, math.inf, chain.bond_dimension))
        return self._space.projected(mirrored(chain.sites) if chain.is_mirrored else chain.sites)


def _orthonormalised(rows: Array) -> Array:
    """Combinations of the rows, which keep their exact zeros. Rounding needs a second pass."""
    overlaps = rows @ rows.T
    lengths = np.sqrt(overlaps.diagonal())
    scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > DEPENDENT)
    return np.asarray(orthonormal_basis(overlaps * np.outer(scales, scales)).T * scales @ rows)
