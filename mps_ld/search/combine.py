"""Step 3: join the states that sweeps keep apart, the images under symmetries and the close finishers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ..algorithms.eigensolve import DMRG
from ..problem.finite import Problem
from ..problem.settings import Stop
from ..tensor.mps import State, compress, direct_sum, overlap, projected
from .droplet import is_droplet, rough_sum, summed_value
from .mixing import best_sum
from .race import Finish, Watcher, overlap_much, race
from .seam import error_by_shift
from .symmetrise import averaged_probabilities, is_symmetric, precision_of, symmetrised
from .zero_momentum import LOCALISED, roughness_of

# States this share of ψ apart, or this many errors, may mix enough to matter through a barrier that sweeps miss.
MIXING_SHARE, MIXING_ERRORS = 1e-4, 30.0
# Half sweeps that a ring may creep for before its state is spread round it, and how often that may be done.
PATIENCE, MOST_SPREADS = 8, 8
# A sweep creeps if it gains over the first share of the one before, and evens a ring if it leaves under the second.
_CREEPING, _EVENING = 0.2, 0.8
# The same for a chain, and the share of ψ under which its gains must be.
_SHORT_PATIENCE, _MOSTLY_DONE = 4, 1e-5
# How often a symmetric form may be swept again.
SYMMETRY_ROUNDS = 3
# How often a ring with a seam may be swept on with a finer cutoff.
_MOST_SEAM_TRIES = 8
# As shares of the aim: what a droplet's hops may be worth unseen, and the droplet's own error when they are worth more.
_UNSEEN_HOPPING, _DROPLET_SHARE = 0.25, 0.4
# Their worth is found from two sums whose cutoffs differ by this factor, and is off by up to that share of the change.
_COARSER, _STILL_TO_CHANGE = 30.0, 0.7
# An admixture of less than this amplitude shows in no observable.
_INVISIBLE = 1e-4
# A branch shows what it will look like once its error is this share of ψ.
_SETTLED = 1e-3
# States look the same if they differ by less than this share of one site, or of all that stands out if that is less.
_LOOKS_ALIKE, _FAINTEST, _ROUGH_CUTOFF, _ROUGH_BOND = 0.02, 1e-3, 1e-8, 32


class Mixture(NamedTuple):
    """The better of two branches and their best sum."""

    best: DMRG
    is_tie: bool  # whether the errors leave the shares of the two open


def mixing_margin(leader: DMRG) -> float:
    """How far below the leader a state can lie and still mix with it."""
    aim = leader.problem.settings.tolerance(leader.psi)
    return MIXING_SHARE * min(abs(leader.psi), leader.problem.scale.local) + MIXING_ERRORS * aim


def look_alike(problem: Problem, first: State, second: State) -> bool:
    """Whether two states, and so their sums, have the same distributions on the sites, up to symmetries."""

    def profile(state: State) -> Array:
        return averaged_probabilities(problem.group, state)

    own = profile(first)
    allowed = 2 * _LOOKS_ALIKE * np.clip(np.sum(1 - own.max(axis=1)), _FAINTEST, 1.0)
    if abs(profile(second) - own).sum() > allowed:
        return False
    # The sum and the difference of two unrelated states look alike too, but their own sum does not.
    both = direct_sum([first, second], [1, math.copysign(1, overlap(first, second))])
    return bool(abs(profile(compress(both, _ROUGH_CUTOFF)[0]) - own).sum() <= allowed)


class Runner:
    """Makes branches, runs them to their end, and combines them."""

    def __init__(self, problem: Problem, watch: Watcher) -> None:
        self.problem, self._watch = problem, watch
        self.half_sweeps = 0
        self._spreads = 0

    def watch(self, leader: DMRG) -> None:
        """Count and report a round of half sweeps."""
        self.half_sweeps += 1
        self._watch(leader)

    def branch(self, state: State, *, gentle: bool = False, wary: bool = False) -> DMRG:
        """A branch that starts from a state."""
        problem = self.problem
        return DMRG(problem, projected(state, problem.spectators), wary=wary or problem.has_slow_modes, gentle=gentle)

    def tightened(self, factor: float) -> "Runner":
        """A runner whose tolerance is multiplied by a factor."""
        settings = self.problem.settings
        return Runner(self.problem.with_options(rtol=factor * settings.rtol, atol=factor * settings.atol), self.watch)

    def race(self, branches: list[DMRG], is_alone: Callable[[DMRG], bool] = lambda leader: False) -> Finish[DMRG]:
        """Run branches until those that could matter have finished. None matters beside one that `is_alone`."""

        def is_redundant(better: DMRG, other: DMRG) -> bool:
            return is_alone(better) or self._have_merged(better, other)

        return race(branches, self.watch, is_redundant, mixing_margin, self._renewed)

    def _have_merged(self, better: DMRG, other: DMRG) -> bool:
        """Whether the two are one state, or images of one."""
        if overlap_much(better, other):
            return True
        group, is_close = self.problem.group, better.psi - other.psi < max(10 * other.error, mixing_margin(better))
        has_settled = other.error < _SETTLED * min(abs(other.psi), self.problem.scale.local) + other.aim
        if not ((group.cell or group.others) and is_close and has_settled):
            return False
        return look_alike(self.problem, *(each.chain.truncated(_ROUGH_CUTOFF, _ROUGH_BOND) for each in (better, other)))

    def _symmetric_twin(self, branch: DMRG) -> DMRG | None:
        # The sites as they lie will do, mirrored or not, unless a symmetry has a shift of its own.
        group, chain = self.problem.group, branch.chain
        if is_symmetric(self.problem, chain.state if group.cell > 1 else chain.sites):
            return None
        cutoff, reduction = 10 * branch.truncation.cutoff, 1e-2
        if branch.stop:
            # The sum can do no better than its terms, so it need not be much more precise than they are.
            precision = max(branch.aim, branch.rounding, 1e-3 * branch.error)
            cutoff, reduction = self.problem.scale.cutoff_for(precision / 100), 0.0
        state = symmetrised(self.problem, branch.chain.state, cutoff, reduction)
        return None if state is None else self.branch(state, gentle=True, wary=branch.wary)

    def _renewed(self, branch: DMRG) -> DMRG:
        """A branch whose weight is slowly moving to its images, replaced by the sum over them."""
        if branch.stop or self._spreads >= MOST_SPREADS:
            return branch
        return self._spread_if_creeping(branch) if self.problem.group.cell else self._balanced_if_creeping(branch)

    def _balanced_if_creeping(self, branch: DMRG) -> DMRG:
        """On a chain, that is only worth the larger bond once all else has settled."""
        problem, made = self.problem, branch.half_sweeps
        if made < _SHORT_PATIENCE or made.bit_count() > 1 or not problem.group.others:
            return branch
        earlier, recent = np.diff(branch.values[-3:])
        if not max(_CREEPING * earlier, branch.aim) < recent < _MOSTLY_DONE * min(abs(branch.psi), problem.scale.local):
            return branch
        state = symmetrised(problem, branch.chain.state, branch.truncation.cutoff)
        if state is None or (twin := self.branch(state, gentle=True, wary=branch.wary)).psi < branch.psi + recent:
            return branch
        self._spreads += 1
        return twin

    def _spread_if_creeping(self, branch: DMRG) -> DMRG:
        """On a ring, replace a state that is slowly spreading by the sum over its positions."""
        made = branch.half_sweeps
        # Trying at powers of two keeps the cost of futile tries below that of the sweeps.
        if made < PATIENCE or made.bit_count() > 1:
            return branch
        earlier, recent = np.diff(branch.values[-5::2])
        if recent < _CREEPING * earlier:
            return branch
        twin = self._symmetric_twin(branch)
        if twin is None or twin.psi <= branch.psi:
            return branch
        self._spreads += 1
        return twin

    def _evened(self, branch: DMRG) -> DMRG:
        """A finished branch on a ring, swept on for as long as that makes it even faster than a sum would."""
        cell, precision, before = self.problem.group.cell, precision_of(self.problem), LOCALISED / _EVENING
        while cell and branch.stop is Stop.FINISHED:
            roughness = roughness_of(branch.chain.sites, cell)
            if not precision <= roughness < _EVENING * before:
                break
            before = roughness
            for _ in range(2):
                branch.advance()
            branch = self.race([branch]).branches[0]
        return branch

    def _spread_roughly(self, branch: DMRG) -> DMRG | None:
        """A droplet's sum over its positions, only as precise as the observables are. None if ψ needs a precise sum."""
        problem, aim, margin = self.problem, branch.aim, self.problem.scale.short_chain_margin
        # A branch whose spare states held all that matters has never had to tighten its own cutoff.
        needed = min(branch.truncation.cutoff, problem.scale.cutoff_for(aim))
        cutoff = max(needed, margin * precision_of(problem) ** 2 / (4 * problem.tables.L))
        rough = rough_sum(branch, cutoff)
        psi, error = branch.psi, max(branch.error, _UNSEEN_HOPPING * aim)
        if summed_value(rough, branch) - psi > _UNSEEN_HOPPING * aim + branch.rounding:
            tight = self.tightened(_DROPLET_SHARE)
            precise = tight.race([tight.branch(branch.chain.state, gentle=True, wary=True)]).branches[0]
            coarse = rough_sum(branch, _COARSER * cutoff)
            for finer in (False, True):
                if finer:
                    coarse, rough = rough, rough_sum(precise, cutoff / _COARSER)
                psi = summed_value(rough, precise)
                error = precise.error + _STILL_TO_CHANGE * abs(psi - summed_value(coarse, precise))
                if error <= aim:
                    break
            else:
                return None
        twin = self.branch(rough)
        if twin.psi > psi + error:
            return None
        twin.standing_in_for(branch, psi, error)
        return twin

    def with_symmetry(self, branch: DMRG) -> DMRG:
        """The symmetric form of a finished branch. A ring that has a seam is swept on, more finely."""
        for tries_left in reversed(range(_MOST_SEAM_TRIES)):
            branch = self._summed_over_images(branch)
            if branch.is_stand_in:
                break
            seam = error_by_shift(branch)
            branch.error = max(branch.error, seam)
            if seam <= branch.aim or branch.stop is not Stop.FINISHED:
                break
            if not tries_left:
                branch.stop = Stop.UNSTEADY
                break
            branch.truncation.tighten()
            branch.stop = None
            branch = self.race([branch]).branches[0]
        return branch

    def _summed_over_images(self, branch: DMRG) -> DMRG:
        """A finished branch made symmetric, and swept again for as long as that gains anything."""
        for attempt in range(SYMMETRY_ROUNDS + 1):
            branch = self._evened(branch)
            if is_droplet(branch) and (spread := self._spread_roughly(branch)):
                return spread
            twin = self._symmetric_twin(branch)
            if twin is None:
                break
            gain, noise = twin.psi - branch.psi, max(branch.error, branch.aim / 4)
            is_last, hit_limit = attempt == SYMMETRY_ROUNDS, branch.stop is not Stop.FINISHED
            cannot_recover = is_last or hit_limit or twin.chain.bond_dimension == self.problem.max_bond
            if gain < -noise and cannot_recover:
                # The sum does not fit the limits, but it still shows what tunnelling between the images is worth.
                branch.error += max(summed_value(twin.chain.state, branch) - branch.psi, 0.0)
                break
            nothing_to_sweep_for = abs(gain) <= noise or is_last or branch.stop is Stop.MAX_SWEEPS
            if nothing_to_sweep_for:
                twin.error, twin.truncation.cutoff = branch.error + abs(gain), branch.truncation.cutoff
                if twin.error <= branch.aim or hit_limit or is_last:
                    twin.stop = branch.stop
                    return twin
            branch = self.race([twin]).branches[0]
        return branch

    def mix(self, best: DMRG, other: DMRG) -> Mixture:
        """Diagonalise the operator between two finished, symmetric branches."""
        problem, first, second = self.problem, best.chain.state, other.chain.state
        both = best_sum(problem, first, best.psi, second, other.psi)
        if Stop.MAX_SWEEPS in (best.stop, other.stop) or both is None:
            return Mixture(max(best, other, key=lambda branch: branch.psi), False)
        is_tie = both.gap < MIXING_ERRORS * (best.error + other.error) and not look_alike(problem, first, second)
        if abs(both.angle) < _INVISIBLE and both.gain < best.aim / 4:
            return Mixture(best, is_tie)
        mixed = both.state(problem.scale.cutoff_for(best.aim / 100))
        swept = self.with_symmetry(self.race([self.branch(mixed, gentle=True, wary=True)]).branches[0])
        return Mixture(swept if swept.psi > best.psi - best.error else best, is_tie)
