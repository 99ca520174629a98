"""A start in each phase that the model's statement suggests."""

import math

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import require_balance

from ..problem.finite import Problem
from ..problem.scale import Scale
from ..problem.starts import ROUGH_LABELS, in_sector, root_of_equilibrium
from ..tensor.mps import State, compress, product_state

_POINTS_ON_A_PATH = 16
# Past this s·L², a conserved number no longer fluctuates as in equilibrium (Lecomte, Garrahan and van Wijland,
# J. Phys. A 45, 175001). The answer can then need far less memory than equilibrium does.
_DIFFUSIVE_FIELD = 4 * math.pi**2


def candidates(problem: Problem) -> list[State]:
    """Equilibrium, then the quiet phase if the fields favour it, or else any busier phase."""
    tables = problem.tables
    is_far_from_equilibrium = abs(problem.s) * tables.weight_scale * tables.L**2 > _DIFFUSIVE_FIELD
    labels = min(ROUGH_LABELS, problem.max_bond) if is_far_from_equilibrium else problem.max_bond
    starts = [in_sector(root_of_equilibrium(tables, problem.s), tables, labels)]
    if problem.has_rival_phase:
        return [*starts, product_state(np.eye(tables.states)[problem.landscape.quietest.configuration])]
    if problem.s:
        spins = busier_spins(tables, problem.s, problem.h)
        starts += [in_sector(product_state(np.tile(spin, (tables.L, 1))), tables, labels) for spin in spins]
    return starts


def busier_spins(tables: Tables, s: float, h: float) -> list[Array]:
    """The best uniform product state beyond a barrier from equilibrium, if one beats a frozen chain's 0."""
    d, rounding = tables.states, Scale(tables.L, tables.norm_bound(s, h) / tables.L).rounding(0.0)
    fields = require_balance(tables, s).fields[tables.L // 2]
    start = np.exp((fields - fields.max()) / 2)
    ends, along = np.vstack([np.eye(d), np.ones(d)]), np.linspace(0, 1, _POINTS_ON_A_PATH)[:, None]
    spins = (1 - along) * start + along * ends[:, None]  # [path, point, state]
    spins /= np.linalg.norm(spins, axis=2, keepdims=True)
    values = _product_values(tables, s, h, spins.reshape(-1, d)).reshape(spins.shape[:2])
    dips = values < np.maximum.accumulate(values, axis=1) - rounding
    is_rising = np.diff(values, axis=1, prepend=np.inf) > 0
    beyond = np.where(np.logical_or.accumulate(dips, axis=1) & is_rising, values, -np.inf)
    return [spins.reshape(-1, d)[beyond.argmax()]] if beyond.max() > rounding else []


def _product_values(tables: Tables, s: float, h: float, spins: Array) -> Array:
    """⟨W⟩ of the uniform product state of each spin."""

    def power(vectors: Array, size: int) -> Array:
        joint = np.ones((len(vectors), 1))
        while joint.shape[1] < size:
            joint = (joint[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)
        return joint

    values = np.zeros(len(spins))
    for rule, uses in zip(tables.rules, tables.uses, strict=True):
        if rule.changed or h:
            changed, read = power(spins, len(rule.escape)), power(spins**2, rule.escape.shape[1])
            jumps = np.tensordot(changed, rule.hopping(s), 1)  # [spin, before, context]
            values += uses * np.einsum("nbc,nb,nc->n", jumps - changed[:, :, None] * rule.cost(h), changed, read)
    return values


def usable_start(problem: Problem, state: State) -> State:
    """A user's start within the sector."""
    tables = problem.tables
    if len(state) != tables.L or any(site.shape[1] != tables.states for site in state):
        raise ValueError(
            f"start has {len(state)} sites of {state[0].shape[1]} states, but the model has {tables.L} of "
            f"{tables.states}. Give a state of the same shape."
        )
    part, log_norm = compress(in_sector(state, tables), 1e-24)
    if log_norm < math.log(1e-7):
        raise ValueError(f"start has no weight in the model's sector, {tables.sector}. Give another, or none.")
    return part
