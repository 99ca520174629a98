"""Starts for the levels below the leading one."""

import math
from collections.abc import Iterator

import numpy as np

from mpo_builders.sectors import FixedNumber, Labelled
from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import is_uniform

from ...problem.finite import Problem
from ...problem.starts import in_sector, root_of_equilibrium
from ...tensor.kernels.eigenbasis import eigenbasis
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State, compress, site_probabilities
from ...tensor.translate import translated

_WAVES = 6
# Copies of a packet overlap their neighbours. They are rough, since the cut and the join must be swept out anyway.
_COPIES_A_WIDTH, _MOST_COPIES, _COPY_CUTOFF = 1.5, 16, 1e-6
# A configuration is nearly frozen if it costs no more than this many sites can.
_NEARLY_FROZEN = 2.0
# Chains up to this length also get random states of that bond.
_SHORT, _RANDOM_BOND = 24, 8
_CUTOFF, _MOST_BOND = 1e-7, 24
# A start with less norm than this, beside the state that it was made from, has no part in the sector.
_LEAST_LOG_NORM = -20.0


def excitations(problem: Problem, reference: State, numbers: range, random: np.random.Generator) -> list[State]:
    """Waves of some local change on a carrier, with about so many nodes. Short chains also get random states."""
    tables, starts = problem.tables, []
    L, d = tables.L, tables.states
    for number in numbers:
        if L <= _SHORT and number % 2:
            bonds = [min(_RANDOM_BOND, d**cut, d ** (L - cut)) for cut in range(L + 1)]
            start = [random.standard_normal((bonds[site], d, bonds[site + 1])) for site in range(L)]
        else:
            start = modulated(reference, random.standard_normal((d, d)), _long_wave(L, number, random))
        state, log_norm = compress(in_sector(start, tables), _CUTOFF, _MOST_BOND)
        starts += [state] * (log_norm > _LEAST_LOG_NORM)
    return starts


def copies_along(problem: Problem, packet: State, leading: State) -> list[State]:
    """A state whose excitation fills only part of a uniform chain, moved to each other part. They span its band."""
    L = problem.tables.L
    excess = abs(site_probabilities(packet) - site_probabilities(leading)).sum(axis=1)
    width = excess.sum() ** 2 / (excess @ excess)
    count = min(_MOST_COPIES, round(_COPIES_A_WIDTH * L / width))
    if not is_uniform(problem.tables) or width > L / 2:
        return []
    rough = compress(packet, _COPY_CUTOFF)[0]
    return [
        compress(translated(rough, round(L * step / count), _COPY_CUTOFF, _MOST_BOND))[0] for step in range(1, count)
    ]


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


def interfaces(problem: Problem) -> list[State]:
    """The busy phase on one side of a front and a frozen one on the other, with the front anywhere."""
    tables, (quiet, cost) = problem.tables, problem.landscape.quietest
    if cost > _NEARLY_FROZEN * problem.scale.local or isinstance(tables.sector, FixedNumber | Labelled):
        return []
    busy, still = (
        np.sqrt(site_probabilities(compress(root_of_equilibrium(tables, problem.s))[0])),
        np.eye(tables.states)[quiet],
    )
    fronts = []
    for before, after in ((busy, still), (still, busy)):
        sites = np.zeros((tables.L, 2, tables.states, 2))
        # The last busy site differs from the frozen phase, so that each position counts once.
        edge = busy * (1 - still)
        sites[:, 0, :, 0], sites[:, 0, :, 1], sites[:, 1, :, 1] = before, edge, after
        front = [sites[0, :1].copy(), *sites[1:-1], sites[-1, :, :, 1:].copy()]
        state, log_norm = compress(in_sector(front, tables, problem.max_bond), _CUTOFF)
        fronts += [state] * (log_norm > _LEAST_LOG_NORM)
    return fronts


def other_spectator_states(problem: Problem, leading: State) -> list[State]:
    """The leading state with one site that factors out in each of its other states."""
    return [
        [*leading[:site], np.ascontiguousarray(np.outer(other, own) @ leading[site]), *leading[site + 1 :]]
        for site, own in problem.spectators.items()
        for other in np.linalg.svd(own[None])[2][1:]
    ]


def _long_wave(L: int, number: int, random: np.random.Generator) -> Array:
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
