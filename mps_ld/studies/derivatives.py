"""Derivatives of ψ at one point, from the span of nearby states or, for the exact method, by finite differences."""

import itertools
import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Model, require_model
from mpo_builders.tables import Array, tables_of
from mpo_builders.tilted import Tilted

from ..api.clone import clone
from ..api.solve import solve, solve_quietly, uses_matrix
from ..runtime.defaults import MAX_SWEEPS
from ..runtime.threads import blas_threads
from ..runtime.warning_classes import ConvergenceWarning
from ..solvers.response.derivatives import derivatives
from ..solvers.response.span import Member
from ..solvers.settings import Settings

# Central differences on the points −2, −1, 0, 1, 2, each with an error of second order.
_STENCILS = {1: (0, -0.5, 0, 0.5, 0), 2: (0, 1, -2, 1, 0), 3: (-0.5, 1, 0, -1, 0.5), 4: (1, -4, 6, -4, 1)}
# Differences magnify errors, so these solves are tighter than the default.
RTOL, ATOL = 1e-10, 1e-13
_GOOD_ENOUGH, _POOR = 1e-6, 1e-2


class Cumulants(NamedTuple):
    """Cumulants of K per unit time for the whole chain, from the first on, with an estimate of each one's error."""

    values: Array
    errors: Array


def cumulants(
    model: Model,
    s: float = 0.0,
    order: int = 3,
    *,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Cumulants:
    """The first `order` cumulants (at most 4) of K per unit time in the s-ensemble: (−d/ds)ⁿ ψ.

    `progress` is called with the number of solves so far and the latest s. The other keywords go to `solve`.
    """
    orders = range(1, checks.integer("order", order, 1, len(_STENCILS)) + 1)
    values, errors = _derivatives(model, s, h, Settings(method, rtol, atol, max_bond, MAX_SWEEPS, 0), orders, progress)
    return Cumulants(values * (-1.0) ** np.array(orders), errors)


def susceptibility(
    model: Model,
    s: float,
    *,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> float:
    """ψ''(s)/L. The keywords are those of `cumulants`, which gives the same number with its error.

    Warns:
        ConvergenceWarning: If the error is over 1%.
    """
    settings = Settings(method, rtol, atol, max_bond, MAX_SWEEPS, 0)
    value, error = (float(each[0]) for each in _derivatives(model, s, h, settings, range(2, 3), progress))
    if error > _POOR * abs(value):
        message = f"The susceptibility is only known to ±{error / model.L:.1e}. Lower rtol and atol, or raise max_bond."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return value / model.L


def _derivatives(
    model: Model, s: float, h: float, settings: Settings, orders: range, progress: Callable[[int, float], None] | None
) -> tuple[Array, Array]:
    """The derivatives of ψ of some orders, and their errors."""
    (s, h), solves = checks.fields(s, h), itertools.count(1)
    settings = settings.in_units_of(tables_of(model), ATOL)

    def report(field: float) -> None:
        if progress:
            progress(next(solves), field)

    if uses_matrix(model, settings):
        values, errors = np.array(list(map(_differentiator(model, s, h, settings, report), orders))).T
        return values, errors
    solution = solve_quietly(model, s, h, settings)
    report(s)
    if not solution.converged and solution.error <= settings.tolerance(solution.psi):
        warnings.warn(f"{solution.status}.", ConvergenceWarning, stacklevel=3)
    with blas_threads.single():
        centre = Member(s, solution.tensors, solution.error)
        values, errors = derivatives(tables_of(model), h, settings, centre, orders[-1], report)
    return values[orders[0] - 1 :], errors[orders[0] - 1 :]


def _differentiator(
    model: Model, s: float, h: float, settings: Settings, report: Callable[[float], None]
) -> Callable[[int], tuple[float, float]]:
    first_step = 2.0 ** math.floor(math.log2(0.1 * min(max(abs(s), 1 / require_model(model).L), 1)))

    @cache
    def solved(offset: float) -> tuple[float, float]:
        solution = solve_quietly(model, s + offset, h, settings)
        report(s + offset)
        return solution.psi, solution.error

    def difference(order: int, step: float) -> Array:
        """The finite difference, and the most that the solves' errors can add to it."""
        terms = [(weight, *solved(place * step)) for place, weight in enumerate(_STENCILS[order], -2) if weight]
        return np.sum([(weight * psi, abs(weight) * error) for weight, psi, error in terms], axis=0) / step**order

    def derivative(order: int) -> tuple[float, float]:
        """Halve the step, with Richardson's extrapolation, until noise takes over; keep the most certain value."""
        best, earlier = (math.nan, math.inf), math.nan
        for halvings in range(40):
            step = first_step / 2**halvings
            (coarse, coarse_noise), (fine, fine_noise) = difference(order, step), difference(order, step / 2)
            value, noise = (4 * fine - coarse) / 3, (4 * fine_noise + coarse_noise) / 3
            change = abs(fine - coarse) if halvings == 0 else abs(value - earlier)
            if change + noise < best[1] or abs(value - best[0]) > best[1] + 2 * noise:
                best = (float(value), float(change + noise))
            if noise > change or best[1] < _GOOD_ENOUGH * abs(value):
                break
            earlier = value
        return best

    return derivative


def kolmogorov_sinai_entropy(
    model: Model, *, method: str = "exact", seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> tuple[float, float]:
    """h_KS = −⟨Q₊⟩/t of the whole system in its steady state, and its error.

    `method` is "exact" or "clone". `progress` is that of `clone`.
    """
    tilted = Tilted(model, weight="complexity")
    if checks.choice("method", method, ("exact", "clone")) == "clone":
        estimate = clone(tilted, 0.0, seed=seed, progress=progress)
        return -model.L * estimate.activity, model.L * estimate.activity_error
    solution = solve(tilted, 0.0, method="exact")
    return -model.L * solution.activity, solution.error
