"""Variational fitting: one MPS for a sum of several (Schollwöck, Ann. Phys. 326, 96, section 4.5.2).

Their bonds side by side would be far larger than the sum needs.
"""

from dataclasses import dataclass

import numpy as np

from mpo_builders.tables import Array

from ..runtime.time_limit import require_time
from ..tensor.chain import Chain, Cut, Step
from ..tensor.overlaps import Superposition


@dataclass(frozen=True)
class Fitting:
    """The accuracy of a fit."""

    cutoff: float
    half_sweeps: int = 2  # enough from a guess near the sum


def fit(chain: Chain, target: Superposition, settings: Fitting) -> float:
    """Move a chain, which holds the first guess, to the direction of a sum. Returns the sum's norm."""
    cut = Cut(settings.cutoff, chain.mixer)

    def update(site: int, centre: Array, following: Array) -> Step:
        slices = np.empty((centre.shape[1] ** 2, len(centre), following.shape[2]))
        target.project(site, slices.reshape(1, -1))
        step = chain.split(site, slices, cut)
        target.overlaps.passed(site, step[0])
        return step

    for _ in range(settings.half_sweeps):
        require_time()
        chain.half_sweep(update)
        target.overlaps.turned(chain.sites[0])
    return abs(target.overlap)
