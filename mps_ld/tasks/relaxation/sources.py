"""What decays: a local function's fluctuation in the leading state, or equilibrium until a site changes."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mpo_builders.operators.sparse import Basis, sector_basis, symmetrised_matrix, tilted_matrix
from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import is_reversible, unbiased

from ...algorithms.exact.diagonalise import require_room, stationary_vector
from ...algorithms.exact.vectors import Vectors
from ...problem.finite import Problem
from ...problem.settings import Settings
from ...problem.starts import in_sector, root_of_equilibrium
from ...search.leading import followed
from ...tensor.mps import State, compress, overlap
from .exact import LARGEST_DRIVEN, driven_decay, symmetric_decay
from .modes import Decay, Modes, until_it_changes
from .rational_krylov import Source, decay_of

Report = Callable[[int, float, int], None]

# Averages are linear in the leading state's error, so it is solved to this share of the squared tolerance.
_POLISH = 0.01
# A function with less variance than this share of its largest square is constant.
_CONSTANT = 1e-24
_NOTHING = Decay(Modes(np.zeros(0), np.zeros(0)), 0.0)


def table_of(function: Callable[..., float], count: int, states: int) -> Array:
    """A function of some sites, for each of their joint states."""
    values = np.array([float(function(*own)) for own in itertools.product(range(states), repeat=count)])
    if not np.isfinite(values).all():
        raise ValueError("The function must be finite for all states of the sites that it reads.")
    return values.reshape((states,) * count)


def _times_table(state: State, sites: Sequence[int], table: Array) -> State:
    """A state times a function of some sites. The bonds between them remember their states."""
    d, table, result, memory = state[0].shape[1], table.transpose(np.argsort(sites)), list(state), 1
    for place in range(min(sites), max(sites) + 1):
        if place == max(sites):
            step = table.reshape(memory, d, 1)
        elif place in sites:
            step = np.eye(memory * d).reshape(memory, d, -1)
        else:
            step = np.repeat(np.eye(memory)[:, None], d, axis=1)
        joined = np.einsum("msn,asb->masnb", step, state[place])
        result[place], memory = joined.reshape(memory * len(state[place]), d, -1), step.shape[2]
    return result


def _scaled(decay: Decay, factor: float, doubt: float = 0.0) -> Decay:
    assert isinstance(decay.modes, Modes)
    modes = Modes(decay.modes.rates, factor * decay.modes.weights)
    return decay._replace(modes=modes, error=factor * decay.error + doubt)


def _fluctuation(state: State, sites: Sequence[int], table: Array) -> tuple[State, float]:
    """(function − mean)·state with norm 1, and the variance."""
    product, log_norm = compress(_times_table(state, sites, table))
    mean = overlap(state, product) * math.exp(log_norm)
    fluctuation, log_norm = compress(_times_table(state, sites, table - mean))
    return fluctuation, math.exp(2 * log_norm)


def swept_correlation(
    problem: Problem, state: State, error: float, sites: Sequence[int], table: Array, times: Array, report: Report
) -> Decay:
    """In a leading state that DMRG has found, with that error in ψ."""
    tolerance, scale = problem.settings.rtol, problem.scale
    top = followed(problem.with_options(rtol=0.0, atol=_POLISH * tolerance**2 * scale.local), state)
    fluctuation, variance = _fluctuation(top.state, sites, table)
    # How far the tighter solve moved the variance shows how far an exact one would.
    moved = abs(variance - _fluctuation(state, sites, table)[1])
    doubt = moved * math.sqrt(min(1.0, top.error / max(error, top.error, np.finfo(float).tiny)))
    # Weights below the cutoff are missing from the state, and a frozen site has no others.
    doubt += scale.cutoff_for(max(top.error, scale.rounding(top.value))) * float(np.ptp(table)) ** 2
    if variance <= _CONSTANT * abs(table).max() ** 2:
        return _NOTHING
    return _scaled(decay_of(problem, Source(fluctuation, top.value, [top.state]), times, report), variance, doubt)


def swept_persistence(tables: Tables, site: int, settings: Settings, times: Array, report: Report) -> Decay:
    """By MPS."""
    problem = Problem.pose(until_it_changes(tables, site), 0.0, 1.0, settings)
    equilibrium = in_sector(root_of_equilibrium(unbiased(tables), 0.0), tables, problem.max_bond)
    return decay_of(problem, Source(compress(equilibrium)[0], 0.0, []), times, report)


def require_small_driven(tables: Tables) -> None:
    """Refuse a system without detailed balance that is too large to diagonalise whole."""
    if tables.sector_size > LARGEST_DRIVEN:
        raise ValueError(
            f"Without detailed balance this takes up to {LARGEST_DRIVEN:,} configurations. "
            "Lower L, or measure it on sample_trajectory."
        )


def exact_correlation(
    vectors: Vectors, s: float, h: float, psi: float, sites: Sequence[int], table: Array, times: Array, tolerance: float
) -> Decay:
    """In the eigenvectors of the exact method."""
    basis, left, right = vectors
    values = table.ravel()[basis.joint_states(sites)]
    values = values - left * right @ values
    if (variance := float(left * right @ values**2)) <= _CONSTANT * abs(table).max() ** 2:
        return _NOTHING
    if left is not right:
        return driven_decay(tilted_matrix(basis, s, h).T.tocsr(), values * left, values * right, psi, times)
    matrix = symmetrised_matrix(basis, s, h)
    return _scaled(symmetric_decay(matrix, values * right / math.sqrt(variance), psi, times, tolerance), variance)


def exact_persistence(tables: Tables, site: int, times: Array, tolerance: float) -> Decay:
    """From the steady state."""
    require_room(tables)
    basis = sector_basis(tables)
    steady, ending = stationary_vector(basis), Basis(until_it_changes(tables, site), basis.codes)
    if is_reversible(unbiased(tables), 0.0):
        return symmetric_decay(symmetrised_matrix(ending, 0.0, 1.0), np.sqrt(steady), 0.0, times, tolerance)
    return driven_decay(tilted_matrix(ending, 0.0, 1.0).T.tocsr(), np.ones(len(steady)), steady, 0.0, times)
