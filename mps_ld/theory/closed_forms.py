"""Closed forms for the A model: independent sites, as spins (`Unconstrained`) or as bosons (`BosonicA`, uncapped)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpo_builders import checks
from mpo_builders.bosons import BosonicA
from mpo_builders.chains import Unconstrained
from mpo_builders.tables import Array

from .variational import Optimum


def _checked(model: object, s: float) -> tuple[float, float]:
    if not isinstance(model, Unconstrained | BosonicA):
        raise TypeError(f"These closed forms are for Unconstrained and BosonicA, not {model!r}.")
    return model.c, math.exp(-checks.fields(s, 0)[0])


def a_model(model: Unconstrained | BosonicA, s: float) -> Optimum:
    """ψ/L and the density."""
    c, z = _checked(model, s)
    if isinstance(model, BosonicA):
        return Optimum(c * (z * z - 1), c * z * z)
    splitting = math.hypot(1 - 2 * c, 2 * z * math.sqrt(c * (1 - c)))
    return Optimum((splitting - 1) / 2, (1 - (1 - 2 * c) / splitting) / 2)


def a_model_history(
    model: Unconstrained | BosonicA, s: float, t: float, tau: ArrayLike, start: float | None = None
) -> tuple[float, Array]:
    """ln Z(s, t)/L and the density at the times τ, from a product distribution of density `start` (by default c)."""
    (c, z), t, times = _checked(model, s), checks.real("t", t, 0), np.asarray(tau, dtype=float)
    if not ((times >= 0) & (times <= t)).all():
        raise ValueError(f"tau must lie in [0, {t:g}].")
    c0 = c if start is None else checks.real("start", start, 0, math.inf if isinstance(model, BosonicA) else 1)
    psi = a_model(model, s).psi
    if isinstance(model, BosonicA):
        # The weighted distribution stays Poisson, and the weight of the future is a power of n.
        mean, future = c * z + (c0 - c * z) * np.exp(-times), z + (1 - z) * np.exp(times - t)
        return psi * t + (z - 1) * (c0 - c * z) * -math.expm1(-t), mean * future
    # A spin has two levels, ψ and −1 − ψ. This is the projector on the upper.
    upper = (np.array([[-c, z * (1 - c)], [z * c, c - 1]]) + (1 + psi) * np.eye(2)) / (1 + 2 * psi)

    def propagator(duration: Array) -> Array:
        return upper + np.exp(-(1 + 2 * psi) * duration)[..., None, None] * (np.eye(2) - upper)

    initial = np.array([1 - c0, c0])
    total = float((propagator(np.array(t)) @ initial).sum())
    weights = propagator(t - times).sum(axis=-2) * (propagator(times) @ initial)
    return psi * t + math.log(total), weights[..., 1] / total
