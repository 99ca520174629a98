"""Starts for the levels below the leading one."""

import math
from collections.abc import Iterator

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import is_uniform

from ...algorithms.truncation import ROUGH_BOND, ROUGH_CUTOFF
from ...problem.finite import Problem
from ...problem.starts import in_sector
from ...search.missed_level import broad_state
from ...search.symmetrise import precision_of
from ...search.zero_momentum import unevenness_of
from ...tensor.images import image
from ...tensor.kernels.eigenbasis import eigenbasis
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State, compress, overlap
from ...tensor.pair import scaled
from ...tensor.translate import translated

# A wave is a sum of so many cosines.
_WAVES = 6
# Copies of a packet overlap their neighbours, with so many in its width.
_COPIES_A_WIDTH = 1.5
_MOST_COPIES = 16
# The squared overlap with its image past which a level is symmetric.
_SYMMETRIC = 1 - 1e-5
# A start with less norm than this, beside the state that it was made from, has no part in the sector.
_LEAST_LOG_NORM = -20.0


def wave_on(problem: Problem, reference: State, random: np.random.Generator) -> list[State]:
    """A long wave of a random local change on a reference state, unless that has no part in the sector."""
    L, d = problem.tables.L, problem.tables.states
    start = modulated(reference, random.standard_normal((d, d)), long_wave(L, 0, random))
    state, log_norm = compress(in_sector(start, problem.tables), ROUGH_CUTOFF, ROUGH_BOND)
    return [state] * (log_norm > _LEAST_LOG_NORM)


def rolled_copies(problem: Problem, packet: State, width: float) -> Iterator[State]:
    """A packet of that width, moved to each part of a uniform chain, exactly but for flaws at the ends and at a seam.

    They come in pairs a site apart, since a band's top may lie at any wavelength, and then has two phases.
    """
    L, env = problem.tables.L, np.ones((1, 1))
    count = min(_MOST_COPIES, math.ceil(_COPIES_A_WIDTH * L / width)) if is_uniform(problem.tables) else 0
    cuts = {round(L * step / count) + more for step in range(count) for more in (0, 1)}
    for cut, site in enumerate(packet[:-1], 1):
        env = extend_overlap(env, site, site)
        if cut in cuts:
            # The bond is cut down to its likeliest state.
            basis = eigenbasis(env)
            likeliest = basis[np.sum(basis @ env * basis, axis=1).argmax()]
            first, last = np.tensordot(likeliest, packet[cut], 1)[None], (site @ likeliest)[:, :, None]
            yield [first, *packet[cut + 1 :], *packet[: cut - 1], last]


def other_spectator_states(problem: Problem, leading: State) -> list[State]:
    """The leading state with one site that factors out in each of its other states."""
    return [
        [*leading[:site], np.ascontiguousarray(np.outer(other, own) @ leading[site]), *leading[site + 1 :]]
        for site, own in problem.spectators.items()
        for other in np.linalg.svd(own[None])[2][1:]
    ]


def broad_excitation(problem: Problem, reference: State, random: np.random.Generator) -> State:
    """A broad state with no symmetry, which has a part in every excitation of the reference state."""
    L, d = problem.tables.L, problem.tables.states
    return scaled(
        broad_state(problem, reference),
        np.exp(np.outer(random.uniform(-1, 1, L), np.linspace(-1, 1, d)) / math.sqrt(L)),
    )


def partners(problem: Problem, state: State, cutoff: float) -> list[State]:
    """A level's images under reflections and renamings, unless they are the level itself. They span its multiplet."""
    images = [image(state, symmetry, cutoff, problem.max_bond) for symmetry in problem.group.others]
    return [compress(each)[0] for each in images if overlap(state, each) ** 2 < _SYMMETRIC]


def translates(problem: Problem, state: State, cutoff: float) -> Iterator[State]:
    """The state moved round a ring by 1, 2, 4, … cells, which between them tell any two momenta apart."""
    cell = problem.group.cell
    for power in range((problem.tables.L // cell // 2).bit_length()):
        moved = translated(state, cell << power, cutoff, problem.max_bond, problem.modulus)
        if not power and overlap(state, moved) ** 2 > _SYMMETRIC and unevenness_of(state, cell) < precision_of(problem):
            return
        yield compress(moved)[0]


def long_wave(L: int, number: int, random: np.random.Generator) -> Array:
    """Random amplitudes on the sites, with about so many nodes."""
    numbers = np.arange(_WAVES + number)
    angles = np.pi * np.outer(np.arange(L) + 0.5, numbers) / L + random.uniform(0, 2 * np.pi, len(numbers))
    return np.cos(angles) @ (1 / (1 + abs(numbers - number)))


def modulated(state: State, operator: Array, amplitudes: Array) -> State:
    """Σ_i amplitudes[i]·operator_i applied to the state."""
    sites = []
    for site, amplitude in zip(state, amplitudes, strict=True):
        before = np.concatenate([site, amplitude * (operator @ site)], axis=2)
        sites.append(np.concatenate([before, np.concatenate([np.zeros_like(site), site], axis=2)]))
    sites[0] = sites[0][:1].copy()
    sites[-1] = sites[-1][:, :, 1:].copy()
    return sites
