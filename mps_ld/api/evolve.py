"""`evolve`: histories of finite length."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mpo_builders import checks
from mpo_builders.statement import Model
from mpo_builders.tables import tables_of
from mpo_builders.tables.balance import require_balance

from ..algorithms.result import ErrorParts, Result
from ..problem.finite import Problem
from ..problem.settings import Settings
from ..results.history import History
from ..runtime.defaults import EVOLVE_ATOL, EVOLVE_RTOL, MAX_SWEEPS
from ..runtime.threads import blas_threads
from ..runtime.time_limit import TimeLimit
from ..runtime.warning_classes import ConvergenceWarning
from ..search.conclude import conclude
from ..stochastic.configurations import checked_configuration
from ..tasks.evolution import finite_time
from .diagnose import is_capped, warn_if_cap_matters, warn_if_reducible

METHODS = ("dmrg", "tdvp", "exact")
MOST_TIMES = 10_000
LONGEST_TIME = 1e15


def evolve(
    model: Model,
    s: float,
    t: float,
    *,
    tau: float | Iterable[float] | None = None,
    h: float = 0.0,
    start: float | ArrayLike | None = None,
    method: str = "dmrg",
    rtol: float = EVOLVE_RTOL,
    atol: float = EVOLVE_ATOL,
    max_bond: int | None = None,
    progress: Callable[[int, float, int], None] | None = None,
    max_seconds: float | None = None,
) -> History:
    """Find ln Z(s, t), and the density at times τ within histories of length t.

    Args:
        model: The chain.
        s: The field conjugate to the number of jumps.
        t: The length of the histories.
        tau: One time in [0, t] or several; by default 0, t/4, t/2, 3t/4 and t.
        h: The field conjugate to the time integral of the number of excitations.
        start: The initial distribution, within the sector. None is equilibrium, a number is the product
            distribution of that density, and one state for each site is that configuration.
        method: "dmrg" or "tdvp", which both evolve an MPS, or "exact" for a small chain.
        rtol: See `History.converged`.
        atol: See `History.converged`.
        max_bond: The largest bond allowed. By default 1024, or less if memory is short.
        progress: Called after each step with the number of the run, the time reached and the bond dimension.
        max_seconds: No step begins after this time. The finest whole run then comes back, flagged, or NaN if none is.

    Warns:
        ConvergenceWarning: If a limit stopped the run. The best result still comes back.
    """
    exact = checks.choice("method", method, METHODS) == "exact"
    settings = Settings("exact" if exact else "dmrg", rtol, atol, max_bond, MAX_SWEEPS, 0)
    limit = TimeLimit(settings.checked_seconds(max_seconds))
    (s, h), t = checks.fields(s, h), checks.real("t", t, 0, LONGEST_TIME / min(1.0, tables_of(model).unit))
    taus = t * np.linspace(0, 1, 5) if tau is None else np.asarray(list(tau) if isinstance(tau, Iterator) else tau)
    if not 0 < taus.size <= MOST_TIMES:
        raise ValueError(f"tau must hold from 1 to {MOST_TIMES:,} times, not {taus.size:,}.")
    times = [checks.real("tau", each, 0, t) for each in taus.ravel().tolist()]
    began, tables = time.perf_counter(), tables_of(model)
    initial: finite_time.Start = None
    if isinstance(start := checks.scalar(start), Real):
        initial = checks.real("start", start)
        if not 0 < initial < tables.states - 1:
            raise ValueError(f"A starting density must lie strictly between 0 and {tables.states - 1}, not {start}.")
    elif start is not None:
        initial = checked_configuration(tables, start)

    warn_if_reducible(model)
    if exact or tables.L == 1:
        from ..tasks.evolution.exact import exactly

        course = exactly(tables, s, h, t, times, initial)
    else:
        require_balance(tables, s)
        problem = Problem.pose(tables, s, h, settings)
        settings = problem.settings
        with blas_threads.single(), limit:
            limit.enforce()
            course = finite_time.by_mps(problem, t, times, initial, progress or (lambda *_: None))
    both = (course.log_z, course.error), (1.0, course.density_error)
    results = (Result(value, None, ErrorParts(unspecified=error), course.stop) for value, error in both)
    converged, _, status = min((conclude(result, settings) for result in results), key=lambda each: each.converged)
    if not converged:
        errors = f"{course.error:.1e}, and the density one of {course.density_error:.1e}"
        warnings.warn(
            f"ln Z = {course.log_z:.8g} has an error of {errors}; {status}.", ConvergenceWarning, stacklevel=2
        )
    if is_capped(model):
        warn_if_cap_matters(course.profiles[..., -1].max(), settings.rtol)
    profiles = (course.profiles @ np.arange(tables.states)).reshape(*taus.shape, tables.L)
    return History(
        model,
        s,
        h,
        t,
        course.log_z,
        course.error,
        taus.astype(float)[()],
        profiles.mean(axis=-1),
        profiles,
        course.density_error,
        status,
        course.bond_dimension,
        time.perf_counter() - began,
    )
