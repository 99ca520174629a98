"""Evolution under exp(t·W̃) by the two-site time-dependent variational principle, on DMRG's sweep."""

import math
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import compiled, record_type
from ..tensor.chain import Chain
from ..tensor.kernels.environments import apply, pair_slices, scratch_for, split_pair
from ..tensor.kernels.vectors import combine, dot

_KRYLOV = 48
# What a time step adds up: the logarithm of the norm, and the weight lost to the bond limit.
_TOTALS = record_type(growth=float, capped=float)


@compiled
def _exponentiate(
    left_env: Array, right_env: Array, terms: Array, slices: Array, time: float, accuracy: float
) -> float:
    """Replace normalised `slices` by exp(time·operator)·slices, normalised. Returns the logarithm of the norm."""
    shape, size = slices.shape, slices.size
    scratch, krylov = scratch_for(left_env, slices), np.zeros((_KRYLOV + 1, size))
    diagonal, beside, state = np.zeros(_KRYLOV + 1), np.zeros(_KRYLOV + 1), slices.reshape(size)
    combine(krylov[0], 0.0, state, 1.0)
    count, level, width, bound = 0, 0.0, 0.0, 1.0
    # Lanczos, until the next term of the Taylor series is negligible. Backwards in time, low levels grow.
    while count < min(_KRYLOV, size):
        image = krylov[count + 1]
        apply(left_env, right_env, terms, krylov[count].reshape(shape), image.reshape(shape), scratch)
        entry = dot(image, krylov[count])
        level = level if count else entry
        combine(image, 1.0, krylov[count], -entry)
        if count:
            combine(image, 1.0, krylov[count - 1], -beside[count])
        diagonal[count], length = entry - level, math.sqrt(dot(image, image))
        width = max(width, abs(entry - level) + beside[count] + length)
        count += 1
        bound *= abs(time) * length / count
        if bound * (1.0 if time > 0 else math.exp(-time * width / 2)) < accuracy:
            break
        beside[count] = length
        combine(image, 1 / length, state, 0.0)

    # The small exponential, by Taylor's series over steps short enough for it to be stable.
    weights, term, steps = np.zeros(count), np.zeros(count + 1), int(abs(time) * width / 2) + 1
    weights[0] = 1.0
    for _ in range(steps):
        for row in range(count):
            term[row] = weights[row]
        for order in range(1, 26):
            above = 0.0
            for row in range(count):
                value = beside[row] * above + diagonal[row] * term[row] + beside[row + 1] * term[row + 1]
                above, term[row] = term[row], value * time / (steps * order)
                weights[row] += term[row]
    for row in range(count):
        combine(state, 1.0 if row else 0.0, krylov[row], weights[row])
    norm = math.sqrt(dot(state, state))
    combine(state, 1 / norm, krylov[0], 0.0)
    return math.log(norm) + time * level


@compiled
def _evolve_pair(
    centre: Array,
    following: Array,
    envs: tuple[Array, Array],
    terms: tuple[Array, Array, Array, Array],
    means: Array,
    settings: tuple[float, float, int, float],
    is_last: bool,
    totals: Any,
) -> tuple[Array, Array, Array]:
    """Two sites forwards in time, then the second backwards. Returns (mirrored site, centre, new block)."""
    (left_env, right_env), (pair, extend, distant, single), (time, cutoff, max_bond, mixer) = envs, terms, settings
    accuracy = max(math.sqrt(cutoff) / 300, 1e-15)
    slices = pair_slices(centre, following)
    totals.growth += _exponentiate(left_env, right_env, pair, slices, time, accuracy)
    site, centre, env, discarded = split_pair(slices, left_env, extend, distant, means, cutoff, max_bond, mixer)
    if discarded > cutoff and len(site) == max_bond:
        totals.capped += discarded
    if not is_last:
        left, d, right = centre.shape
        slices = np.zeros((d, left, right))
        for row in range(left):
            for spin in range(d):
                combine(slices[spin, row], 0.0, centre[row, spin], 1.0)
        totals.growth += _exponentiate(env, right_env, single, slices, -time, accuracy)
        for row in range(left):
            for spin in range(d):
                combine(centre[row, spin], 0.0, slices[spin, row], 1.0)
    return site, centre, env


def time_step(chain: Chain, time: float, cutoff: float) -> tuple[float, float]:
    """Evolve by a sweep there and back. Returns the logarithm of the growth, and the weight lost to the bond limit."""
    totals, last = np.zeros(1, _TOTALS)[0], len(chain.sites) - 2
    settings = (time / 2, cutoff, chain.max_bond, chain.mixer)

    def update(site: int, centre: Array, following: Array) -> tuple[Array, Array, Array]:
        own, envs = chain.terms, (chain.envs[site], chain.envs[site + 2])
        terms = own.pair[site], own.extend[site], own.distant[site], own.single[site + 1]
        return _evolve_pair(centre, following, envs, terms, chain.means[site + 1], settings, site == last, totals)

    chain.half_sweep(update)
    chain.half_sweep(update)
    return float(totals.growth), float(totals.capped)
