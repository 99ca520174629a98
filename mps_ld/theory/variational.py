"""Variational free energies from product states (Garrahan et al. 2009, with the signs and factors corrected).

F(ρ, s) = −⟨W̃⟩/L in the product state of density ρ, on an infinite lattice, so ψ/L ≥ −min F.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpo_builders import checks
from mpo_builders.bosons import BosonicA, BosonicAA, BosonicFA
from mpo_builders.chains import AA, FA, East, Unconstrained
from mpo_builders.lattices import EastLattice, FALattice
from mpo_builders.statement import Model
from mpo_builders.tables import Array


class Optimum(NamedTuple):
    """ψ per site and the density that goes with it."""

    psi: float
    density: float


def bosonic_fa_free_energy(rho: Array, c: float, z: float) -> Array:
    """F of the bosonic FA model for each neighbour that a site has, with z = exp(−s)."""
    return rho * (c + rho - 2 * z * np.sqrt(c * rho))


def bosonic_aa_free_energy(rho: Array, k: float, k_prime: float, hops: float, z: float) -> Array:
    """F of the bosonic AA model for each bond that a site has, where an excitation hops at the total rate `hops`."""
    return hops * rho * (1 - z) + k_prime + k * rho**2 - 2 * z * rho * math.sqrt(k * k_prime)


def variational_free_energy(model: Model, density: ArrayLike, s: float) -> Array:
    """F(ρ, s) of a shipped spin or bosonic model, in the bulk and without any cap on the occupation."""
    rho, z = np.asarray(density, dtype=float), math.exp(-checks.fields(s, 0)[0])
    highest = math.inf if isinstance(model, BosonicA | BosonicFA | BosonicAA) else 1
    if not ((rho >= 0) & (rho <= highest)).all():
        raise ValueError(f"density must lie between 0 and {highest}.")
    match model:
        case BosonicA(c=c):
            return c + rho - 2 * z * np.sqrt(c * rho)
        case BosonicFA(c=c):
            return 2 * bosonic_fa_free_energy(rho, c, z)
        case BosonicAA(k=k, k_prime=k_prime, D=D):
            return bosonic_aa_free_energy(rho, k, k_prime, 2 * D, z)
        case AA(k=k, k_prime=k_prime, D=D):
            mixed = 2 * rho * (1 - rho)
            return k * rho**2 + k_prime * (1 - rho) ** 2 + mixed * (D * (1 - z) - z * math.sqrt(k * k_prime))
        case Unconstrained(c=c):
            mobility = np.ones_like(rho)
        case FA(c=c) | FALattice(c=c) | East(c=c) | EastLattice(c=c):
            neighbours = len(getattr(model, "shape", [0])) * (2 if isinstance(model, FA | FALattice) else 1)
            mobility = neighbours * rho if getattr(model, "constraint", "") == "sum" else 1 - (1 - rho) ** neighbours
        case _:
            raise TypeError(f"There is no variational formula for {model!r}. Use a shipped spin or bosonic model.")
    return mobility * (c * (1 - rho) + (1 - c) * rho - 2 * z * np.sqrt(c * (1 - c) * rho * (1 - rho)))


def variational_bound(model: Model, s: float) -> Optimum:
    """−min F, a lower bound on ψ/L of the infinite system, and the density at the minimum."""
    z = math.exp(-checks.fields(s, 0)[0])
    match model:
        case BosonicA(c=c):
            return Optimum(c * (z * z - 1), c * z * z)
        case BosonicFA(c=c):
            psi, rho = bosonic_fa_optimum(c, z)
            return Optimum(2 * psi, rho)
        case BosonicAA(k=k, k_prime=k_prime, D=D):
            return bosonic_aa_optimum(k, k_prime, 2 * D, z)
    from scipy.optimize import minimize_scalar

    # F can have two minima, so a grid picks the valley. Among ties, the equilibrium one is the denser.
    grid = np.sin(np.linspace(math.pi / 2, 0, 4001)) ** 2
    values = variational_free_energy(model, grid, s)
    valleys = np.flatnonzero((values <= np.append(values[1:], np.inf)) & (values <= np.append(np.inf, values[:-1])))
    optima = []
    for valley in valleys.tolist():
        bounds = grid[min(valley + 1, len(grid) - 1)], grid[max(valley - 1, 0)]
        found = minimize_scalar(
            lambda rho: variational_free_energy(model, rho, s), bounds=bounds, options={"xatol": 1e-14}
        )
        optima.append(
            max(Optimum(-float(found.fun), float(found.x)), Optimum(-float(values[valley]), float(grid[valley])))
        )
    return max(optima, key=lambda each: round(each.psi, 14))


def bosonic_fa_optimum(c: float, z: float) -> Optimum:
    """The minimum of `bosonic_fa_free_energy`. For s > 0 it is the empty state."""
    rho = c / 8 * (9 * z * z - 4 + 3 * z * math.sqrt(9 * z * z - 8)) if z >= 1 else 0.0
    return Optimum(rho * (rho - c) / 3 + 0.0, rho)


def bosonic_aa_optimum(k: float, k_prime: float, hops: float, z: float) -> Optimum:
    """The minimum of `bosonic_aa_free_energy`, whose density stops at 0."""
    rho = max(0.0, z * math.sqrt(k_prime / k) + (z - 1) * hops / (2 * k))
    return Optimum(k * rho**2 - k_prime, rho)
