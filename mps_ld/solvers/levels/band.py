"""The levels of a band, found together as single excitations of the leading state.

Sweeps get an excitation's inner form right at once, but its envelope creeps. In the leading state's tangent space an
envelope is a weight on each site. So a few states are cut into windows there, and diagonalising among the pieces sets
the envelopes of all levels. Tethered sweeps then mend the inner forms, and the two steps alternate.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mpo_builders.tables import Array

from ...tensor.dense import eigh, orthonormal_basis
from ...tensor.mps import State, compress
from ...tensor.tangent import Tangents
from ..dmrg.guides import Guides
from ..dmrg.sweep import BRISK, sweep
from ..dmrg.truncation import LOSS_SHARE
from ..problem import Problem
from ..settings import Progress

# A state is a single excitation if no more than this share of it lies outside the tangent space.
_MOST_OUTSIDE = 1e-3
_WINDOWS, _NARROWEST = 24, 3
# The spare levels keep the lowest wanted one from mixing with those below it.
_MOST_LEVELS, _SPARE_LEVELS = 8, 2
# Earlier rounds' states stay among the vectors, which a very flat band needs. The seeds only make up the least number.
_LEAST_VECTORS, _MOST_VECTORS, _MOST_ROUNDS = 8, 16, 8
# The tether's strength, in units of the range of the levels.
_HOLD = 2.0
# The rounds end when the next would gain less than this many aims. Each level's own sweeps do the rest.
_SETTLED = 3.0
# A piece or a combination of pieces with less squared norm than these is rounding.
_EMPTY, _DEPENDENT = 1e-18, 1e-9

Parts = list[Array]


def band_levels(
    problem: Problem,
    found: list[State],
    seeds: Sequence[State],
    wanted: int,
    aim: float,
    report: Callable[[Progress], None],
) -> list[State]:
    """The top levels beside those found, grown from seeds. There are none if the first seed is no single excitation."""
    space = Tangents(found[0], problem.swept.tensors)
    outside = 1 - sum(float(np.vdot(part, part)) for part in space.parts_of(seeds[0]))
    if outside > _MOST_OUTSIDE:
        return []
    return _Band(problem, space, found, report).levels(seeds, min(wanted, _MOST_LEVELS), aim)


class _Band:
    """Excitations in a tangent space of the leading state, orthogonal to the levels found."""

    def __init__(
        self, problem: Problem, space: Tangents, found: list[State], report: Callable[[Progress], None]
    ) -> None:
        self._problem, self._space, self._found, self._report = problem, space, found, report
        L = problem.tables.L
        count = max(2, min(_WINDOWS, L // _NARROWEST))
        self._windows = np.maximum(0, 1 - abs(np.linspace(0, count - 1, L)[:, None] - np.arange(count)))
        self._avoided = [space.parts_of(state) for state in found[1:]]

    def levels(self, seeds: Sequence[State], wanted: int, aim: float) -> list[State]:
        """The top levels that grow from some seeds, and the spare ones."""
        cutoff = self._problem.scale.cutoff_for(LOSS_SHARE * aim)
        gain: Array = np.zeros(1)
        rough = [self._space.parts_of(seed) for seed in seeds]
        mended: list[Parts] = []
        values, levels = self._diagonalised(rough, wanted + _SPARE_LEVELS)
        for _ in range(_MOST_ROUNDS):
            shift = values[0] + _HOLD * (values[0] - values[-1])
            mended = [*(self._mended(level, shift, cutoff) for level in levels), *mended][:_MOST_VECTORS]
            vectors = [*mended, *rough][: max(len(mended), _LEAST_VECTORS)]
            earlier, (values, levels) = values, self._diagonalised(vectors, len(levels))
            if len(values) < len(earlier):
                return []
            before, gain = gain, abs(values - earlier)[:wanted]
            if (gain**2 <= _SETTLED * aim * np.maximum(gain, before)).all():
                break
        return [compress(self._space.state_of(level), cutoff)[0] for level in levels]

    def _diagonalised(self, vectors: list[Parts], count: int) -> tuple[Array, list[Parts]]:
        """The top levels among the vectors' pieces, descending: their values and their parts."""
        stacks = [np.array(parts) for parts in zip(*vectors, strict=True)]
        overlaps, elements = self._space.matrices(stacks, self._windows)
        for avoided in self._avoided:
            shares = [stack.reshape(len(stack), -1) @ part.ravel() for stack, part in zip(stacks, avoided, strict=True)]
            row = (self._windows.T @ np.array(shares)).ravel()
            elements -= self._problem.depth * np.outer(row, row)
        lengths = np.sqrt(np.maximum(overlaps.diagonal(), _EMPTY))
        basis = orthonormal_basis(overlaps / np.outer(lengths, lengths), _DEPENDENT) / lengths[:, None]
        values, rotation = eigh(basis.T @ elements @ basis)
        coefficients = (basis @ rotation[:, ::-1][:, :count]).T.reshape(-1, self._windows.shape[1], len(vectors))
        weights = (self._windows @ coefficients).swapaxes(0, 1)  # [site, level, vector]
        by_site = [np.tensordot(own, stack, 1) for own, stack in zip(weights, stacks, strict=True)]
        return self._space.value + values[::-1][:count], [list(parts) for parts in zip(*by_site, strict=True)]

    def _mended(self, parts: Parts, shift: float, cutoff: float) -> Parts:
        """A level after a tethered half sweep, which leaves its envelope nearly as it is."""
        problem = self._problem
        chain = problem.chain(self._space.state_of(parts))
        guides = Guides(chain, self._found, problem.depth)
        rules = {"cutoff": cutoff, "spread": chain.spread, "unit": problem.scale.local, "shift": shift}
        guides.take_chain_as_source()
        sweep(chain, guides, BRISK, cutoff * problem.scale.local, is_tethered=True, **rules)
        self._report(Progress(0, chain.value, math.inf, chain.bond_dimension))
        return self._space.parts_of(chain.state)
