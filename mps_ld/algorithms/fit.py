"""Variational fitting: one MPS for a sum of several (Schollwöck, Ann. Phys. 326, 96, section 4.5.2).

Their bonds side by side would be far larger than the sum needs.
"""

import numpy as np

from mpo_builders.tables import Array

from ..runtime.time_limit import require_time
from ..tensor.chain import Chain, Step
from ..tensor.cut import Cut
from ..tensor.overlaps import Superposition


def fit(chain: Chain, target: Superposition, cutoff: float) -> float:
    """Move a chain to the direction of a sum, by one half sweep. Returns the sum's norm.

    The chain holds the first guess, whose bond states must overlap those of the sum.
    """
    cut = Cut(cutoff, chain.mixer)

    def update(site: int, centre: Array, following: Array) -> Step:
        slices = np.empty((centre.shape[1] ** 2, len(centre), following.shape[2]))
        target.project(site, slices.reshape(1, -1))
        step = chain.split(site, slices, cut)
        target.overlaps.passed(site, step[0])
        return step

    require_time()
    chain.half_sweep(update)
    target.overlaps.turned(chain.sites[0])
    return abs(target.overlap)
