"""Restore the symmetries that the leading vector must have.

Sweeps break them freely when the partners lie close: two edge states, or one excitation's positions
round a ring. Summing over the images removes the partners at once, where sweeps would creep.
"""

import math

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import is_mirror_symmetric, unit_cell

from ...tensor.mps import State, bond_dimension, compress, direct_sum, mirrored, overlap, site_probabilities
from ...tensor.translate import translated
from ..problem import Problem


def symmetrised(problem: Problem, state: State, cutoff: float, reduction: float = 0.0) -> State | None:
    """A canonical state made symmetric, or None if it is so already, as far as the tolerance can tell.

    On a ring it is enough to multiply the asymmetry by `reduction`.
    """
    precision = math.sqrt(min(max(problem.settings.rtol, 1e-14), 1e-6))
    if unit_cell(problem.tables):
        return _spread(problem, state, cutoff, precision, reduction)
    if is_mirror_symmetric(problem.tables):
        fidelity = overlap(state, mirrored(state))
        if fidelity < -0.9:
            # An odd state has no even part. Favouring the excitations of one half gives it one.
            bias, half = 1.0 + np.arange(problem.tables.states)[:, None], len(state) // 2
            state = compress([site * bias for site in state[:half]] + state[half:])[0]
        if 1 - fidelity > precision**2:
            return compress(direct_sum([state, mirrored(state)], [1, 1]), cutoff, problem.max_bond)[0]
    return None


def _spread(problem: Problem, state: State, cutoff: float, precision: float, reduction: float) -> State | None:
    """Add translates until the density is flat."""
    cell = unit_cell(problem.tables)
    L = problem.tables.L // cell  # all lengths and shifts here count cells
    # The images of a state's errors would otherwise fill ever larger bonds.
    max_bond = min(problem.max_bond, 2 * bond_dimension(state) + 64, bond_dimension(state) + 160)

    def plus_translate(total: State, part: State, shift: int, weight: float = 1.0) -> tuple[State, float]:
        image = translated(part, shift * cell, cutoff, max_bond)
        total, log_norm = compress(direct_sum([total, image], [1, weight]), cutoff, max_bond)
        return total, math.exp(log_norm)

    waves = _density_waves(state, cell)
    roughness = float(np.linalg.norm(waves))
    if roughness < precision:
        return None
    goal, flattest = max(precision / 4, reduction * min(roughness, 1.0)), None
    if roughness > 0.3:
        # All L positions, by doubling along the binary digits of L.
        total, norm, count = state, 1.0, 1
        for digit in f"{L:b}"[1:]:
            total, growth = plus_translate(total, total, count)
            norm, count = norm * growth, 2 * count
            if digit == "1":
                total, growth = plus_translate(total, state, count, 1 / norm)
                norm, count = norm * growth, count + 1
        state = flattest = total
        waves = _density_waves(state, cell)
        roughness = float(np.linalg.norm(waves))
    # A gentle unevenness needs only a few shifts, each chosen to cancel most of it.
    shifts = np.arange(1, L // 2 + 1)
    while roughness > goal:
        strongest = np.argsort(waves)[-32:]
        left = np.cos(np.pi * np.outer(shifts, strongest + 1) / L) ** 2 @ waves[strongest] ** 2
        state, _ = plus_translate(state, state, int(shifts[left.argmin()]))
        waves = _density_waves(state, cell)
        if np.linalg.norm(waves) > 0.8 * roughness:
            break
        flattest, roughness = state, float(np.linalg.norm(waves))
    return flattest


def _density_waves(state: State, cell: int) -> Array:
    """The relative amplitudes of the density's Fourier modes 1, 2, …"""
    density = (site_probabilities(state) @ np.arange(state[0].shape[1])).reshape(-1, cell).sum(axis=1)
    return abs(np.fft.rfft(density)[1:]) / max(density.sum(), 1.0)
