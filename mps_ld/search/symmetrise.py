"""Restore the symmetries that the leading vector must have, since it is positive.

Sweeps break them freely when the partners lie close: two edge states, two magnetisations, or one excitation's
positions round a ring. Summing over the images removes the partners at once, where sweeps would take hundreds of steps.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Group, Symmetry

from ..algorithms.truncation import ROUGH_CUTOFF
from ..problem.finite import Problem
from ..tensor.images import image, overlap_with_image
from ..tensor.mps import State, compress, direct_sum, overlap, site_probabilities
from .zero_momentum import unevenness_of, zero_momentum_part

# A state is symmetric if its distributions are, to this share of √rtol.
_PROFILE_SHARE = 0.3
# Its fidelity with each image must also be 1, to this many rtol.
_INFIDELITY = 1e3
# States look the same if they differ by less than this share of one site, or of all that stands out if that is less.
_LOOKS_ALIKE = 0.02
# All that stands out counts as at least this much.
_FAINTEST = 1e-3
# A sum of images whose norm is under this share of one image's has cancelled.
_CANCELLED = 0.3
_MOST_PASSES = 4


def averaged_probabilities(group: Group, state: State) -> Array:
    """Each site's distribution, averaged over the symmetries: what a state shares with all its partners."""
    probabilities = site_probabilities(state)
    probabilities = np.mean([probabilities, *(each.moved(probabilities) for each in group.others)], axis=0)
    if group.cell:
        in_a_cell = probabilities.reshape(-1, group.cell, probabilities.shape[1]).mean(axis=0)
        probabilities = np.tile(in_a_cell, (len(state) // group.cell, 1))
    return probabilities


def look_alike(problem: Problem, first: State, second: State) -> bool:
    """Whether two states, and so their sums, have the same distributions on the sites, up to symmetries."""
    own = averaged_probabilities(problem.group, first)
    allowed = 2 * _LOOKS_ALIKE * np.clip(np.sum(1 - own.max(axis=1)), _FAINTEST, 1.0)

    def is_alike(state: State) -> bool:
        return bool(abs(averaged_probabilities(problem.group, state) - own).sum() <= allowed)

    if not is_alike(second):
        return False
    # The sum and the difference of two unrelated states look alike too, but their own sum does not.
    both = direct_sum([first, second], [1, math.copysign(1, overlap(first, second))])
    return is_alike(compress(both, ROUGH_CUTOFF)[0])


def precision_of(problem: Problem) -> float:
    """The asymmetry that the tolerance can tell from none."""
    return math.sqrt(min(max(problem.settings.rtol, 1e-14), 1e-6))


def is_symmetric(problem: Problem, state: State) -> bool:
    """Whether a canonical state has every symmetry."""
    group, precision = problem.group, precision_of(problem)
    if group.cell and unevenness_of(state, group.cell) >= precision:
        return False
    return not _broken(problem, state, group.others, precision**2)


def symmetrised(problem: Problem, state: State, cutoff: float) -> State | None:
    """A canonical state made symmetric, or None if it is so already, as far as the tolerance can tell."""
    precision, given = precision_of(problem), state
    if problem.group.cell:
        state = zero_momentum_part(problem, state, cutoff, precision) or state
    # Longer cycles first: they make up the subgroups that the swaps then join.
    others = sorted(problem.group.others, key=lambda symmetry: -symmetry.order())
    for _ in range(_MOST_PASSES):
        before = state
        for symmetry in others:
            if _broken(problem, state, [symmetry], cutoff):
                state = _summed(problem, state, symmetry, cutoff)
        if state is before:
            break
    return None if state is given else state


def _broken(problem: Problem, state: State, symmetries: Sequence[Symmetry], cutoff: float) -> bool:
    precision = precision_of(problem)
    infidelities = [1 - overlap_with_image(state, each, cutoff, problem.max_bond) for each in symmetries]
    # So high a fidelity vouches for the distributions.
    if max(infidelities, default=0.0) <= (_PROFILE_SHARE * precision) ** 2 / 2:
        return False
    if max(infidelities) > _INFIDELITY * precision**2:
        return True
    probabilities = site_probabilities(state)
    return any(abs(probabilities - each.moved(probabilities)).max() > _PROFILE_SHARE * precision for each in symmetries)


def _summed(problem: Problem, state: State, symmetry: Symmetry, cutoff: float) -> State:
    def with_images(first: State) -> tuple[State, float]:
        images = [first]
        for _ in range(symmetry.order() - 1):
            last = images[-1] if len(images) == 1 else compress(images[-1])[0]
            images.append(image(last, symmetry, cutoff, problem.max_bond))
        return compress(direct_sum(images, [1] * len(images)), cutoff, problem.max_bond)

    total, log_norm = with_images(state)
    if log_norm < math.log(_CANCELLED):
        # An odd state has no even part. Favouring the excitations of one half gives it one.
        bias, half = 1.0 + np.arange(problem.tables.states)[:, None], len(state) // 2
        total, _ = with_images(compress([*(site * bias for site in state[:half]), *state[half:]])[0])
    return total
