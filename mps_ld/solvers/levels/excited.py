"""The levels below the leading one, by DMRG.

Each level is the top of the operator less a penalty on the levels already found. Its starts race as
the leading level's do, because it too may lie on either branch. Values are measured afterwards on
orthogonalised states, so no penalty shows in them.
"""

import dataclasses
import math

import numpy as np

from mpo_builders.tables import Array

from ...tensor.mps import State, compress, direct_sum, overlap
from ..dmrg.branch import Branch
from ..problem import Problem
from ..search.leading import checked_at_bond_limit, leading
from ..search.propose import candidates
from ..search.race import Watcher, race
from ..settings import Outcome, binding_stop
from ..starts import in_sector

_WAVES = 6
# Weight dropped from a bond when orthogonalising; the overlaps that it brings back are of this order's root at most.
_FINAL_CUTOFF = 1e-20


def top_levels(problem: Problem, watch: Watcher, levels: int) -> list[Outcome]:
    """The top levels, descending."""
    tables, random = problem.tables, np.random.default_rng(problem.settings.seed)
    found = [leading(problem, watch)]
    states: list[State] = [found[0].state]  # type: ignore[list-item]
    size = tables.sector.size(tables.L, tables.states) if tables.L <= 1000 else math.inf
    while len(found) < size and (len(found) < levels or (_out_of_order(found) and len(found) < 2 * levels)):
        branch = _next_level(problem, watch, found, states, random)
        problem = branch.problem
        state = _orthogonalised(problem, branch.chain.state, states, _FINAL_CUTOFF) or branch.chain.state
        chain = problem.chain(state)
        state, psi = problem.empty.removed_from(chain.state, chain.value, problem.max_bond)
        # Whatever a higher level's state lacks can turn up in this one.
        error = branch.error + abs(psi - branch.psi) + max(level.error for level in found)
        stop = binding_stop([branch.stop, *(level.stop for level in found)])
        outcome = Outcome(psi, error, stop, math.ceil(branch.half_sweeps / 2), state)
        found.append(checked_at_bond_limit(problem, outcome, state))
        states.append(state)
    return _in_order(problem, found)[:levels]


def _out_of_order(found: list[Outcome]) -> bool:
    """Whether the last level lies above an earlier one, which shows that the search had skipped it."""
    return any(found[-1].psi - earlier.psi > found[-1].error + earlier.error for earlier in found[:-1])


def _with_cluster_error(level: Outcome, tolerance: float) -> Outcome:
    """Sweeps cannot unmix levels that lie about a tolerance apart, so no lower level claims better."""
    return dataclasses.replace(level, error=max(level.error, tolerance))


def _in_order(problem: Problem, found: list[Outcome]) -> list[Outcome]:
    """Descending. The symmetric leading state stays first among levels that the errors cannot tell apart."""
    first = found[0]
    rest = [_with_cluster_error(level, problem.settings.tolerance(level.psi)) for level in found[1:]]
    rest.sort(key=lambda level: -level.psi)
    if rest and first.psi < rest[0].psi <= first.psi + first.error + rest[0].error:
        first = dataclasses.replace(first, psi=rest[0].psi, error=max(first.error, rest[0].error))
    return sorted([first, *rest], key=lambda level: -level.psi)


def _next_level(
    problem: Problem, watch: Watcher, found: list[Outcome], states: list[State], random: np.random.Generator
) -> Branch:
    ring = problem.group.cell > 0
    depth = 2 * (found[0].psi - min(level.psi for level in found)) + 2 * problem.scale.local
    while True:
        problem = problem.with_depth(depth)
        starts = (_orthogonalised(problem, start, states, 1e-12) for start in _starts(problem, states, random))
        branches = [Branch(problem, start, wary=True, gentle=ring, avoided=states) for start in starts if start]
        best = race(branches, watch).branches[0]
        assert best.guides
        penalised = best.guides.avoided_weight + problem.empty.amplitude(best.chain.sites) ** 2
        if penalised < 0.5 or depth > 1e3 * problem.scale.local * problem.tables.L:
            return best
        depth *= 4


def _starts(problem: Problem, states: list[State], random: np.random.Generator) -> list[State]:
    """Both phases, long waves of density on the states found so far, and a random state for short chains."""
    tables = problem.tables
    L, d = tables.L, tables.states
    phases = candidates(problem)
    starts = [*phases, _modulated(states[0], np.diag(np.arange(d)), _long_wave(L, random))]
    for carrier in {id(state): state for state in (states[0], states[-1])}.values():
        starts.append(_modulated(carrier, random.standard_normal((d, d)), _long_wave(L, random)))
    if L <= 24:
        bonds = [min(8, d**cut, d ** (L - cut)) for cut in range(L + 1)]
        starts.append([random.standard_normal((bonds[site], d, bonds[site + 1])) for site in range(L)])
    return [in_sector(start, tables) for start in starts]


def _long_wave(L: int, random: np.random.Generator) -> Array:
    numbers = np.arange(_WAVES)
    angles = np.pi * np.outer(np.arange(L) + 0.5, numbers) / L + random.uniform(0, 2 * np.pi, _WAVES)
    return np.cos(angles) @ (1 / (1 + numbers))


def _modulated(state: State, operator: Array, amplitudes: Array) -> State:
    """Σ_i amplitudes[i]·operator_i applied to the state."""
    sites = []
    for site, amplitude in zip(state, amplitudes, strict=True):
        before = np.concatenate([site, amplitude * (operator @ site)], axis=2)
        sites.append(np.concatenate([before, np.concatenate([np.zeros_like(site), site], axis=2)]))
    sites[0] = sites[0][:1].copy()
    sites[-1] = sites[-1][:, :, 1:].copy()
    return sites


def _orthogonalised(problem: Problem, state: State, others: list[State], cutoff: float) -> State | None:
    """The canonical part of a state that is orthogonal to orthonormal others, if there is any."""
    state, log_norm = compress(state, cutoff)
    shares = {place: share for place, other in enumerate(others) if abs(share := overlap(other, state)) > cutoff**0.5}
    if shares:
        parts, weights = [others[place] for place in shares], [-share for share in shares.values()]
        state, log_rest = compress(direct_sum([state, *parts], [1, *weights]), cutoff, problem.max_bond)
        log_norm = -math.inf if log_rest < math.log(1e-4) else log_norm
    return state if math.isfinite(log_norm) else None
