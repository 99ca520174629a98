"""Evolution under exp(t·W̃) by the two-site time-dependent variational principle (Haegeman et al., PRB 94, 165116)."""

import math

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import compiled
from ..runtime.time_limit import require_time
from ..tensor.chain import Chain, Step
from ..tensor.cut import Cut
from ..tensor.kernels.environments import apply, scratch_for
from ..tensor.kernels.vectors import combine, dot

# Lanczos vectors: ample for a step of a few of a site's times.
_KRYLOV = 48
# Terms of Taylor's series: enough for rounding, where the matrix has a norm of up to 2.
_TAYLOR_TERMS = 25
# The exponential's error, as a share of the amplitude that a bond may discard.
_KRYLOV_SHARE = 1 / 300
_ROUNDING = 1e-15


@compiled
def _exponentiate(
    slices: Array, left_env: Array, right_env: Array, terms: Array, time: float, accuracy: float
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
        for order in range(1, _TAYLOR_TERMS + 1):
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


def time_step(chain: Chain, time: float, cutoff: float) -> tuple[float, bool]:
    """Evolve by a sweep there and back. Returns the logarithm of the growth, and whether the bond limit cut it."""
    require_time()
    cut, last, log_growth = Cut(cutoff, chain.mixer), len(chain.sites) - 2, 0.0
    accuracy = max(_KRYLOV_SHARE * math.sqrt(cutoff), _ROUNDING)

    def update(site: int, centre: Array, following: Array) -> Step:
        """Two sites forwards in time, then the second backwards."""
        nonlocal log_growth
        slices, terms, right_env = chain.two_sites(site, centre, following)[0], chain.terms, chain.envs[site + 2]
        log_growth += _exponentiate(slices, chain.envs[site], right_env, terms.pair[site], time / 2, accuracy)
        passed, centre, env = chain.split(site, slices, cut)
        if site == last:
            return passed, centre, env
        slices = centre.swapaxes(0, 1).copy()
        log_growth += _exponentiate(slices, env, right_env, terms.single[site + 1], -time / 2, accuracy)
        return passed, slices.swapaxes(0, 1).copy(), env

    chain.half_sweep(update)
    chain.half_sweep(update)
    return log_growth, cut.capped > 0
