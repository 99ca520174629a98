"""Restore the symmetries that the leading vector must have.

Sweeps break them freely when the partners lie close: two edge states, or one excitation's positions
round a ring. Summing over the images removes the partners at once, where sweeps would creep.
"""

import math

import numpy as np

from mpo_builders.symmetry import is_mirror_symmetric, is_translation_invariant

from ..tensor.mps import State, compress, direct_sum, mirrored, overlap, site_probabilities
from ..tensor.translate import translated
from .problem import Problem


def symmetrised(problem: Problem, state: State, cutoff: float) -> State | None:
    """A canonical state made symmetric, or None if it is so already, as far as the tolerance can tell."""
    precision = math.sqrt(min(max(problem.settings.rtol, 1e-14), 1e-6))
    if is_translation_invariant(problem.tables):
        return _spread(problem, state, cutoff, precision)
    if is_mirror_symmetric(problem.tables):
        image = mirrored(state)
        fidelity = overlap(state, image)
        if 1 - abs(fidelity) > precision**2:
            sign = math.copysign(1.0, fidelity) if abs(fidelity) > 0.5 else 1.0
            return compress(direct_sum([state, image], [1, sign]), cutoff, problem.max_bond)[0]
    return None


def _spread(problem: Problem, state: State, cutoff: float, precision: float) -> State | None:
    """Add translates until the density is flat, each shift chosen to cancel its strongest wave."""
    L, flattest, best = problem.tables.L, None, math.inf
    setbacks = 0
    for attempt in range(3 * L.bit_length() + 20):
        density = site_probabilities(state) @ np.arange(problem.tables.states)
        waves = abs(np.fft.rfft(density)[1:]) / max(density.sum(), 1.0)
        roughness = float(np.linalg.norm(waves))
        setbacks += roughness > 0.9 * best
        if roughness < best:
            flattest, best = state if attempt else None, roughness
        if roughness < (precision / 4 if attempt else precision) or setbacks > 2:
            break
        # The longest of the strong waves first: its shift also cancels its odd harmonics.
        wave = 1 + int(np.argmax(waves > waves.max() / 2))
        shifts = np.arange(1, L // 2 + 1)
        candidates = shifts[abs(np.cos(np.pi * wave * shifts / L)) < 0.6][:64]
        phases = np.pi * np.outer(candidates, np.arange(1, len(waves) + 1)) / L
        shift = int(candidates[np.argmin(np.cos(phases) ** 2 @ waves**2)]) if wave > 1 else L // 2
        image = translated(state, shift, cutoff, problem.max_bond)
        state = compress(direct_sum([state, image], [1, 1]), cutoff, problem.max_bond)[0]
    return flattest
