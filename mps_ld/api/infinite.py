"""`solve` at L = inf."""

import time
from collections.abc import Callable

from mpo_builders.statement import Model
from mpo_builders.tables.bulk import rates_of

from ..problem.infinite import InfiniteProblem
from ..problem.settings import Progress, Settings
from ..results.infinite import InfiniteSolution, cell_of
from ..runtime.threads import blas_threads
from ..search.infinite.leading import leading_per_site
from ..tensor.cell import trimmed

# Fainter bond states of a start are not known well enough to build its blocks from.
_FAINTEST = 1e-12


def solve_infinite(
    model: Model,
    s: float,
    h: float,
    settings: Settings,
    start: object = None,
    report: Callable[[Progress], None] = lambda now: None,
) -> InfiniteSolution:
    """The leading level per site, with no warning."""
    began, problem = time.perf_counter(), InfiniteProblem.pose(rates_of(model), s, h, settings)
    starts = []
    if start is not None:
        if not isinstance(start, InfiniteSolution):
            raise ValueError("At L = inf, start must be the result of another infinite chain. Give one, or none.")
        cell = cell_of(start)
        if cell.sites[0].shape[1] != problem.cell.states or len(cell.sites) % problem.cell.L:
            raise ValueError("start has other states on a site, or another unit cell, than the model. Give none.")
        starts.append(trimmed(cell, _FAINTEST, problem.settings.max_bond))
    with blas_threads.single():
        outcome = leading_per_site(problem, report, starts)
    return InfiniteSolution(model, s, h, problem.settings, outcome, time.perf_counter() - began)
