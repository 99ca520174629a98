"""Check the errors of `spectrum` on rings, whose narrow bands are its hard case, against each momentum's levels."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

from mps_ld import FA, ConvergenceWarning, East, spectrum
from mps_ld.runtime.defaults import ATOL

from ..common import save
from .harness import checked_cases, summarise

UNCERTAINTY = 2e-14


def ring_matrix(model: Any, s: float, codes: np.ndarray) -> sparse.csr_array:
    """W̃ of an East ring, or an FA ring with the constraint "any", on the codes 1, 2, 3, … of its configurations."""
    L, c = model.L, model.c
    spins = [codes >> site & 1 for site in range(L)]
    matrix = sparse.csr_array((len(codes),) * 2)
    for site in range(L):
        free = np.flatnonzero(spins[site - 1] | spins[(site + 1) % L] * isinstance(model, FA))
        flips = np.full(len(free), np.exp(-s) * np.sqrt(c * (1 - c)))
        matrix += sparse.csr_array((flips, (free, (codes[free] ^ 1 << site) - 1)), matrix.shape)
        matrix -= sparse.csr_array((np.where(spins[site][free], 1 - c, c), (free, free)), matrix.shape)
    return matrix


def ring_levels(model: Any, s: float, count: int) -> np.ndarray:
    """The top levels, descending. One momentum holds a single level of each band, so Lanczos finds them easily."""
    L, codes = model.L, np.arange(1, 2**model.L)
    matrix = ring_matrix(model, s, codes)
    turned = np.array([(codes << shift | codes >> (L - shift)) & codes[-1] for shift in range(L)])
    periods, shifts, orbits = L // (turned == codes).sum(axis=0), turned.argmin(axis=0), turned.min(axis=0)
    levels = []
    for momentum in range(L // 2 + 1):
        fits = np.flatnonzero(momentum * periods % L == 0)
        phases = np.exp(2j * np.pi * momentum * shifts[fits] / L) / np.sqrt(periods[fits])
        columns = np.unique(orbits[fits], return_inverse=True)[1]
        waves = sparse.csr_array((phases, (fits, columns)), (len(codes), columns.max() + 1))
        block = waves.conj().T @ matrix @ waves
        start = np.random.default_rng(0).standard_normal(block.shape[0])
        with threadpool_limits(1):
            span = np.linalg.qr(eigsh(block, count, which="LA", ncv=50, tol=1e-14, v0=start)[1])[0]
        levels += np.linalg.eigvalsh(span.conj().T @ (block @ span)).tolist() * (2 if 2 * momentum % L else 1)
    return np.sort(levels)[::-1][:count]


def check(number: int) -> list[dict[str, Any]]:
    """One case: a row for each level below the first."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    random = np.random.default_rng(number)
    kind, c = FA if number % 4 == 0 else East, round(random.uniform(0.1, 0.6), 2)
    model = kind(int(random.integers(10, 17)), c, boundary="periodic")
    s = float(f"{random.choice([-1, 1], p=[0.15, 0.85]) * 10 ** random.uniform(-1.7, -0.5):.2g}")
    count, rtol = int(random.integers(3, 9)), float(random.choice([1e-8, 1e-8, 1e-6]))
    found, truth = spectrum(model, s, count, rtol=rtol).solutions, ring_levels(model, s, count)
    return [
        {"seed": number, "kind": kind.__name__, "L": model.L, "c": c, "s": s, "level": level}
        | {"true_error": float(f"{abs(each.psi - value):.3g}"), "error": float(f"{each.error:.3g}")}
        | {"converged": each.converged, "uncertainty": UNCERTAINTY}
        | {"tolerance": float(f"{ATOL + rtol * abs(value):.3g}")}
        for level, (each, value) in enumerate(zip(found, truth, strict=True))
        if level
    ]


def main() -> None:
    rows, folder = checked_cases(__doc__, check, first=5000, cases=200)
    for kind in ("East", "FA"):
        summarise(kind, [row for row in rows if row["kind"] == kind])
    save(folder, "levels", rows)


if __name__ == "__main__":
    main()
