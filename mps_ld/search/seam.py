"""What a ring's state lacks where the chain's two ends join.

Each state that closes the ring must be carried on every bond, so a cutoff can leave a seam that no sweep and no
discarded weight shows. The operator commutes with a shift, so the element between the state and its shifted copy does:
it exceeds their overlap times the value by about the state's true error, and by at most twice that.
"""

import math

from ..algorithms.eigensolve import DMRG
from ..tensor.block_algebra import overlap_and_element
from ..tensor.block_mps import BlockState
from ..tensor.elements import scaled_element, whole_tensors
from ..tensor.translate import parts_of_translate

# The true error over that excess was 1.2 to 1.6 on critical rings of free fermions.
_FACTOR = 2.0
# Each state of the bond that is cut costs one element.
_MOST_STATES = 16


def error_by_shift(run: DMRG) -> float:
    """An estimate of a ring's error that does not rest on its sweeps. It is 0 without a short unit cell."""
    cell, chain = run.problem.group.cell, run.chain
    if not cell or len(chain.sites[cell]) > _MOST_STATES:
        return 0.0
    sites, tensors, excess = chain.sites, whole_tensors(run.problem.swept, chain.is_mirrored), 0.0
    for shifted in parts_of_translate(sites, cell):
        if isinstance(shifted, BlockState):
            overlap, element = overlap_and_element(sites, tensors, shifted)
        else:
            overlap, element, log_scale = scaled_element(sites, tensors, shifted)
            overlap, element = overlap * math.exp(log_scale), element * math.exp(log_scale)
        excess += element - chain.value * overlap
    return _FACTOR * (excess - run.rounding)
