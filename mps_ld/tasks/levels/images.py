"""A level's images under the symmetries. They span the close levels that sweeps leave mixed into it."""

from collections.abc import Iterator

from ...problem.finite import Problem
from ...search.symmetrise import image, precision_of
from ...search.zero_momentum import roughness_of
from ...tensor.mps import State, compress, overlap
from ...tensor.translate import translated

# The squared overlap with its image past which a level is symmetric.
_SYMMETRIC = 1 - 1e-5


def partners(problem: Problem, state: State, cutoff: float) -> list[State]:
    """The images under reflections and renamings, unless they are the state itself."""
    images = [image(state, symmetry, cutoff, problem.max_bond) for symmetry in problem.group.others]
    return [compress(each)[0] for each in images if overlap(state, each) ** 2 < _SYMMETRIC]


def translates(problem: Problem, state: State, cutoff: float) -> Iterator[State]:
    """The state moved round a ring by 1, 2, 4, … cells, which between them tell any two momenta apart."""
    cell = problem.group.cell
    for power in range((problem.tables.L // cell // 2).bit_length()):
        moved = translated(state, cell << power, cutoff, problem.max_bond)
        if not power and overlap(state, moved) ** 2 > _SYMMETRIC and roughness_of(state, cell) < precision_of(problem):
            return
        yield compress(moved)[0]
