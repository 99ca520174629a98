"""ln Z(s, t) and the state of each site at times within a history, by MPS or exactly."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, is_reversible, require_balance, unbiased

from ...tensor.mps import State, bond_dimension, compress, log_overlap, mixed_probabilities, product_state
from ..problem import Problem
from ..settings import Stop
from ..starts import at_density, in_sector, root_of_equilibrium, state_of_weights
from .propagate import Propagator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# None for equilibrium, a mean density, or one configuration.
Start = float | Array | None
MOST_REFINEMENTS = 6
_LARGEST_SQUARED = 600


class Course(NamedTuple):
    """A history's ln Z and distributions [τ, site, state], with their errors and what kept those from falling."""

    log_z: float
    error: float
    profiles: Array
    density_error: float
    stop: Stop
    bond_dimension: int


def _initial_weights(tables: Tables, start: float | None) -> Equilibrium:
    """The logarithm of the initial distribution."""
    if start is not None and not is_reversible(unbiased(tables), 0.0):
        return Equilibrium(at_density(np.zeros((tables.L, tables.states)), start * tables.L), {})
    balance = require_balance(unbiased(tables))
    return balance if start is None else Equilibrium(at_density(balance.fields, start * tables.L), {})


def by_tdvp(
    problem: Problem, t: float, taus: Sequence[float], start: Start, report: Callable[[int, float, int], None]
) -> Course:
    """Z = ⟨√P| exp(t·W̃) |p₀/√P⟩. Both ends are evolved, more finely each time, until two runs agree."""
    tables, settings = problem.tables, problem.settings
    bra = compress(in_sector(root_of_equilibrium(tables, problem.s), tables))[0]
    ket = _ket(problem, start) or bra
    # Short chains cost little, so they get more than was asked for.
    margin = max(0.02, problem.scale.short_chain_margin)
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
        return Course(
            left.log_norm + right.log_norm + log_overlap(left.state, right.state) - log_overlap(bra, ket),
            left.log_doubt + right.log_doubt,
            np.array([mixed_probabilities(each.state, other.state) for each, other in pairs]),
            max(each.state_doubt + other.state_doubt for each, other in pairs),
            propagator.stop,
            max(bond_dimension(snapshot.state) for snapshot in (*kets.values(), *bras.values())),
        )

    def distance(first: Course, second: Course) -> Array:
        """In ln Z and in the density."""
        densities = ((first.profiles - second.profiles) @ np.arange(tables.states)).mean(axis=1)
        return np.array([abs(first.log_z - second.log_z), abs(densities).max()])

    course, rounding = run(), problem.scale.rounding(0.0) * (t + 1 / problem.scale.local)
    for _ in range(MOST_REFINEMENTS):
        propagator.refine()
        earlier, course = course, run()
        change, aim = distance(course, earlier), margin * settings.tolerance(course.log_z) / 2 + rounding
        if (change <= [aim, propagator.accuracy]).all() or propagator.is_spent:
            break
    if course.stop is Stop.MAX_BOND:
        # Both runs shared the limit, so only a run with a smaller one shows what it costs.
        propagator.max_bond = problem.max_bond * 2 // 3
        change = np.maximum(change, distance(course, run()) if propagator.max_bond else math.inf)
    # Two runs can agree by chance, so neither error falls below a share of what the cutoff was set for.
    unseen = min(propagator.accuracy / 2, settings.tolerance(course.log_z) / 4)
    return course._replace(
        error=float(course.error + max(change[0], unseen) + change[0] / 2 + rounding),
        density_error=float(course.density_error + max(change[1], propagator.accuracy)),
    )


def _ket(problem: Problem, start: Start) -> State | None:
    """p₀/√P within the sector, or None where that is √P itself."""
    tables = problem.tables
    if isinstance(start, np.ndarray):
        return product_state(np.eye(tables.states)[start])
    initial, tilted = _initial_weights(tables, start), require_balance(tables, problem.s)
    if initial is tilted:
        return None
    clusters = initial.couplings.keys() | tilted.couplings.keys()
    couplings = {each: 2 * initial.couplings.get(each, 0.0) - tilted.couplings.get(each, 0.0) for each in clusters}
    weights = Equilibrium(2 * initial.fields - tilted.fields, couplings)
    return compress(in_sector(state_of_weights(tables, weights), tables))[0]


def exactly(tables: Tables, s: float, h: float, t: float, taus: Sequence[float], start: Start) -> Course:
    """The same from the tilted generator itself, whose entries off the diagonal are all positive."""
    from mpo_builders.operators.sparse import sector_basis, tilted_matrix

    from ..exact.diagonalise import require_room, stationary_vector, weight_vector

    require_room(tables, 1 + len(taus))
    basis = sector_basis(tables)
    if isinstance(start, np.ndarray):
        initial = (basis.codes == start @ tables.states ** np.arange(tables.L)[::-1]).astype(float)
        if not initial.any():
            raise ValueError("start lies outside the model's largest connected set. Give a configuration inside it.")
    elif start is None:
        initial = stationary_vector(basis)
    else:
        initial = weight_vector(basis, _initial_weights(tables, start))
    matrix = tilted_matrix(basis, s, h)
    forward = _propagated(matrix.T.tocsr(), initial, sorted({t, *taus}))
    backward = _propagated(matrix, np.ones(len(initial)), sorted({t - tau for tau in taus}))
    weights = [backward[t - tau][0] * forward[tau][0] for tau in taus]
    profiles = np.array([basis.marginals(each / each.sum()) for each in weights])
    rounding = 16 * sys.float_info.epsilon * (1 + t * float(abs(matrix).sum(axis=1).max()))
    return Course(forward[t][1], rounding, profiles, min(rounding, 1e-10), Stop.FINISHED, 0)


def _propagated(matrix: csr_array, vector: Array, times: list[float]) -> dict[float, tuple[Array, float]]:
    """exp(time·matrix)·vector at ascending times, each as a vector of sum 1 and the logarithm of its sum."""
    from scipy.linalg import expm

    norm = float(abs(matrix).sum(axis=1).max()) or 1.0
    results, now, log_sum, vector = {}, 0.0, math.log(vector.sum()), vector / vector.sum()
    for time in times:
        if time > now and len(vector) <= _LARGEST_SQUARED:
            squarings = max(0, math.ceil(math.log2((time - now) * norm)))
            power, log_scale = expm((time - now) / 2**squarings * matrix.toarray()), 0.0
            for _ in range(squarings):
                top = power.max()
                power, log_scale = (power / top) @ (power / top), 2 * (log_scale + math.log(top))
            vector, now = power @ vector, time
            log_sum, vector = log_sum + log_scale + math.log(vector.sum()), vector / vector.sum()
        while now < time:
            # Steps short enough not to overflow, until the vector only grows.
            step = min(time - now, 200 / norm)
            following = _uniformised(matrix, vector, step)
            growth, following = math.log(following.sum()), following / following.sum()
            repeats = (time - now) / step if abs(following - vector).sum() < 1e-14 else 1
            vector, log_sum, now = following, log_sum + growth * repeats, min(time, now + step * repeats)
        results[time] = vector, log_sum
    return results


def _uniformised(matrix: csr_array, vector: Array, time: float) -> Array:
    """exp(time·matrix)·vector, as a series of positive terms. SciPy's routine would draw from NumPy's global state."""
    lift = -float(matrix.diagonal().min())
    term, total, order = vector, vector.copy(), 0
    while term.sum() > sys.float_info.epsilon / 8 * total.sum():
        order += 1
        term = time / order * (matrix @ term + lift * term)
        total += term
    return total * math.exp(-time * lift)
