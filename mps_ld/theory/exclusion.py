"""The current's large deviations in the exclusion process, from exact solutions.

The papers count the current through one bond, with a field μ. Here s is conjugate to the sum over all bonds, so
μ = −s·bonds.
"""

import math

import numpy as np

from mpo_builders import ASEP, checks
from mpo_builders.tables import Array

# The half circle has this many equal panels.
_PANELS = 256
# The first is halved so often, towards the branch point.
_HALVINGS = 40
# Of Gauss's rule on each.
_NODES = 10
# A fixed point is iterated to rounding.
_CONVERGED = 4e-15
_MOST_ITERATIONS = 5000
# Roots are followed in steps this short, each of which needs only a few of Newton's.
_CONTINUATION_STEP = 0.05
_NEWTON_STEPS = 4


def _field(model: ASEP, s: float, boundary: str) -> float:
    if not isinstance(model, ASEP) or model.boundary != boundary or model.observable != "current":
        raise ValueError(f'This is the current of an ASEP with boundary="{boundary}", not {model!r}.')
    if boundary == "open" and model.particles:
        raise ValueError("A closed chain carries no current. Give alpha and beta in place of particles.")
    if not model.p > model.q:
        raise ValueError("This needs p > q. Mirror the chain, which changes the sign of s.")
    return -checks.fields(s, 0)[0] * (checks.integer("L", model.L, 1) + (boundary == "open"))


def _reservoir(model: ASEP, forward: float | None, backward: float) -> tuple[float, float]:
    """The two roots that stand for one end's rates. The first is a, for a density of 1/(1 + a) on the left."""
    if not forward:
        raise ValueError("This needs alpha and beta above 0.")
    excess = model.p - model.q - forward + backward
    root = math.sqrt(excess**2 + 4 * forward * backward)
    return (excess + root) / (2 * forward), (excess - root) / (2 * forward)


def _quadrature() -> tuple[Array, Array]:
    """Angles from 0 to π, and their shares of a mean. They crowd towards 0, where W can have a sharp logarithm."""
    edges = np.pi / _PANELS * np.concatenate([[0], 0.5 ** np.arange(_HALVINGS, 0, -1), np.arange(1, _PANELS + 1)])
    (nodes, weights), widths = np.polynomial.legendre.leggauss(_NODES), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / (2 * np.pi)).ravel()


def asep_low_density_psi(model: ASEP, s: float) -> float:
    """ψ(s) of a long open ASEP in its low-density phase (de Gier and Essler, PRL 107, 010602).

    The corrections fall exponentially with L.
    """
    growth = math.exp(_field(model, s, "open"))
    a, b = _reservoir(model, model.alpha, model.gamma)[0], _reservoir(model, model.beta, model.delta)[0]
    if not (a > b and growth < a * min(1.0, a, 1 / b if b else 1.0)):
        raise ValueError("These rates and this s lie outside the low-density phase. Lower alpha, or raise s.")
    return (model.p - model.q) * a * (growth - 1) / ((1 + a) * (growth + a))


def asep_maximal_current_psi(model: ASEP, s: float) -> float:
    """The exact ψ(s) at s ≤ 0 of an open ASEP whose rates lie in the maximal-current phase, for any L.

    From Gorissen, Lazarescu, Mallick and Vanderzande, PRL 109, 170601: μ and ψ are two integrals round the unit circle
    of a function W, which solves W = −½·ln(1 − B·F·exp(K·W)) for a parameter B.
    """
    from scipy.optimize import brentq

    mu, ratio = _field(model, s, "open"), model.q / model.p
    roots = (*_reservoir(model, model.alpha, model.gamma), *_reservoir(model, model.beta, model.delta))
    if mu < 0 or max(map(abs, roots)) > 0.98:
        raise ValueError("This needs s ≤ 0 and rates within the maximal-current phase. Raise alpha and beta.")
    angles, shares = _quadrature()
    z = np.exp(1j * angles)
    powers = ratio ** np.arange(1 + math.ceil(40 / -math.log(ratio)) if ratio else 1)

    def log_product(x: Array) -> Array:
        return 2 * np.log(abs(1 - np.outer(powers, x))).sum(axis=0)

    log_f = 2 * model.L * np.log(abs(1 + z) / 2) + log_product(z**2) - sum(log_product(root * z) for root in roots)
    modes = np.arange(1, len(powers) + 1)
    kernel, waves = 4 * ratio**modes / (1 - ratio**modes), np.cos(np.outer(modes, angles))

    def w_at(log_b: float) -> Array:
        w = np.zeros(len(angles))
        for _ in range(_MOST_ITERATIONS):
            before, exponent = w, log_b + log_f + (kernel * (waves @ (shares * w))) @ waves
            # Only part of each change is taken, since the kernel can overshoot.
            w = w + (-np.logaddexp(0, exponent) / 2 - w) / (1 + kernel[0] / 4)
            if abs(w - before).max() <= _CONVERGED * abs(w).max():
                break
        return w

    if mu == 0:
        return 0.0
    log_b = brentq(lambda each: -shares @ w_at(each) - mu, math.log(mu) - 40, 60 + 4 * mu / (1 - ratio), xtol=1e-14)
    return float(-(model.p - model.q) * shares @ (w_at(log_b) / abs(1 + z) ** 2))


def asep_ring_psi(model: ASEP, s: float) -> float:
    """The exact ψ(s) at s ≤ 0 of a ring with q = 0 (Derrida and Lebowitz, PRL 80, 209).

    Their series are sums over the N Bethe roots of y^N = B·(1 + y)^L that tend to 0 with B.
    """
    from scipy.optimize import brentq

    L, field = model.L, _field(model, s, "periodic") / model.L
    if field < 0 or model.q or not model.particles:
        raise ValueError("This needs s ≤ 0 and q = 0. Use solve.")
    count = min(model.particles, L - model.particles)
    phases = 1j * np.pi * (2 * np.arange(count) + 1 - count + count % 2) / count

    def roots_at(level: float) -> Array:
        """The roots at |B| = exp(N·level), followed from small B."""
        first = min(level, -math.log(L) - 3)
        logs = first + phases
        for own in np.linspace(first, level, 2 + math.ceil((level - first) / _CONTINUATION_STEP)):
            for _ in range(_NEWTON_STEPS * (1 + 2 * (own == level))):
                y = np.exp(logs)
                logs = logs - (logs - L / count * np.log(1 + y) - own - phases) / (1 - L / count * y / (1 + y))
        return np.exp(logs)

    if field == 0:
        return 0.0
    level = brentq(lambda each: -np.log(abs(1 + roots_at(each))).mean() - field, -60, 2 + field * L / count, xtol=1e-15)
    return float(-model.p * np.sum((y := roots_at(level)) / (1 + y)).real)
