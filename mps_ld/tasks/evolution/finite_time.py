"""ln Z(s, t) and the state of each site at times within a history, by MPS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, find_balance, require_balance, unbiased

from ...problem.finite import Problem
from ...problem.settings import Stop
from ...problem.starts import at_density, in_sector, root_of_equilibrium, state_of_weights
from ...tensor.mps import State, bond_dimension, compress, log_overlap, mixed_probabilities, product_state
from .propagate import Propagator

# None for equilibrium, a mean density, or one configuration.
Start = float | Array | None
MOST_REFINEMENTS = 6
# The steps' errors add up in a long run until ln Z is about this. The rest is growth at a settled rate.
_SETTLED_LOG_Z = 10.0
# Short chains cost little, so they aim for a share of the tolerance: a larger one past that many of a site's times.
_SHORT_MARGIN, _LONG_MARGIN, _LONG_TIME = 0.02, 0.2, 200.0
# A refinement shrinks the error by about this factor at most. A change that falls faster does so by chance.
_FASTEST_FALL = 4.0
# What a bond limit costs, over what a third less costs more.
_CAPPED_FACTOR = 2.0


class Course(NamedTuple):
    """A history's ln Z and distributions [τ, site, state], with their errors and what kept those from falling."""

    log_z: float
    error: float
    profiles: Array
    density_error: float
    stop: Stop
    bond_dimension: int


def initial_weights(tables: Tables, start: float | None) -> Equilibrium:
    """The logarithm of the initial distribution."""
    if start is None:
        return require_balance(unbiased(tables))
    # Sites of over two states keep the shape of an equilibrium that is a product: a Poisson one stays so.
    balance = find_balance(unbiased(tables))
    flat = np.zeros((tables.L, tables.states))
    shape = balance.fields if isinstance(balance, Equilibrium) and not balance.couplings else flat
    return Equilibrium(at_density(shape, start, on_each_site=True), {})


def by_tdvp(
    problem: Problem, t: float, taus: Sequence[float], start: Start, report: Callable[[int, float, int], None]
) -> Course:
    """Z = ⟨√P| exp(t·W̃) |p₀/√P⟩. Both ends are evolved, more finely each time, until two runs agree."""
    tables, settings = problem.tables, problem.settings
    bra = compress(in_sector(root_of_equilibrium(tables, problem.s), tables, problem.max_bond))[0]
    ket = _ket(problem, start) or bra
    least_margin = _LONG_MARGIN if t * problem.scale.local > _LONG_TIME else _SHORT_MARGIN
    margin = max(least_margin, problem.scale.short_chain_margin)
    # With no field, probability is conserved. What truncation does to the norm then cancels from every average.
    is_conserved = problem.s == problem.h == 0 and unbiased(tables) is tables
    propagator = Propagator(problem, margin * (settings.atol + settings.rtol) / 2, report)
    forward, backward = sorted({t / 2, *taus}), sorted({t / 2, *(t - tau for tau in taus)})
    if ket is bra:
        forward = backward = sorted({*forward, *backward})

    def run() -> Course:
        """One evolution of both ends. Its errors are only the doubts that no finer run would reveal."""
        kets = dict(zip(forward, propagator.run(ket, forward), strict=True))
        bras = kets if ket is bra else dict(zip(backward, propagator.run(bra, backward), strict=True))
        left, right = bras[t / 2], kets[t / 2]
        pairs = [(bras[t - tau], kets[tau]) for tau in taus]
        log_inner = log_overlap(left.state, right.state)
        log_z = left.log_norm + right.log_norm + log_inner - log_overlap(bra, ket)
        # The leading state's part of Z is known without any evolution, which checks the run.
        part, slip = math.exp(min(0.0, left.log_share + right.log_share - log_inner)), left.slip + right.slip
        exposed = 1 - part
        if propagator.stop is Stop.BARRIER:
            # Before the winning phase has set in, the profile rests on the same far tail as its share.
            exposed = max(exposed, *(-math.expm1(2 * (each.log_share + other.log_share)) for each, other in pairs))
        profiles = np.maximum([mixed_probabilities(each.state, other.state) for each, other in pairs], 0.0)
        return Course(
            0.0 if is_conserved else log_z,
            0.0 if is_conserved else left.log_doubt + right.log_doubt + slip * part,
            profiles / profiles.sum(axis=2, keepdims=True),
            max(each.state_doubt + other.state_doubt for each, other in pairs) + min(1.0, slip * part) * exposed,
            propagator.stop,
            max(bond_dimension(snapshot.state) for snapshot in (*kets.values(), *bras.values())),
        )

    def distance(first: Course, second: Course) -> Array:
        """In ln Z, and in the density of an average site: a conserved number would hide it in the mean."""
        densities = abs((first.profiles - second.profiles) @ np.arange(tables.states)).mean(axis=1)
        return np.array([abs(first.log_z - second.log_z), densities.max()])

    course, rounding = run(), problem.scale.rounding(0.0) * (t + 1 / problem.scale.local)
    step = np.zeros(2)
    for _ in range(MOST_REFINEMENTS):
        propagator.refine()
        earlier, course = course, run()
        before, step = step, distance(course, earlier)
        change = np.maximum(step, before / _FASTEST_FALL)
        tolerances = settings.tolerance(course.log_z), settings.tolerance(1)
        agrees = (step <= [margin * tolerances[0] / 2 + rounding, propagator.accuracy]).all()
        if propagator.is_spent or (agrees and (2 * change <= np.add(tolerances, [2 * rounding, 0])).all()):
            break
    if course.stop is Stop.MAX_BOND:
        # Both runs shared the limit, so only a run with a smaller one shows what it costs.
        propagator.max_bond = problem.max_bond * 2 // 3
        change = np.maximum(change, _CAPPED_FACTOR * distance(course, run()) if propagator.max_bond else math.inf)
    # Two runs can agree by chance, so neither error falls below a share of what the cutoff was set for.
    unseen = min(propagator.accuracy / 2, settings.tolerance(course.log_z) / 4)
    unseen_density = propagator.accuracy
    if least_margin == _LONG_MARGIN:
        unseen_density = max(unseen_density, settings.tolerance(1) / 3)
        unseen = max(unseen, settings.tolerance(min(abs(course.log_z), _SETTLED_LOG_Z)) / 3)
    return course._replace(
        error=float(course.error + max(change[0], unseen) + change[0] / 2 + rounding),
        density_error=float(course.density_error + max(change[1], unseen_density)),
    )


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
