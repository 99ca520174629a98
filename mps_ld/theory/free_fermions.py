"""The AA chain on the line D = (k + k')/2, where a Jordan–Wigner transformation makes it quadratic:

W̃ = −k'·bonds + Σ_ij c†_i A_ij c_j + ½ Σ_ij (c†_i B_ij c†_j + h.c.)

The quasiparticle energies are the singular values of A + B. The top state takes half their sum. If its
parity is not the model's, the softest quasiparticle is given up.
"""

import math

import numpy as np

from mpo_builders import AA, checks
from mpo_builders.tables import Array


def free_fermion_psi(model: AA, s: float) -> float:
    """The exact ψ(s) of an AA chain with D = (k + k')/2. A ring takes time ∝ L, an open chain ∝ L²."""
    if not isinstance(model, AA):
        raise TypeError(f"Only the AA chain maps to free fermions, not {model!r}.")
    if not math.isclose(2 * model.D, model.k + model.k_prime, rel_tol=1e-12):
        raise ValueError(f"Free fermions need D = (k + k_prime)/2 = {(model.k + model.k_prime) / 2:g}. Leave D unset.")
    z, L, odd = math.exp(-checks.fields(s, 0)[0]), model.L, model.parity == "odd"
    if model.boundary == "periodic":
        momenta = np.pi * (2 * np.arange(L) + (not odd)) / L
        diagonal, energies = _dispersion(model.k, model.k_prime, z, momenta)
        # Modes pair up as ±q, but for q = 0 and π, which are filled when that gains.
        top_is_odd = np.count_nonzero((abs(np.sin(momenta)) < 1 / L) & (diagonal > 0)) % 2 == 1
    else:
        energies, top_is_odd = _open_chain(model, z)
    bonds = L - (model.boundary == "open")
    return math.fsum(energies) / 2 - model.D * bonds - (0.0 if top_is_odd == odd else float(energies.min()))


def free_fermion_psi_per_site(k: float, k_prime: float, s: float) -> float:
    """ψ(s)/L of the infinite AA chain with D = (k + k')/2."""
    from scipy.integrate import quad

    k, k_prime, z = checks.positive("k", k), checks.positive("k_prime", k_prime), math.exp(-checks.fields(s, 0)[0])
    # Near the Ising point the integrand has a sharp corner at an end.
    corners = [edge for power in range(1, 8) for edge in (10.0**-power, math.pi - 10.0**-power)]
    integral = quad(
        lambda q: _dispersion(k, k_prime, z, q)[1], 0, math.pi, points=corners, epsabs=0, epsrel=1e-13, limit=400
    )[0]
    return float(integral / math.pi - k - k_prime) / 2


def _dispersion(k: float, k_prime: float, z: float, momenta: Array) -> tuple[Array, Array]:
    diagonal = k_prime - k + z * (k + k_prime) * np.cos(momenta)
    return diagonal, np.hypot(diagonal, 2 * z * math.sqrt(k * k_prime) * np.sin(momenta))


def _open_chain(model: AA, z: float) -> tuple[Array, bool]:
    """The quasiparticle energies, and whether the top state is odd."""
    from scipy.linalg import eigvals_banded

    L, pairing = model.L, math.sqrt(model.k * model.k_prime)
    bonds_at = np.minimum(np.arange(L), 1) + np.minimum(np.arange(L)[::-1], 1)
    diagonal, above, below = (model.k_prime - model.D) * bonds_at, z * (model.D + pairing), z * (model.D - pairing)
    # [[0, M], [Mᵀ, 0]] with rows and columns interleaved is banded, and has M's singular values.
    bands = np.zeros((4, 2 * L))
    bands[1, ::2], bands[1, 1:-1:2], bands[3, :-2:2] = diagonal, below, above
    energies = abs(eigvals_banded(bands[: 2 * L], lower=True)[L:])
    # The parity is the sign of det(−M), from the three-term recurrence.
    earlier, determinant = 0.0, 1.0
    for entry in diagonal.tolist():
        earlier, determinant = determinant, -entry * determinant - above * below * earlier
        scale = max(abs(earlier), abs(determinant)) or 1.0
        earlier, determinant = earlier / scale, determinant / scale
    return energies, determinant < 0
