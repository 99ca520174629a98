"""`dispersion`: the decay rates of an infinite chain, by momentum."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Model, is_infinite, require_model
from mpo_builders.tables import Array
from mpo_builders.tables.bulk import rates_of

from ..algorithms.result import Result
from ..problem.infinite import InfiniteProblem
from ..problem.settings import Settings
from ..results.dispersion import Dispersion
from ..results.solution import result_of
from ..runtime.defaults import ATOL, DISPERSION_RTOL, MAX_SWEEPS, MOMENTA, RTOL
from ..runtime.threads import blas_threads
from ..runtime.time_limit import OutOfTime, TimeLimit
from ..runtime.warning_classes import ConvergenceWarning
from ..search.conclude import conclude
from ..tasks.dispersion import SETTINGS, Rates
from .diagnose import is_capped, warn_if_cap_matters, warn_if_reducible
from .solve import solve_quietly

MOST_MOMENTA = 10_000
# Rounding limits the leading state, and so the rates, to about this.
_FINEST_RTOL = 1e-9
# Folding a greater momentum into the zone would lose its digits.
_LARGEST_MOMENTUM = 1e3


def dispersion(
    model: Model,
    s: float,
    momenta: float | Iterable[float] | None = None,
    *,
    h: float = 0.0,
    rtol: float = DISPERSION_RTOL,
    max_seconds: float | None = None,
) -> Dispersion:
    """Find the slowest decay rate ψ − ψ_q at each momentum of an infinite chain with detailed balance.

    Args:
        model: The chain, with `L=math.inf`.
        s: The field conjugate to the number of jumps.
        momenta: One or several, per site. By default 33 from 0 to π.
        h: The field conjugate to the time integral of the number of excitations.
        rtol: A rate is converged when its error is at most this share of it.
        max_seconds: After this time, the rates come back as far as they are known, flagged.

    Warns:
        ConvergenceWarning: If some rate is only an upper bound, as at the edge of a continuum.
    """
    if not is_infinite(require_model(model, may_be_infinite=True)):
        raise ValueError("dispersion takes a chain with L=math.inf. On a finite ring, use the momenta of spectrum.")
    (s, h), rtol, asked = checks.fields(s, h), checks.real("rtol", rtol, _FINEST_RTOL, 1), _checked_momenta(momenta)
    began, leading_rtol = time.perf_counter(), SETTINGS.leading_rtol * rtol
    settings = Settings("dmrg", leading_rtol, ATOL, SETTINGS.max_bond, MAX_SWEEPS, 0)
    limit = TimeLimit(settings.checked_seconds(max_seconds))
    problem = InfiniteProblem.pose(rates_of(model), s, h, settings)
    problem = problem.with_options(atol=problem.settings.atol * leading_rtol / RTOL)
    warn_if_reducible(model)
    leading = solve_quietly(model, s, h, problem.settings, limit=limit)
    with blas_threads.single(), limit:
        limit.enforce()
        found = Rates(problem, result_of(leading), rtol)
        with suppress(OutOfTime):
            # Where ψ per site is far larger than the gap, its relative tolerance is too loose.
            if leading.converged and (needed := found.needed_accuracy()) < problem.settings.tolerance(
                leading.psi_per_site
            ):
                problem = problem.with_options(rtol=0.0, atol=needed / 2)
                found = Rates(problem, result_of(solve_quietly(model, s, h, problem.settings)), rtol)
        rates, gap = found.solve(asked)
    status = _status(asked, rates, gap, dataclasses.replace(settings, rtol=rtol, atol=4 * found.rounding))
    if is_capped(model):
        warn_if_cap_matters(leading.site_probabilities[:, -1].max(), rtol)
    if status != "converged":
        warnings.warn(f"{model}: {status}.", ConvergenceWarning, stacklevel=2)
    values, errors = np.transpose([(rate.value, rate.error) for rate in rates])
    seconds = time.perf_counter() - began
    return Dispersion(model, s, h, asked, values, errors, gap.value, gap.error, found.period, status, seconds)


def _checked_momenta(momenta: float | Iterable[float] | None) -> Array:
    if momenta is None:
        return np.linspace(0, math.pi, MOMENTA)
    given = np.ravel(list(momenta) if isinstance(momenta, Iterator) else np.asarray(momenta))
    if not 0 < given.size <= MOST_MOMENTA:
        raise ValueError(f"momenta must hold from 1 to {MOST_MOMENTA:,} values, not {given.size:,}.")
    return np.array([checks.real("A momentum", each, -_LARGEST_MOMENTUM, _LARGEST_MOMENTUM) for each in given.tolist()])


def _status(momenta: Array, rates: list[Result[None]], gap: Result[None], settings: Settings) -> str:
    """Each reason why some rates fall short, with their momenta."""
    *verdicts, of_gap = (
        conclude(each, settings, ("atol", "max_bond", "max_sweeps", "start")) for each in (*rates, gap)
    )
    remarks = []
    for status in dict.fromkeys(each.status for each in (*verdicts, of_gap) if not each.converged):
        own = momenta[[each.status == status for each in verdicts]]
        places = [f"q = {own[0]:.3g}"] if len(own) == 1 else []
        places += [f"{len(own)} momenta from {own.min():.3g} to {own.max():.3g}"] if len(own) > 1 else []
        remarks.append(f"{status} (at {' and '.join(places + ['the gap'] * (of_gap.status == status))})")
    return "; ".join(remarks) or "converged"
