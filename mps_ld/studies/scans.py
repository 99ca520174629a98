"""`scan`: many points in parallel, stored as they finish."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Model, is_infinite, is_shipped, name_of, parameters_of, require_model
from mpo_builders.tables.balance import is_reversible_around
from mpo_builders.tables.bulk import rates_of, with_length
from mpo_builders.tables.source import portable

from ..api.diagnose import is_capped, warn_if_cap_matters, warn_if_reducible
from ..api.solve import require_solvable, resolved
from ..api.spectrum import checked_levels, method_for_levels
from ..io.atomic import PathLike
from ..io.folder import TRANSITION_TABLE, ScanFolder
from ..io.hdf5 import Tree
from ..io.models import fingerprint
from ..io.places import Identity, Places, merged
from ..problem.settings import Settings
from ..runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ..runtime.machine import require_memory
from ..runtime.pools import checked_workers, open_pool, require_executor
from ..runtime.warning_classes import ConvergenceWarning
from .curves import transition_rows
from .grids import MAX_POINTS, parse_numbers
from .scanning.crossings import CHOSEN_POINTS
from .scanning.dataset import table_rows, to_dataset
from .scanning.notes import with_notes
from .scanning.point import Job, compile_kernels
from .scanning.run import Run

if TYPE_CHECKING:
    from xarray import Dataset

Grid = float | str | Iterable[float]
# The field at which its models are checked.
_CHECKED_FIELD = 0.1


def scan(
    models: Model | Iterable[Model],
    s: Grid | None = None,
    *,
    h: Grid = 0.0,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    refine: int = 0,
    levels: int = 1,
    states: bool = False,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    max_seconds: float | None = None,
) -> Dataset:
    """Solve every model at every s and h. The keywords from `method` to `seed` are those of `solve`.

    Args:
        models: One model or several. L, and each parameter that varies among them, becomes a dimension.
        s: A number, several, or a range such as "-0.02:0.02:41" or "log:1e-4:0.1:13". By default the scan finds
            each curve's s_c, chooses a grid that resolves it, and gives the true susceptibility at each point.
        h: The same.
        out: A folder that keeps each point as it finishes. Points already there are reused.
        workers: Local processes; by default one for each core.
        executor: A Dask client, or any `concurrent.futures` executor, in place of local processes.
        refine: Rounds of refinement. Each halves, for each curve, the step in s over which the activity changes most.
        levels: More than 1 adds `levels`, `level_errors` and `gap`, and any `level_momenta` and `level_parities`.
        states: Whether to keep each point's Solution, as `solution`.
        progress: Called with the number of points finished in this run and the number that it has to compute.
        max_seconds: For each point, and 40 times that for each transition. Scanning again retries those that it ended.

    Warns:
        ConvergenceWarning: If some points failed or did not converge; `status` says which.
    """
    settings = Settings(method, rtol, atol, max_bond, max_sweeps, seed)
    max_seconds = settings.checked_seconds(max_seconds)
    grid, fields = (
        [_CHECKED_FIELD] if s is None else _values("s", s, checks.MAX_FIELD),
        _values("h", h, checks.MAX_RATE),
    )
    refine = checks.integer("refine", refine, 0, 1000)
    checked_workers(workers)
    require_executor(executor)
    checks.integer("levels", levels, 1)
    chains = [
        require_model(each, may_be_infinite=True) for each in (models if isinstance(models, Iterable) else [models])
    ]
    count = len(chains) * len(fields) * (CHOSEN_POINTS if s is None else len(grid))
    if not 0 < count <= MAX_POINTS:
        raise ValueError(f"A scan needs from 1 to {MAX_POINTS:,} points, not {count:,}.")
    longest = max((model.L for model in chains if not is_infinite(model)), default=0)
    require_memory(48.0 * count * (100 + longest), "This scan's profiles", "Split the scan.")
    levels = 1 if levels == 1 else min(checked_levels(require_model(model), levels, settings) for model in chains)
    need = max(require_solvable(model, max(grid, key=abs), fields[0], settings, levels) for model in chains)
    for model in chains if levels > 1 else ():
        method_for_levels(model, max(grid, key=abs), settings, levels)
    curves: list[Job] = []
    # The longest chains go first, so that no worker is left with one at the end.
    for model in sorted(chains, key=lambda model: -model.L):
        warn_if_reducible(model)
        own, sent, mark = resolved(settings, model), portable(model, rates_of(model)), fingerprint(model)
        for field in fields:
            job = Job(
                sent, len(curves), mark, 0.0, field, own, levels, bool(states), is_capped(model), s is None, max_seconds
            )
            curves.append(job)

    with ExitStack() as stack:
        run = Run(_distinct(curves), ScanFolder(out) if out is not None else None, progress)
        if run.folder:
            run.stored = stack.enter_context(run.folder.writing([curve.place for curve in run.curves]))
            _require_unedited(chains, run.stored.values())
        is_driven = not (is_infinite(chains[0]) or is_reversible_around(rates_of(chains[0]), grid[0]))
        prepare = partial(compile_kernels, settings, is_driven)
        pool = stack.enter_context(open_pool(workers, executor, tasks=count, need=need, prepare=prepare))
        if s is None:
            run.cover_transitions(pool)
        else:
            run.cover(grid, pool)
        for _ in range(refine):
            run.cover(run.steepest_midpoints(), pool)
        if run.folder:
            whole = to_dataset(run.stored.values(), run.folder.transitions())
            run.folder.write_table(table_rows(whole))
            if rows := transition_rows(whole):
                run.folder.write_table(rows, TRANSITION_TABLE)
    if at_cap := [point["most_at_cap"] for point in run.points.values() if "most_at_cap" in point]:
        warn_if_cap_matters(max(at_cap), settings.rtol)
    if missed := [point["status"] for point in run.points.values() if not point["converged"]]:
        message = f"{len(missed)} of {len(run.points)} points did not converge. The first: {missed[0]}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    for curve, record in run.transitions.items():
        if not record["converged"]:
            warnings.warn(f"The transition of {curve.model}: {record['status']}.", ConvergenceWarning, stacklevel=2)
    return with_notes(to_dataset(run.points.values(), run.transitions.values(), is_on_grid=s is not None))


def _values(name: str, grid: Grid, limit: float) -> list[float]:
    grid = checks.scalar(grid)
    items: Any = parse_numbers(name, grid) if isinstance(grid, str) else [grid] if isinstance(grid, Real) else grid
    if hasattr(items, "ndim"):
        items = np.ravel(items)
    if not isinstance(items, Iterable):
        raise TypeError(f"{name} must be a number, several numbers or a range as text, not {grid!r}.")
    numbers = [checks.real(name, item, -limit, limit) for item in items]
    chosen = set(merged(name, numbers).values())
    return sorted({number for number in numbers if number in chosen})


def _distinct(curves: list[Job]) -> list[Job]:
    """The curves without repeats."""
    known = Places(curve.place for curve in curves)
    first: dict[Identity, Job] = {}
    for curve in curves:
        if first.setdefault(known.identity(curve.place), curve).fingerprint != curve.fingerprint:
            raise ValueError(
                f"Two models look like {curve.model} but have other rates. Give them a field that differs, "
                "with a name other than s or h."
            )
    return list(first.values())


def _require_unedited(models: list[Model], stored: Iterable[Tree]) -> None:
    """Refuse a user's model whose code has changed since it was stored at another length."""
    marks: dict[str, tuple[float, str]] = {}
    for point in stored:
        place = json.loads(point["place"])
        marks[json.dumps(place | {"L": 0, "h": 0, "s": 0}, sort_keys=True)] = place["L"], point["fingerprint"]
    for model in (model for model in models if not is_shipped(model)):
        family = json.dumps({"model": name_of(model), **parameters_of(model), "L": 0, "h": 0, "s": 0}, sort_keys=True)
        L, mark = marks.pop(family, (model.L, ""))
        rebuilt = set()
        # Some models cannot be built at another length, and some draw new rates each time.
        with suppress(Exception):
            rebuilt = {fingerprint(with_length(model, L)) for _ in range(2 * (L != model.L))}
        if len(rebuilt) == 1 and mark not in rebuilt:
            raise ValueError(f"The folder holds another model's scan: {model} had other rates at L={L}. Use another.")
