"""What a ring's state lacks where the chain's two ends join.

Each state that closes the ring must be carried on every bond, so a cutoff can leave a seam that no sweep and no
discarded weight shows. The operator commutes with a shift, so the element between the state and its shifted copy does:
it exceeds their overlap times the value by about the state's true error, and by at most twice that.
"""

import numpy as np

from ..algorithms.eigensolve import DMRG
from ..tensor.mps import matrix_element, overlap

# The true error over that excess was 1.2 to 1.6 on critical rings of free fermions.
_FACTOR = 2.0
# The excess is known to this many rounding errors.
_ROUNDINGS = 4.0
# Each state of the bond that is cut costs one element.
_MOST_STATES = 16


def error_by_shift(run: DMRG) -> float:
    """An estimate of a ring's error that does not rest on its sweeps. It is 0 without a short unit cell."""
    cell, chain = run.problem.group.cell, run.chain
    if not cell or len(chain.sites[cell]) > _MOST_STATES:
        return 0.0
    sites, operator, excess = chain.sites, run.problem.swept.tensors, 0.0
    if chain.is_mirrored:
        operator = [tensor.swapaxes(0, 1) for tensor in reversed(operator)]
    for state in range(len(sites[cell])):
        first, last = sites[cell][state : state + 1], np.ascontiguousarray(sites[cell - 1][:, :, state : state + 1])
        shifted = [first, *sites[cell + 1 :], *sites[: cell - 1], last]
        excess += matrix_element(sites, operator, shifted) - chain.value * overlap(sites, shifted)
    return _FACTOR * (excess - _ROUNDINGS * run.rounding)
