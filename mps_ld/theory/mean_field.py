"""The mean-field FA and AA models, where only the total number of excitations n matters.

At finite N the symmetrised generator is tridiagonal in n. For infinite N the variational result is exact.
"""

import math
from collections.abc import Callable

import numpy as np

from mpo_builders import checks
from mpo_builders.tables import Array

from .variational import Optimum, bosonic_aa_optimum, bosonic_fa_optimum

MOST_LEVELS = 20_000_000


def mean_field_fa(N: int | float, c: float, s: float) -> Optimum:
    """ψ/N and the density for n → n + 1 at c·n and n → n − 1 at n(n − 1)/N, with n ≥ 1. N may be `math.inf`."""
    c, z = checks.positive("c", c), math.exp(-checks.fields(s, 0)[0])
    if math.inf == N:
        return bosonic_fa_optimum(c, z)
    size = checks.integer("N", N, 1)
    counts = _counts(size, bosonic_fa_optimum(c, max(z, 1)).density, 1, 1)
    return _top_level(size, counts, z, lambda n: c * n, lambda n: n * (n - 1) / size, 0.0)


def mean_field_aa(N: int | float, k: float, k_prime: float, D: float, s: float) -> Optimum:
    """ψ/N and the density for n → n + 2 at k'·N, n → n − 2 at k·n(n − 1)/N and hops at D·n, with n even."""
    k, k_prime, D = checks.positive("k", k), checks.positive("k_prime", k_prime), checks.real("D", D, 0)
    z = math.exp(-checks.fields(s, 0)[0])
    if math.inf == N:
        return bosonic_aa_optimum(k, k_prime, D, z)
    size = checks.integer("N", N, 1)
    counts = _counts(size, bosonic_aa_optimum(k, k_prime, D, max(z, 1)).density, 0, 2)
    return _top_level(size, counts, z, lambda n: k_prime * size + 0 * n, lambda n: k * n * (n - 1) / size, D)


def _counts(N: int, density: float, first: int, step: int) -> Array:
    """The values of n, far enough past the typical one that the rest have no weight."""
    last = density * N + 30 * math.sqrt(density * N) + 60
    if last > MOST_LEVELS:
        raise ValueError(f"This needs {last:.1e} levels; the limit is {MOST_LEVELS:,}. Lower N, or use math.inf.")
    return np.arange(first, last, step, dtype=float)


def _top_level(
    N: int, counts: Array, z: float, up: Callable[[Array], Array], down: Callable[[Array], Array], hop: float
) -> Optimum:
    from scipy.linalg import eigh_tridiagonal

    diagonal, last = hop * (z - 1) * counts - up(counts) - down(counts), len(counts) - 1
    beside = z * np.sqrt(up(counts[:-1]) * down(counts[1:]))
    (value,), vector = eigh_tridiagonal(diagonal, beside, select="i", select_range=(last, last))
    return Optimum(float(value) / N, float(counts @ vector[:, 0] ** 2) / N)
