"""The leading level by DMRG.

The transition is first order, so sweeps from one start can settle on the lower branch and show no
sign of it. The active and the inactive start therefore race, close finishers are superposed, and the
winner gets the model's symmetries back.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables.symmetry import unit_cell

from ...tensor.blocks import SMALLEST_BOND
from ...tensor.dense import squared_residual
from ...tensor.mps import State, bond_dimension, compress, direct_sum, overlap, product_state, projected
from ..problem import Problem
from ..settings import Outcome, Stop, binding_stop
from ..starts import in_sector, root_of_equilibrium
from .branch import Branch
from .nooks import nook_starts
from .race import Watcher, race
from .rivals import rival_starts
from .symmetrise import symmetrised

# Branches closer than this fraction of ψ may mix through a barrier that sweeps would not cross.
MIXING_MARGIN = 0.05
# Half sweeps that a ring may creep for before its state is spread round it.
PATIENCE = 8
# How often a symmetric form may be swept again.
SYMMETRY_ROUNDS = 3
# The error that a variance can hide is at most this times the variance, divided by a site's scale.
RESIDUAL_FACTOR = 10.0


def has_rival_phase(problem: Problem) -> bool:
    """Whether the fields can favour a quiet phase over the one that continues equilibrium."""
    return problem.h != 0 or max(problem.s * weight for weight in problem.tables.weight_range) > 0


def default_starts(problem: Problem) -> list[State]:
    """The equilibrium state, and the quietest configuration where that can compete."""
    tables = problem.tables
    starts = [in_sector(root_of_equilibrium(tables, problem.s), tables)]
    if has_rival_phase(problem):
        starts.append(product_state(np.eye(tables.states)[problem.landscape.quietest[0]]))
        starts += nook_starts(problem) + rival_starts(problem)
    return starts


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


def leading(problem: Problem, watch: Watcher, starts: Sequence[State] = ()) -> Outcome:
    """The top level. `starts` join the default ones; they never replace them."""
    defaults = default_starts(problem)
    if not has_rival_phase(problem):
        problem = problem.without_needless_penalty(defaults[0])
    search = _Search(problem, watch)
    branches = [search.branch(state) for state in (*starts, *defaults)]
    best, *others = race(branches, search.watch, MIXING_MARGIN, search.spread_if_creeping)
    best = search.restore_symmetry(best)
    for other in others:
        best = search.superpose(best, other)
    cut_short = [other for other in others if other.stop is not Stop.FINISHED]
    error = max([best.error] + [other.psi + other.error - best.psi for other in cut_short])
    stop = binding_stop(branch.stop for branch in (best, *others))
    state = best.chain.state
    if problem.spectators and search.wary:
        state = compress(projected(state, problem.spectators))[0]
    if bond_dimension(state) <= SMALLEST_BOND:
        # The spare states that a sweep keeps may hold nothing; a product state should come back as one.
        state = compress(state, problem.scale.cutoff_for(best.rounding / 10))[0]
    state, psi = problem.empty.removed_from(state, best.psi, problem.max_bond)
    return checked_at_bond_limit(problem, Outcome(psi, error, stop, math.ceil(search.rounds / 2), state), state)


def checked_at_bond_limit(problem: Problem, outcome: Outcome, state: State) -> Outcome:
    """Widen the error of a state that fills its bonds: they may have no room to reveal a distant coupling."""
    if bond_dimension(state) < problem.max_bond:
        return outcome
    unseen = RESIDUAL_FACTOR * squared_residual(problem.operator.tensors, state, outcome.psi) / problem.scale.local
    return dataclasses.replace(outcome, error=unseen, stop=Stop.MAX_BOND) if unseen > outcome.error else outcome


class _Search:
    """The steps of `leading` that make new branches from old ones."""

    def __init__(self, problem: Problem, watch: Watcher) -> None:
        self.problem, self._watch = problem, watch
        self.wary = has_rival_phase(problem)
        self.rounds = 0
        self._spreads = 0
        # A squared overlap that leaves no barrier between two branches. On a ring, one may be a single
        # position of the other.
        self._connected = 0.3 / problem.tables.L if unit_cell(problem.tables) else 0.05

    def watch(self, leader: Branch) -> None:
        self.rounds += 1
        self._watch(leader)

    def branch(self, state: State, gentle: bool = False) -> Branch:
        return Branch(self.problem, projected(state, self.problem.spectators), wary=self.wary, gentle=gentle)

    def _finish(self, branch: Branch) -> Branch:
        return race([branch], self.watch, renew=self.spread_if_creeping)[0]

    def _symmetric_twin(self, branch: Branch) -> Branch | None:
        cutoff, reduction = 10 * branch.truncation.cutoff, 1e-2
        if branch.stop:
            # The sum can do no better than its terms, so it need not be much more precise than they are.
            precision = max(branch.aim, branch.rounding, 1e-3 * branch.error)
            cutoff, reduction = self.problem.scale.cutoff_for(precision / 100), 0.0
        state = symmetrised(self.problem, branch.chain.state, cutoff, reduction)
        return None if state is None else self.branch(state, gentle=True)

    def spread_if_creeping(self, branch: Branch) -> Branch:
        """On a ring, replace a state that is slowly spreading by the sum over its positions."""
        made = branch.half_sweeps
        # Trying at powers of two keeps the cost of futile tries below that of the sweeps.
        if branch.stop or made < PATIENCE or made.bit_count() > 1 or self._spreads >= 8:
            return branch
        if not unit_cell(self.problem.tables):
            return branch
        twin = self._symmetric_twin(branch)
        if twin is None or twin.psi <= branch.psi:
            return branch
        self._spreads += 1
        twin.same_state = self._connected
        return twin

    def restore_symmetry(self, branch: Branch) -> Branch:
        """The symmetric form of a finished branch, swept again for as long as that gains anything."""
        if not self.wary and branch.stop is Stop.FINISHED:
            # With no rival phase there are no close partners, and convergence brings the symmetry.
            return branch
        for attempt in range(SYMMETRY_ROUNDS + 1):
            twin = self._symmetric_twin(branch)
            if twin is None:
                break
            gain, noise = twin.psi - branch.psi, max(branch.error, branch.aim / 4)
            is_last, hit_limit = attempt == SYMMETRY_ROUNDS, branch.stop is not Stop.FINISHED
            cannot_recover = is_last or hit_limit or twin.chain.bond_dimension == self.problem.max_bond
            if gain < -noise and cannot_recover:
                break
            nothing_to_sweep_for = abs(gain) <= noise or is_last or branch.stop is Stop.MAX_SWEEPS
            if nothing_to_sweep_for:
                twin.error, twin.truncation.cutoff = branch.error + abs(gain), branch.truncation.cutoff
                if twin.error <= branch.aim or hit_limit or is_last:
                    twin.stop = branch.stop
                    return twin
            branch = self._finish(twin)
        return branch

    def superpose(self, best: Branch, other: Branch) -> Branch:
        """The better of `best` and the run that starts from both branches together."""
        states = best.chain.state, other.chain.state
        if overlap(*states) ** 2 > self._connected or Stop.MAX_SWEEPS in (best.stop, other.stop):
            return best
        mixed = self.restore_symmetry(self._finish(self.branch(compress(direct_sum(states, [1, 0.5]))[0], gentle=True)))
        return mixed if mixed.psi > best.psi else best
