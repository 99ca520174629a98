"""ln Z(s, t) and the state of each site at times within a history, by MPS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, find_balance, require_balance, unbiased

from ...algorithms.refine import Refinement, refine
from ...algorithms.result import Stop, first_limit
from ...problem.finite import Problem
from ...problem.starts import in_sector, root_of_equilibrium, state_of_weights
from ...runtime.time_limit import OutOfTime
from ...search.conclude import unconverged_error
from ...tensor.mps import State, bond_dimension, compress, log_overlap, mixed_probabilities, product_state
from .limit import Limit
from .propagate import Propagator

# None for equilibrium, a mean density, or one configuration.
Start = float | Array | None
_REFINEMENT = Refinement(max_refinements=6, capped_factor=2.0, fastest_fall=4.0)
# Finer runs hardly help a phase that starts below the cutoff, so it gets only so many.
_REFINEMENTS_AT_A_BARRIER = 2
# Short chains cost little, so they aim for this share of the tolerance.
_SHORT_MARGIN = 0.02
# Past so many of a site's times a run is long, and they aim for a larger share.
_LONG_TIME = 200.0
_LONG_MARGIN = 0.2
# The steps' errors add up in a long run until ln Z is about this. The rest is growth at a settled rate.
_SETTLED_LOG_Z = 10.0
# The error of ln Z over its last change.
_REMAINDER = 1.5
# The errors are this many times larger if the runs have not come to agree, or time has ended them.
_UNSETTLED_FACTOR = 3.0


class Course(NamedTuple):
    """A history's ln Z and distributions [τ, site, state], with their errors and what kept those from falling."""

    log_z: float
    error: float
    profiles: Array
    density_error: float
    stop: Stop
    bond_dimension: int
    refinements: int = 0


def initial_weights(tables: Tables, start: float | None) -> Equilibrium:
    """The logarithm of the initial distribution."""
    if start is None:
        return require_balance(unbiased(tables))
    # Sites of over two states keep the shape of an equilibrium that is a product: a Poisson one stays so.
    balance = find_balance(unbiased(tables))
    flat = np.zeros((tables.L, tables.states))
    shape = balance.fields if isinstance(balance, Equilibrium) and not balance.couplings else flat
    return Equilibrium(_at_density(shape, start), {})


def _at_density(fields: Array, density: float) -> Array:
    """One-site fields, each with the chemical potential that gives that density, by bisection."""
    low, counts = np.full((len(fields), 1), -40.0 - abs(fields).max()), np.arange(fields.shape[1])
    high = -low
    for _ in range(60):
        middle = (low + high) / 2
        is_short = softmax(fields + middle * counts, axis=1) @ counts[:, None] < density
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return fields + low * counts


def by_mps(
    problem: Problem, t: float, taus: Sequence[float], start: Start, report: Callable[[int, float, int], None]
) -> Course:
    """Z = ⟨√P| exp(t·W̃) |p₀/√P⟩. Both ends are evolved, more finely each time, until two runs agree."""
    tables, settings, scale = problem.tables, problem.settings, problem.scale
    bra = compress(in_sector(root_of_equilibrium(tables, problem.s), tables, problem.max_bond))[0]
    ket, is_long = _ket(problem, start) or bra, t * scale.local > _LONG_TIME
    margin = max(_LONG_MARGIN if is_long else _SHORT_MARGIN, scale.short_chain_margin)
    accuracy, rounding = margin * settings.tolerance(1) / 2, scale.rounding(0.0) * (t + 1 / scale.local)
    limit = Limit(problem, accuracy)

    runs: list[Course] = []

    def run(refinements: int, max_bond: int) -> Course:
        propagator = Propagator(problem.with_options(max_bond=max_bond), limit, accuracy, refinements, report)
        runs.append(_course(propagator, bra, ket, t, taus))
        return runs[-1]

    def is_enough(course: Course, change: Array, error: Array) -> bool:
        halves = np.array([settings.tolerance(course.log_z), settings.tolerance(1)]) / 2
        agrees = (change <= margin * halves + [rounding, 0]).all() and (error <= halves + np.array([rounding, 0])).all()
        return bool(agrees) or (course.stop is Stop.BARRIER and course.refinements >= _REFINEMENTS_AT_A_BARRIER)

    try:
        course, (change, density_change) = refine(run, _distance, is_enough, problem.max_bond, _REFINEMENT)
    except OutOfTime:
        return _out_of_time(runs, problem, len(taus))
    # Two runs can agree by chance, so neither error falls below a share of what the cutoff was set for.
    least, least_density = min(accuracy / 2, settings.tolerance(course.log_z) / 4), accuracy
    if is_long:
        least, least_density = settings.tolerance(min(abs(course.log_z), _SETTLED_LOG_Z)) / 3, settings.tolerance(1) / 3
    if course.refinements == _REFINEMENT.max_refinements and max(change, density_change) > rounding:
        course = course._replace(stop=first_limit([course.stop, Stop.UNSTEADY]))
        if _REMAINDER * change > settings.tolerance(course.log_z) or density_change > settings.tolerance(1):
            change, density_change = _UNSETTLED_FACTOR * change, _UNSETTLED_FACTOR * density_change
    return course._replace(
        error=float(course.error + max(change, least) + (_REMAINDER - 1) * change + rounding),
        density_error=float(course.density_error + max(density_change, least_density)),
    )


def _out_of_time(runs: list[Course], problem: Problem, times: int) -> Course:
    """The finest run so far. Its errors are from the one before it, with no trust yet that they fall."""
    tables, settings = problem.tables, problem.settings
    unknown = Course(
        math.nan, math.inf, np.full((times, tables.L, tables.states), math.nan), math.inf, Stop.FINISHED, 0
    )
    last = runs[-1] if runs else unknown
    can_compare = len(runs) > 1 and last.stop is not Stop.MAX_BOND
    change, density_change = _UNSETTLED_FACTOR * _distance(runs[-2], last) if can_compare else (math.inf, math.inf)
    return last._replace(
        error=last.error + change + unconverged_error(settings, np.nan_to_num(last.log_z)),
        density_error=last.density_error + density_change + unconverged_error(settings, 1),
        stop=Stop.MAX_SECONDS,
    )


def _course(propagator: Propagator, bra: State, ket: State, t: float, taus: Sequence[float]) -> Course:
    """One evolution of both ends. Its errors are only those that no finer run would reveal."""
    forward, backward = {t / 2, *taus}, {t / 2, *(t - tau for tau in taus)}
    kets = propagator.run(ket, sorted(forward | backward if ket is bra else forward))
    bras = kets if ket is bra else propagator.run(bra, sorted(backward))
    left, right, pairs = bras[t / 2], kets[t / 2], [(bras[t - tau], kets[tau]) for tau in taus]
    snapshots, log_inner = [*kets.values(), *bras.values()], log_overlap(left.state, right.state)
    stops = {snapshot.stop for snapshot in snapshots}
    # The leading state's part of Z is known without any evolution, which checks the run.
    part = math.exp(min(0.0, left.log_share + right.log_share - log_inner))
    part_error, exposed = part * (left.share_error + right.share_error), 1 - part
    if Stop.BARRIER in stops:
        # Before the winning phase has set in, the profile rests on the same far tail as its share.
        exposed = max(exposed, *(-math.expm1(2 * (each.log_share + other.log_share)) for each, other in pairs))
    profiles, problem = np.maximum([mixed_probabilities(a.state, b.state) for a, b in pairs], 0.0), propagator.problem
    # With no field, probability is conserved. What truncation does to the norm then cancels from every average.
    is_conserved = problem.s == problem.h == 0 and unbiased(problem.tables) is problem.tables
    return Course(
        log_z=0.0 if is_conserved else left.log_norm + right.log_norm + log_inner - log_overlap(bra, ket),
        error=0.0 if is_conserved else left.log_error + right.log_error + part_error,
        profiles=profiles / profiles.sum(axis=2, keepdims=True),
        density_error=max(a.state_error + b.state_error for a, b in pairs) + min(1.0, part_error) * exposed,
        stop=next((stop for stop in (Stop.STEPS, Stop.MAX_BOND, Stop.BARRIER) if stop in stops), Stop.FINISHED),
        bond_dimension=max(bond_dimension(snapshot.state) for snapshot in snapshots),
        refinements=propagator.refinements,
    )


def _distance(first: Course, second: Course) -> Array:
    """In ln Z, and in the density of an average site: a conserved number would hide it in the mean."""
    densities = abs((first.profiles - second.profiles) @ np.arange(first.profiles.shape[2])).mean(axis=1)
    return np.array([abs(first.log_z - second.log_z), densities.max()])


def _ket(problem: Problem, start: Start) -> State | None:
    """p₀/√P within the sector, or None where that is √P itself."""
    tables = problem.tables
    if isinstance(start, np.ndarray):
        return product_state(np.eye(tables.states)[start])
    initial, tilted = initial_weights(tables, start), require_balance(tables, problem.s)
    if initial is tilted:
        return None
    clusters = initial.couplings.keys() | tilted.couplings.keys()
    couplings = {each: 2 * initial.couplings.get(each, 0.0) - tilted.couplings.get(each, 0.0) for each in clusters}
    weights = Equilibrium(2 * initial.fields - tilted.fields, couplings)
    return compress(in_sector(state_of_weights(tables, weights), tables, problem.max_bond))[0]
