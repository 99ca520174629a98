"""Projection on momentum 0: a state summed over its positions round a ring, which sweeps are slow to do."""

import math

import numpy as np

from mpo_builders.tables import Array

from ..problem.finite import Problem
from ..tensor.kernels.environments import SMALLEST_BOND
from ..tensor.mps import State, bond_dimension, compress, direct_sum, site_probabilities, stored_compactly
from ..tensor.translate import translated

# A state this uneven sits on one part of the ring.
LOCALISED = 0.3
# The sum's bond exceeds the state's by at most this, or the images of its errors would fill any bond.
_MOST_ADDED_BOND = 160
# A shift is chosen by this many of the strongest density waves.
_WAVES = 32
# One that leaves over this share of the unevenness is the last.
_NO_PROGRESS = 0.8


def zero_momentum_part(problem: Problem, state: State, cutoff: float, precision: float) -> State | None:
    """The state plus translates, until it is flat to `precision`. None if it was."""
    cell = problem.group.cell
    L = problem.tables.L // cell  # all lengths and shifts here count cells
    max_bond = bond_for_sum(problem, bond_dimension(state))

    def plus_translate(total: State, part: State, shift: int, weight: float = 1.0) -> tuple[State, float]:
        image = translated(part, shift * cell, cutoff, max_bond, problem.modulus)
        terms = [stored_compactly(total, problem.modulus), image]
        total, log_norm = compress(direct_sum(terms, [1, weight]), cutoff, max_bond)
        return total, math.exp(log_norm)

    waves = _density_waves(state, cell)
    unevenness = float(np.linalg.norm(waves))
    if unevenness < precision:
        return None
    flattest = None
    if unevenness > LOCALISED:
        # All L positions, along the binary digits of L: each halves the spacing of the copies. A shift costs the bond
        # that it cuts, so the long ones come first, while the sum is small.
        total, norm = state, 1.0
        for spacing in (1 << digit for digit in reversed(range(L.bit_length() - 1))):
            total, growth = plus_translate(total, total, spacing)
            norm *= growth
            if L & spacing:
                total, growth = plus_translate(total, state, (L // spacing - 1) * spacing, 1 / norm)
                norm *= growth
        state = flattest = total
        waves = _density_waves(state, cell)
        unevenness = float(np.linalg.norm(waves))
    # A gentle unevenness needs only a few shifts, each chosen to cancel most of it.
    # The translates are then nearly the state itself, so their sum needs hardly more of a bond.
    shifts, max_bond = np.arange(1, L // 2 + 1), min(max_bond, bond_dimension(state) + SMALLEST_BOND)
    while unevenness > precision / 4:
        strongest = np.argsort(waves)[-_WAVES:]
        left = np.cos(np.pi * np.outer(shifts, strongest + 1) / L) ** 2 @ waves[strongest] ** 2
        state, _ = plus_translate(state, state, int(shifts[left.argmin()]))
        waves = _density_waves(state, cell)
        if np.linalg.norm(waves) > _NO_PROGRESS * unevenness:
            break
        flattest, unevenness = state, float(np.linalg.norm(waves))
    return flattest


def bond_for_sum(problem: Problem, bond: int) -> int:
    """The most that a sum over the translates of a state may have."""
    return min(problem.max_bond, bond + _MOST_ADDED_BOND)


def unevenness_of(state: State, cell: int) -> float:
    """How uneven a canonical state is round a ring, from 0 to about 1 or more."""
    return float(np.linalg.norm(_density_waves(state, cell)))


def _density_waves(state: State, cell: int) -> Array:
    """The relative amplitudes of the Fourier modes 1, 2, … of the sites' distributions."""
    probabilities = site_probabilities(state).reshape(len(state) // cell, cell, -1)
    # A droplet is a small change in a background, and counts beside its own size.
    foreground = max(1.0, len(state) - probabilities.sum(axis=0).max(axis=1).sum())
    return np.linalg.norm(np.fft.rfft(probabilities, axis=0)[1:], axis=(1, 2)) / (math.sqrt(2) * foreground)
