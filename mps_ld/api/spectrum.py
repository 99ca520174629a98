"""`spectrum`: the top levels within the sector."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

from mpo_builders import checks
from mpo_builders.sectors import Labelled
from mpo_builders.statement import Model, require_model
from mpo_builders.tables import tables_of
from mpo_builders.tables.balance import is_reversible

from ..algorithms.result import Progress, Result
from ..algorithms.two_sided.levels import settings_of_level
from ..problem.finite import Problem
from ..problem.settings import Settings
from ..results.solution import Solution
from ..results.spectrum import Spectrum
from ..runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ..runtime.threads import blas_threads
from ..runtime.time_limit import TimeLimit
from ..tasks.levels.driven import driven_levels
from ..tasks.levels.excited import top_levels
from .diagnose import warn_if_reducible
from .solve import reporter, solve_quietly, uses_matrix, warn_about

MAX_DMRG_LEVELS = 64
LARGEST_DIAGONALISED = 300_000


def spectrum(
    model: Model,
    s: float,
    levels: int = 2,
    *,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    max_seconds: float | None = None,
) -> Spectrum:
    """Find the top `levels` eigenvalues within the model's sector. The keywords are those of `solve`.

    Without detailed balance, a chain of up to 300,000 configurations is diagonalised. On a longer one, DMRG finds each
    level's distance from the first to √rtol. After `max_seconds`, only the levels found so far come back.
    """
    settings = Settings(method, rtol, atol, max_bond, max_sweeps, seed)
    limit = TimeLimit(settings.checked_seconds(max_seconds))
    warn_if_reducible(require_model(model))
    result = spectrum_quietly(model, s, h, settings, levels, limit, reporter(progress))
    warn_about(min(result.solutions, key=lambda level: level.converged))
    return result


def checked_levels(model: Model, levels: int, settings: Settings) -> int:
    """The number of levels, if the sector has that many and the method can find them."""
    levels, tables = checks.integer("levels", levels, 1), tables_of(model)
    if tables.L <= 1000 and levels > (size := tables.sector.size(tables.L, tables.states)):
        raise ValueError(f"levels={levels}, but the sector of {model} has only {size}. Ask for fewer.")
    if levels > MAX_DMRG_LEVELS and not uses_matrix(model, settings):
        raise ValueError(f'DMRG finds at most {MAX_DMRG_LEVELS} levels. Ask for fewer, or use method="exact".')
    return levels


def method_for_levels(model: Model, s: float, settings: Settings, levels: int) -> Settings:
    """The settings, with the exact method for the lower levels of a small chain without detailed balance."""
    tables = tables_of(model)
    if levels == 1 or uses_matrix(model, settings) or is_reversible(tables, s):
        return settings
    if tables.sector_size <= LARGEST_DIAGONALISED:
        return dataclasses.replace(settings, method="exact")
    if isinstance(tables.sector, Labelled):
        raise ValueError(
            "Within a Tally and without detailed balance, levels below the first are found by diagonalisation, by "
            f'default of up to {LARGEST_DIAGONALISED:,} configurations. Lower L, give method="exact", or use solve.'
        )
    return settings


def spectrum_quietly(
    model: Model,
    s: float,
    h: float,
    settings: Settings,
    levels: int,
    limit: TimeLimit,
    report: Callable[[Progress], None] = lambda now: None,
) -> Spectrum:
    """`spectrum` with checked settings and no warning."""
    s, h = checks.fields(s, h)
    levels = checked_levels(model, levels, settings)
    began, tables = time.perf_counter(), tables_of(model)
    settings = method_for_levels(model, s, settings.in_units_of(tables), levels)
    if levels == 1 and not is_reversible(tables, s):
        return Spectrum(
            (solve_quietly(model, s, h, settings, watch=lambda leader: report(leader.progress), limit=limit),)
        )
    results: list[Result[Any]]
    if uses_matrix(model, settings):
        from ..algorithms.exact import diagonalise

        results = diagonalise.top_levels(tables, s, h, settings, levels)
    else:
        problem = Problem.pose(tables, s, h, settings)
        settings = problem.settings
        with blas_threads.single():
            results = (top_levels if problem.is_symmetric else driven_levels)(problem, report, levels, limit)
    seconds = time.perf_counter() - began
    results = [dataclasses.replace(result, level=level) for level, result in enumerate(results)]
    options = [settings] * len(results)
    if settings.method == "dmrg" and not is_reversible(tables, s):
        options[1:] = (settings_of_level(settings, results[0].value, each.value) for each in results[1:])
    return Spectrum(tuple(Solution(model, s, h, *own, seconds) for own in zip(options, results, strict=True)))
