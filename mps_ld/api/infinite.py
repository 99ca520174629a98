"""`solve` at L = inf."""

import time
from collections.abc import Callable

from mpo_builders.statement import Model
from mpo_builders.tables.bulk import rates_of

from ..problem.infinite import Bulk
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
    began, bulk = time.perf_counter(), Bulk.pose(rates_of(model), s, h, settings)
    starts = []
    if start is not None:
        if not isinstance(start, InfiniteSolution):
            raise ValueError("At L = inf, start must be the result of another infinite chain. Give one, or none.")
        cell = cell_of(start)
        if cell.sites[0].shape[1] != bulk.cell.states or len(cell.sites) % bulk.cell.L:
            raise ValueError("start has other states on a site, or another unit cell, than the model. Give none.")
        starts.append(trimmed(cell, _FAINTEST, bulk.settings.max_bond))
    with blas_threads.single():
        outcome = leading_per_site(bulk, report, starts)
    return InfiniteSolution(model, s, h, bulk.settings, outcome, time.perf_counter() - began)
