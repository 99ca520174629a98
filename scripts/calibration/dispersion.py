"""Check the errors of `dispersion` against free fermions, and against rings that are diagonalised by momentum."""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from mpo_builders.operators.sparse import sector_basis, symmetrised_matrix
from mpo_builders.tables import tables_of
from mps_ld import AA, FA, East, Model, dispersion

from ..common import save
from .harness import Row, checked_cases, summarise

MOMENTA = np.arange(4) * math.pi / 3
# Both hold those momenta. The difference between them is the uncertainty.
RINGS = (12, 18)
GRID = 1200


def free_fermion_rates(k: float, k_prime: float, s: float) -> np.ndarray:
    """The least sum of Ω over up to four fermions. In the ordered phase they are domain walls, and come in pairs."""
    z, q = math.exp(-s), 2 * math.pi * np.arange(GRID) / GRID
    # For k′ > k the fermions are holes, whose momentum is the paper's plus π.
    one = np.hypot(-abs(k_prime - k) + z * (k + k_prime) * np.cos(q), 2 * z * math.sqrt(k * k_prime) * np.sin(q))
    sums = [one]
    for _ in range(3):
        sums.append(np.array([(sums[-1] + np.roll(one, total)).min() for total in range(GRID)]))
    is_ordered = z * (k + k_prime) > abs(k - k_prime)
    return np.min(sums[1::2] if is_ordered else sums, axis=0)[np.rint(MOMENTA / q[1]).astype(int)]


def ring_rates(model: Model, s: float, L: int) -> np.ndarray:
    """The leading level less the highest other one at each momentum. For s > 0 the leading one is the empty chain."""
    basis = sector_basis(tables_of(replace(model, L=L, boundary="periodic")))
    matrix, codes = symmetrised_matrix(basis, s, 0.0), basis.codes
    shifted = np.array([(codes << step | codes >> (L - step)) % 2**L for step in range(L)])
    (_, orbits), levels = np.unique(shifted.min(axis=0), return_inverse=True), []
    for q in MOMENTA:
        phases = (np.exp(1j * q * np.arange(L))[:, None] * (shifted == shifted.min(axis=0))).sum(axis=0)
        weights = np.bincount(orbits, abs(phases) ** 2)
        waves = sparse.csc_array((phases, (np.arange(len(codes)), orbits)))[:, weights > 0.5]
        waves = waves @ sparse.diags_array(weights[weights > 0.5] ** -0.5)
        levels.append(np.sort(eigsh(waves.conj().T @ matrix @ waves, 2, which="LA", tol=1e-10, ncv=40)[0])[::-1])
    return -np.array(levels)[:, 0] if s > 0 else levels[0][0] - np.array([levels[0][1], *np.array(levels)[1:, 0]])


def check(seed: int) -> list[Row]:
    """One chain at four momenta."""
    warnings.simplefilter("ignore")
    random = np.random.default_rng(seed)
    if seed % 3 == 0:
        k, k_prime = np.exp(random.uniform(-1, 1, 2)).round(3).tolist()
        s = round(math.log((k + k_prime) / abs(k - k_prime)) + random.choice([-1, 1]) * random.uniform(0.4, 1.5), 3)
        model, exact, uncertainty = AA(math.inf, k, k_prime), free_fermion_rates(k, k_prime, s), np.full(4, 1e-9)
    else:
        model = (East, FA)[seed % 3 - 1](math.inf, round(random.uniform(0.25, 0.7), 2))
        s = round(random.choice([-1, -1, -1, 1]) * random.uniform(0.2, 1.5), 3)
        short, exact = (ring_rates(model, s, L) for L in RINGS)
        uncertainty = 2 * abs(exact - short) + 1e-9
    found, rows = dispersion(model, s, MOMENTA), []
    for q, rate, error, value, doubt in zip(MOMENTA, found.rates, found.errors, exact, uncertainty, strict=True):
        figures = {"true_error": abs(rate - value), "uncertainty": doubt, "error": error, "tolerance": 1e-4 * rate}
        rows.append(
            {"seed": seed, "model": str(model), "s": s, "q": round(q, 4), "rate": rate}
            | {name: float(f"{value:.3g}") for name, value in (figures | {"seconds": found.seconds}).items()}
            | {"converged": error <= 1e-4 * rate}
        )
    return rows


def main() -> None:
    rows, folder = checked_cases(__doc__, check, first=31_000, cases=48)
    for name in ("AA", "East", "FA"):
        summarise(name, [row for row in rows if row["model"].startswith(name)])
    save(folder, "dispersion", rows)


if __name__ == "__main__":
    main()
