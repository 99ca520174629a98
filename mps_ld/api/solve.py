"""`solve`: from a model and a field to a Solution."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mpo_builders import checks
from mpo_builders.statement import Model, is_infinite, require_model
from mpo_builders.tables import tables_of
from mpo_builders.tables.bulk import rates_of

from ..algorithms.result import Progress, Result
from ..algorithms.run import Run
from ..io.atomic import PathLike
from ..problem.capacity import ORDINARY_BOND, bytes_at_bond
from ..problem.finite import Problem
from ..problem.infinite import InfiniteProblem, per_site
from ..problem.settings import Settings
from ..results.eigenvectors.base import Start
from ..results.infinite import solution_from
from ..results.solution import Solution, eigenvector_of
from ..runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ..runtime.threads import blas_threads
from ..runtime.time_limit import TimeLimit
from ..runtime.warning_classes import ConvergenceWarning
from ..search.driven.leading import leading_driven
from ..search.infinite.leading import leading_per_site
from ..search.infinite.starts import usable_cell
from ..search.leading import leading
from ..search.race import Watcher
from ..search.starts import usable_start
from ..search.unfinished import search_within
from ..tensor.cell import Cell
from ..tensor.convert import from_quimb
from ..tensor.pair import Pair
from .diagnose import is_capped, warn_if_cap_matters, warn_if_reducible

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

# At other fields a start's finer detail is of no use, and would only slow the sweeps.
_WARM_CUTOFF = 1e-9


def solve(
    model: Model,
    s: float,
    *,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    start: Solution | MatrixProductState | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    max_seconds: float | None = None,
) -> Solution:
    """Find ψ(s), the largest eigenvalue of the tilted generator in the model's sector, and its eigenvector.

    Args:
        model: The chain, such as `East(L=200, c=0.2)`. With `L=math.inf` the result is an `InfiniteSolution`.
        s: The field conjugate to the number of jumps. Positive s favours inactive histories.
        h: The field conjugate to the time integral of the number of excitations.
        method: "dmrg", or "exact" for sparse diagonalisation of a small chain.
        rtol: The result is converged when error ≤ atol + rtol·|psi|.
        atol: See `rtol`. The default is counted in the model's own unit of rate, which is 1 for FA and East.
        max_bond: The largest bond allowed. By default 1024, or less if memory is short.
        max_sweeps: The most sweeps to make from any one start.
        start: An earlier Solution or a quimb MPS, tried beside the default starts.
        checkpoint: A file that gets the best state every few seconds, and the result. If it exists, the run
            resumes from it.
        seed: Seeds random starts. The leading level uses none.
        progress: Called after each half sweep (each sweep at L = inf), with
            `sweep`, `psi`, `error` and `bond_dimension` as a named tuple.
        max_seconds: No half sweep begins after this time. The best result so far then comes back, flagged.

    Warns:
        ConvergenceWarning: If a limit stopped the run. The best result still comes back.
    """
    settings = Settings(method, rtol, atol, max_bond, max_sweeps, seed)
    (s, h), limit = checks.fields(s, h), TimeLimit(settings.checked_seconds(max_seconds))
    is_limit = is_infinite(require_model(model, may_be_infinite=True))
    report = reporter(progress, sweeps_per_call=1.0 if is_limit else 0.5)
    if start is not None and (isinstance(start, Solution) and is_infinite(start.model)) != is_limit:
        raise ValueError(
            "At L = inf, start must be the result of another infinite chain. Give one, or none."
            if is_limit
            else "start is the result of an infinite chain. Give one of the same L, or none."
        )
    starts = []
    if isinstance(start, Solution) and settings.method == "dmrg":
        starts.append(eigenvector_of(start).as_start(0.0 if (start.s, start.h) == (s, h) else _WARM_CUTOFF))
    elif start is not None and not isinstance(start, Solution):
        starts.append(Pair.of(from_quimb(start)))
    warn_if_reducible(model)
    if checkpoint is None:
        solution = solve_quietly(model, s, h, settings, starts, lambda leader: report(leader.progress), limit=limit)
    else:
        from ..io.checkpoint import Checkpoint

        kept = Checkpoint(checkpoint, model, s, h)

        def watch(leader: Run[object]) -> None:
            kept.watch(leader)
            report(leader.progress)

        starts += [eigenvector_of(kept.earlier).as_start()] if kept.earlier and settings.method == "dmrg" else []
        solution = solve_quietly(model, s, h, settings, starts, watch, limit=limit)
        kept.keep(solution)
    warn_about(solution)
    return solution


def solve_quietly(
    model: Model,
    s: float,
    h: float,
    settings: Settings,
    starts: Sequence[Start] = (),
    watch: Watcher = lambda leader: None,
    top_two: float = math.inf,
    limit: TimeLimit | None = None,
) -> Solution:
    """`solve` with checked settings and no warning.

    `top_two` is an upper bound on the sum of the top two levels, which can spare the search. Without a `limit` of its
    own, it passes on the `OutOfTime` of its caller's.
    """
    (s, h), began = checks.fields(s, h), time.perf_counter()

    def swept(search: Callable[[Watcher], Result[Any]]) -> Result[Any]:
        with blas_threads.single():
            return search_within(limit, search, watch) if limit else search(watch)

    if is_infinite(require_model(model, may_be_infinite=True)):
        bulk = InfiniteProblem.pose(rates_of(model), s, h, settings)
        cells = (usable_cell(bulk, each) for each in starts if isinstance(each, Cell))
        settings, result = bulk.settings, swept(lambda watch: leading_per_site(bulk, watch, list(cells)))
    elif uses_matrix(model, settings):
        from ..algorithms.exact.diagonalise import top_levels

        settings = resolved(settings, model)
        (result,) = top_levels(tables_of(model), s, h, settings, 1)
    else:
        problem = Problem.pose(tables_of(model), s, h, resolved(settings, model))
        pairs = [each for each in starts if isinstance(each, Pair)]
        settings, result = problem.settings, swept(lambda watch: _by_sweeps(problem, pairs, watch, top_two))
    return solution_from(model, s, h, settings, result, time.perf_counter() - began)


def _by_sweeps(problem: Problem, starts: list[Pair], watch: Watcher, top_two: float) -> Result[Any]:
    if problem.is_symmetric:
        return leading(problem, watch, [usable_start(problem, each.right) for each in starts], top_two)
    pairs = [Pair(usable_start(problem, right), usable_start(problem, left), gauge) for right, left, gauge in starts]
    return leading_driven(problem, watch, pairs)


def resolved(settings: Settings, model: Model, default_atol: float = ATOL) -> Settings:
    """The settings with the default `atol` counted in the model's unit of rate, and per site at L = inf."""
    rates = rates_of(model)
    return per_site(settings, rates, default_atol) if is_infinite(model) else settings.in_units_of(rates, default_atol)


def require_solvable(model: Model, s: float, h: float, settings: Settings, levels: int = 1) -> float:
    """Raise what `solve` would raise before its work starts. Returns the bytes that it should be given."""
    if is_infinite(model):
        return InfiniteProblem.pose(rates_of(model), s, h, settings).bytes_needed
    tables = tables_of(model)
    if uses_matrix(model, settings):
        from ..algorithms.exact.diagonalise import require_room

        return require_room(tables, levels)
    return bytes_at_bond(tables, Problem.pose(tables, s, h, settings).operator, settings.max_bond or ORDINARY_BOND)


def uses_matrix(model: Model, settings: Settings) -> bool:
    """Whether to diagonalise: on request, and for one site, which has no pair to sweep."""
    return settings.method == "exact" or model.L == 1


def reporter(progress: Callable[[Progress], None] | None, sweeps_per_call: float = 0.5) -> Callable[[Progress], None]:
    """A user's callback, with the sweeps counted over the whole call."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function or None, not {progress!r}.")
    calls = itertools.count(1)

    def report(now: Progress) -> None:
        if progress:
            progress(now._replace(sweep=next(calls) * sweeps_per_call))

    return report


def warn_about(solution: Solution) -> None:
    """Warn the caller's caller about an unconverged result, or a cap that matters."""
    if is_capped(solution.model):
        warn_if_cap_matters(solution.site_probabilities[:, -1].max(), solution.options["rtol"])
    if not solution.converged:
        value = f"ψ/L = {solution.psi_per_site:.10g}" if is_infinite(solution.model) else f"ψ = {solution.psi:.10g}"
        message = f"{value} has an error of {solution.error:.1e}; {solution.status}."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
