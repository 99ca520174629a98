"""`autocorrelation` and `persistence`."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Local, Model, occupation
from mpo_builders.tables import Array, Tables, tables_of
from mpo_builders.tables.balance import is_reversible, unbiased

from ..algorithms.result import ErrorParts, Result
from ..problem.finite import Problem
from ..problem.settings import Settings
from ..results.relaxation import Relaxation
from ..results.solution import Solution, result_of
from ..runtime.defaults import MAX_SWEEPS, RELAXATION_RTOL
from ..runtime.threads import blas_threads
from ..runtime.warning_classes import ConvergenceWarning
from ..search.conclude import conclude
from ..tasks.relaxation import sources
from ..tasks.relaxation.modes import BEYOND, Decay
from .diagnose import warn_if_reducible
from .evolve import LONGEST_TIME, MOST_TIMES
from .solve import solve_quietly, uses_matrix

Times = float | Iterable[float]
Progress = Callable[[int, float, int], None]

LARGEST_TABLE = 1024
_FINEST_RTOL = 1e-9
_EXACT_ATOL = 1e-14


def autocorrelation(
    solution: Solution,
    times: Times,
    *,
    site: int | None = None,
    function: Callable[[int], float] | Local | None = None,
    rtol: float = RELAXATION_RTOL,
    max_bond: int | None = None,
    progress: Progress | None = None,
) -> Relaxation:
    """⟨n_i(t)·n_i(0)⟩ − ⟨n_i⟩² in the bulk of a long biased trajectory, not normalised.

    Args:
        solution: The result of `solve`, which sets the model, the fields and the method.
        times: One time or several, over any number of decades.
        site: By default L // 2.
        function: In place of n: a function of the site's state, or a `Local` function of a few sites.
        rtol: Converged means error ≤ rtol times the value at time 0.
        max_bond: The largest bond allowed. By default 1024, or less if memory is short.
        progress: Called after each step with the number of the run, the time reached and the bond dimension.

    Warns:
        ConvergenceWarning: If a limit stopped the run. The best result still comes back.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"autocorrelation takes the Solution that solve returns, not {solution!r}.")
    began, tables, s, h = time.perf_counter(), tables_of(solution.model), solution.s, solution.h
    if solution.level:
        raise ValueError("Only the leading level describes histories. Give the result of solve, or solutions[0].")
    settings, asked = _settings(solution.options["method"], rtol, max_bond), _checked_times(times, tables)
    sites, table = _checked_function(tables, site, function)
    if not (is_symmetric := is_reversible(tables, s)):
        sources.require_small_driven(tables)
    if uses_matrix(solution.model, settings) or not is_symmetric:
        exact = solve_quietly(
            solution.model, s, h, dataclasses.replace(settings, method="exact", rtol=0, atol=_EXACT_ATOL)
        )
        assert exact.vectors
        decay = sources.exact_correlation(exact.vectors, s, h, exact.psi, sites, table, asked.ravel(), settings.rtol)
    else:
        problem, report = Problem.pose(tables, s, h, settings), progress or (lambda *_: None)
        settings = problem.settings
        with blas_threads.single():
            decay = sources.swept_correlation(
                problem, solution.tensors, solution.error, sites, table, asked.ravel(), report
            )
    decay = decay._replace(doubts=result_of(solution).doubts)
    return _result(solution.model, "autocorrelation", (s, h), sites[0], asked, decay, settings, began)


def persistence(
    model: Model,
    times: Times,
    *,
    site: int | None = None,
    method: str = "dmrg",
    rtol: float = RELAXATION_RTOL,
    max_bond: int | None = None,
    progress: Progress | None = None,
) -> Relaxation:
    """The probability that a site has not changed up to each time, from equilibrium and with no field.

    `method` is "dmrg" or "exact". The other arguments are those of `autocorrelation`.
    """
    began, tables, settings = time.perf_counter(), tables_of(model), _settings(method, rtol, max_bond)
    asked, ((place,), _) = _checked_times(times, tables), _checked_function(tables, site, None)
    if tables.is_absorbing:
        raise ValueError(
            "Persistence starts from a steady state, and this chain dies out. Use autocorrelation or evolve."
        )
    warn_if_reducible(model)
    if not (is_symmetric := is_reversible(unbiased(tables), 0.0)):
        sources.require_small_driven(tables)
    if uses_matrix(model, settings) or not is_symmetric:
        decay = sources.exact_persistence(tables, place, asked.ravel(), settings.rtol)
    else:
        with blas_threads.single():
            decay = sources.swept_persistence(tables, place, settings, asked.ravel(), progress or (lambda *_: None))
    return _result(model, "persistence", (0.0, 0.0), place, asked, decay, settings, began)


def _settings(method: str, rtol: float, max_bond: int | None) -> Settings:
    return Settings(method, checks.real("rtol", rtol, _FINEST_RTOL, 1), 0.0, max_bond, MAX_SWEEPS, 0)


def _checked_times(times: Times, tables: Tables) -> Array:
    given = np.asarray(list(times) if isinstance(times, Iterator) else times)
    if not 0 < given.size <= MOST_TIMES:
        raise ValueError(f"times must hold from 1 to {MOST_TIMES:,} times, not {given.size:,}.")
    longest = LONGEST_TIME / min(1.0, tables.unit)
    return np.reshape([checks.real("A time", each, 0, longest) for each in given.ravel().tolist()], given.shape)


def _checked_function(tables: Tables, site: int | None, function: object) -> tuple[list[int], Array]:
    """The sites that are read, and the function's value for each of their joint states."""
    if not isinstance(function, Local):
        function = Local(tables.L // 2 if site is None else site, occupation if function is None else function)  # type: ignore[arg-type]
    elif site is not None:
        raise ValueError("A Local names its own sites. Leave site out.")
    if not callable(function.function):
        raise TypeError(f"function must be a function of a site's state, or a Local, not {function.function!r}.")
    sites = [checks.integer("site", each, 0, tables.L - 1) for each in np.ravel(function.sites).tolist()]
    if not 0 < len(set(sites)) == len(sites) or tables.states ** len(sites) > LARGEST_TABLE:
        raise ValueError(f"A Local needs distinct sites, with at most {LARGEST_TABLE:,} joint states, not {sites}.")
    return sites, sources.table_of(function.function, len(sites), tables.states)


def _result(
    model: Model,
    quantity: str,
    fields: tuple[float, float],
    site: int,
    times: Array,
    decay: Decay,
    settings: Settings,
    began: float,
) -> Relaxation:
    modes, error, stop, bond, doubts = decay
    result = Result(float(modes.at(0.0)), None, ErrorParts(unspecified=error), stop, doubts)
    is_met, _, status = conclude(result, settings, lacking=("atol", "max_sweeps", "start"))
    if not is_met:
        warnings.warn(f"The {quantity} has an error of {error:.1e}; {status}.", ConvergenceWarning, stacklevel=3)
    relaxed, seconds = modes.time_to_relax(BEYOND * float(times.max())), time.perf_counter() - began
    return Relaxation(model, quantity, *fields, site, times, modes.at(times), error, relaxed, status, bond, seconds)
