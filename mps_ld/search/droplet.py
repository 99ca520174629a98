"""A state that sits on one part of a ring, and hops so slowly that sweeps leave it there.

Its precise sum over all positions needs about the square of its bond. But the operator commutes with that sum, so the
sum's value is also the element between one precise droplet and a rough sum.
"""

from ..algorithms.eigensolve import DMRG
from ..problem.settings import Stop
from ..tensor.mps import UNLIMITED, State, matrix_element, overlap
from ..tensor.translate import translated
from .symmetrise import symmetrised
from .zero_momentum import LOCALISED, roughness_of

# A state whose overlap with its translate is below this has sharp edges.
_SEPARATE = 0.5
# In units of the aim: hopping by one cell past which no rough sum will do.
_FAST_HOPPING = 100.0


def is_droplet(branch: DMRG) -> bool:
    """Whether a finished branch is one."""
    problem, cell = branch.problem, branch.problem.group.cell
    if not cell or branch.stop is not Stop.FINISHED or roughness_of(branch.chain.sites, cell) < LOCALISED:
        return False
    state = branch.chain.state
    moved = translated(state, cell, branch.truncation.cutoff / 10, UNLIMITED)
    shared = overlap(state, moved)
    hopping = matrix_element(state, problem.swept.tensors, moved) - shared * branch.psi
    return abs(shared) < _SEPARATE and abs(hopping) < max(_FAST_HOPPING * branch.aim, branch.rounding)


def rough_sum(droplet: DMRG, cutoff: float) -> State:
    """The canonical sum over its positions and images."""
    truncated = droplet.chain.truncated(cutoff, droplet.problem.max_bond)
    return symmetrised(droplet.problem, truncated, cutoff) or truncated


def summed_value(rough: State, droplet: DMRG) -> float:
    """ψ of the precise sum, with all hops, however long."""
    state = droplet.chain.state
    return matrix_element(rough, droplet.problem.swept.tensors, state) / overlap(rough, state)
