"""Derivatives of ψ at one point, from the subspace of nearby states or else by finite differences."""

import itertools
import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Model, is_infinite, require_model
from mpo_builders.tables import Array, tables_of
from mpo_builders.tables.balance import is_reversible_around
from mpo_builders.tilted import Tilted

from ..api.clone import clone
from ..api.solve import resolved, solve, solve_quietly, uses_matrix
from ..problem.settings import Settings
from ..results.solution import Solution, eigenvector_of, result_of
from ..runtime.defaults import MAX_SWEEPS
from ..runtime.threads import blas_threads
from ..runtime.warning_classes import ConvergenceWarning
from ..search.conclude import advice
from ..tasks.response.continuation import TrainingState
from ..tasks.response.derivatives import derivatives
from ..tasks.response.differences import HIGHEST_ORDER, Differences

# Differences magnify errors, so these solves are tighter than the default.
RTOL = 1e-10
ATOL = 1e-13
# A susceptibility with a greater relative error gives a warning.
_POOR = 1e-2
# At L = inf, differences within this range of s = 0 are one-sided.
_NEAR_ZERO = 1e-3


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

    At L = inf they are per site.

    `progress` is called with the number of solves so far and the latest s. The other keywords go to `solve`.
    """
    require_model(model, may_be_infinite=True)
    orders = range(1, checks.integer("order", order, 1, HIGHEST_ORDER) + 1)
    settings = resolved(Settings(method, rtol, atol, max_bond, MAX_SWEEPS, 0), model, ATOL)
    solves = _Solves(model, *checks.fields(s, h), settings, progress)
    values, errors = solves.derivatives(solves.centre(), orders)
    return Cumulants(values * (-1.0) ** np.array(orders) + 0.0, errors)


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
    """ψ''(s)/L, also at L = inf. The keywords are those of `cumulants`, which gives the same number with its error.

    Warns:
        ConvergenceWarning: If the error is over 1%.
    """
    settings = Settings(method, rtol, atol, max_bond, MAX_SWEEPS, 0)
    settings = resolved(settings, require_model(model, may_be_infinite=True), ATOL)
    solves = _Solves(model, *checks.fields(s, h), settings, progress)
    value, error = solves.susceptibility(solves.centre())
    if error > _POOR * abs(value):
        message = f"The susceptibility is only known to ±{error:.1e}. Lower rtol and atol, or raise max_bond."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return value


def has_subspace(model: Model, s: float, settings: Settings) -> bool:
    """Whether the states around s are eigenvectors of symmetric MPOs, so that their subspace gives the derivatives."""
    return not uses_matrix(model, settings) and is_reversible_around(tables_of(model), s)


def susceptibility_at(solution: Solution, settings: Settings) -> tuple[float, float]:
    """ψ''/L and its error, from a solution that is at hand."""
    return _Solves(solution.model, solution.s, solution.h, settings, None).susceptibility(solution)


class _Solves:
    """The solves around one point."""

    def __init__(
        self, model: Model, s: float, h: float, settings: Settings, progress: Callable[[int, float], None] | None
    ) -> None:
        self._model, self._s, self._h, self._settings = model, s, h, settings
        self._progress, self._count = progress, itertools.count(1)

    def _report(self, s: float) -> None:
        if self._progress:
            self._progress(next(self._count), s)

    def _at(self, s: float, centre: Solution | None = None) -> Solution:
        starts = [eigenvector_of(centre).as_start()] if centre and not eigenvector_of(centre).is_variational else []
        solution = solve_quietly(self._model, s, self._h, self._settings, starts, searches=not starts)
        self._report(s)
        return solution

    def centre(self) -> Solution:
        """The solution at the point itself."""
        solution = self._at(self._s)
        if doubt := result_of(solution).gravest_doubt:
            warnings.warn(f"{advice(doubt, self._settings, lacking=['start'])}.", ConvergenceWarning, stacklevel=3)
        return solution

    def susceptibility(self, centre: Solution) -> tuple[float, float]:
        """ψ''/L and its error."""
        values, errors = self.derivatives(centre, range(2, 3))
        sites = 1 if is_infinite(self._model) else self._model.L
        return float(values[0]) / sites, float(errors[0]) / sites

    def derivatives(self, centre: Solution, orders: range) -> tuple[Array, Array]:
        """The derivatives of ψ of some orders, and their errors. For an infinite chain they are per site."""
        model, s = self._model, self._s
        if not is_infinite(model) and has_subspace(model, s, self._settings):
            with blas_threads.single():
                known = TrainingState(s, centre.tensors, centre.error)
                values, errors = derivatives(tables_of(model), self._h, self._settings, known, orders[-1], self._report)
            return values[orders[0] - 1 :], errors[orders[0] - 1 :]

        @cache
        def solved(offset: float) -> tuple[float, float]:
            solution = self._at(s + offset, centre) if offset else centre
            return result_of(solution).value, solution.error

        # An infinite chain can have its kink at 0 itself, so steps lead away from that. At 0 they lead to activity.
        side = (1 if s > 0 else -1) if is_infinite(model) and abs(s) < _NEAR_ZERO else 0
        scale = max(abs(s), _NEAR_ZERO if is_infinite(model) else 1 / model.L)
        differences = Differences(solved, 2.0 ** math.floor(math.log2(0.1 * min(scale, 1))), side)
        values, errors = np.array(list(map(differences.derivative, orders))).T
        return values, errors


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
