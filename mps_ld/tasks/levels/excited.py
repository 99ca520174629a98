"""The top levels by DMRG.

The leading level comes from the full search. Starts for the others are relaxed roughly, and pooled. Each level in
turn is the best state of the pool beside those found, refined by sweeps. One that creeps is a wave packet in a band,
whose levels are then found together and join the pool. At the end the set is challenged, as the leading level was.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ...algorithms.eigensolve import DMRG
from ...algorithms.subspace import Pool
from ...algorithms.sweep.half_sweep import BRISK
from ...problem.finite import Problem
from ...problem.settings import Outcome, Progress, Stop, binding_stop
from ...search.challenge import AVOIDED_BOND, CUTOFF, ROUGH, best_beside, broad_source
from ...search.leading import MOST_CHALLENGES, checked_at_bond_limit, leading
from ...search.starts import candidates
from ...tensor.mps import State, bond_dimension, compress, truncated
from ...tensor.orthogonal import orthogonalised
from ..response.follow import state_of
from .band import band_levels
from .images import partners, translates
from .relax import relaxed
from .starts import copies_along, excitations, interfaces, other_spectator_states

# Starts are relaxed at up to this bond.
_ROUGH_BOND = 32
_FIRST_WAVES = 2
# A level inherits the errors of those above it, so all but the last get this share of the tolerance.
_OWN_SHARE = 0.45
# A level creeps if, after this many half sweeps, one sweep gains over that share of the one before.
_PATIENCE, _CREEPING, _MOST_RETURNS = 6, 0.25, 20
# A level has finished when the pool would add less than this share of its aim, or that many roundings.
_SMALL_JUMP, _NOISY_JUMP = 0.1, 100.0
# A sum of states also wins back about this share of what truncation costs, which the next sweep loses again.
_WON_BACK = 0.5
# The pool continues a band if it offers a level within this many of the last spacing, and that share of the depth.
_SPACINGS, _SAME_BAND = 5.0, 0.1
# The challenge avoids outlines, and what they lack can lift it by this share of a site's scale.
_UNSEEN = 1e-9
# Localised levels must each have relaxed in the source before sweeps choose among them, or the best is dropped.
_IN_ONE_BASIN, _AMONG_BASINS = ROUGH._replace(relaxing=4), ROUGH._replace(relaxing=8)
_MOST_DEEPENINGS, _DEEPENING = 8, 4.0


def top_levels(problem: Problem, report: Callable[[Progress], None], count: int) -> list[Outcome]:
    """The top levels, descending."""
    settings = problem.settings
    shared = (
        problem.with_options(rtol=_OWN_SHARE * settings.rtol, atol=_OWN_SHARE * settings.atol) if count > 1 else problem
    )
    top = leading(shared, lambda leader: report(leader.progress))
    if count == 1:
        return [top]
    search = _Levels(shared, top, count, report)
    search.propose()
    while len(search.found) < count:
        search.find_next()
    for _ in range(MOST_CHALLENGES + count):
        # A level can inherit more error than its own tolerance: near 0, or from one that was taken for the last.
        levels = search.in_order(count, None)
        least = min(settings.tolerance(level.psi) for level in levels)
        falls_short = any(settings.reason(level) is Stop.FINISHED and not settings.is_met_by(level) for level in levels)
        if falls_short and settings.rtol and least:
            return top_levels(problem.with_options(rtol=0.0, atol=_OWN_SHARE * least), report, count)
        if not search.finds_a_missed_level(count):
            return levels
    return search.in_order(count, Stop.CROWDED)


class _Levels:
    """The levels found so far, and the pool that the next comes from."""

    def __init__(self, problem: Problem, top: Outcome, count: int, report: Callable[[Progress], None]) -> None:
        self.problem, self._count, self._report = problem.with_depth(2 * problem.scale.local), count, report
        self._random = np.random.default_rng(problem.settings.seed)
        # The pool holds the empty chain far below any level, whatever the sweeps' penalty has grown to.
        self._pool = Pool(problem.with_depth(2 * problem.scale.local * problem.tables.L))
        self.found, self._places, self._outlines = [top], [self._pool.add(state_of(top))], [_outline(state_of(top))]
        self._spent_references: set[int] = set()  # the levels on which a challenge has failed
        self._basins_searched = 1  # the levels that have carried waves
        self._band_reaches = math.inf  # the lowest value that a band's copies have resolved

    @property
    def _states(self) -> list[State]:
        return [state_of(level) for level in self.found]

    def _reach_down_to(self, value: float) -> None:
        """Make the penalties deep enough for a level at about this value."""
        depth = 2 * (self.found[0].psi - value + self.problem.scale.local)
        if depth > 1.5 * self.problem.depth:
            self.problem = self.problem.with_depth(depth)

    def _best_value(self) -> float:
        return float(self._pool.assured_levels(self._places)[0].max(initial=-math.inf))

    def propose(self) -> None:
        """Pool the other phases, the fronts between them, and waves on the leading state."""
        problem, reference = self.problem, self._outlines[0]
        phases = [compress(state)[0] for state in candidates(problem)] if problem.has_rival_phase else []
        fronts = interfaces(problem) if problem.s >= 0 or problem.has_rival_phase else []
        waves = excitations(problem, reference, range(_FIRST_WAVES), self._random)
        self._take_in([*other_spectator_states(problem, reference), *fronts, *waves, *phases])

    def _take_in(self, starts: list[State], lowest: float = -math.inf) -> None:
        rough = self.problem.with_options(max_bond=min(_ROUGH_BOND, self.problem.max_bond))
        known: list[tuple[State, float]] = []
        for start in starts:
            bar = self._best_value() if self._count == len(self.found) + 1 else lowest
            top, enough = self.found[0].psi, self._aim(self.found[-1].psi)
            state, value = relaxed(rough, start, self._states, top, enough, bar, known)
            self._pool.add(state)
            known.append((state, value))
            self._report(Progress(0, value, math.inf, bond_dimension(state)))

    def _take_in_band(self, packet: State) -> None:
        """Pool the band that a creeping state belongs to.

        Unless it is a band of single excitations, the state's copies stand in, each swept until it only creeps.
        """
        wanted, aim = max(1, self._count - len(self.found)), self._aim(self._best_value())
        if levels := band_levels(self.problem, self._states, packet, wanted, aim, self._report):
            values = [self._pool.value_of(self._pool.add(level)) for level in levels]
            self._band_reaches = min(self._band_reaches, *values)
            return
        for start in copies_along(self.problem, packet, self._outlines[0]):
            branch = self._branch(self.problem, start, gentle=False)
            while not branch.stop and not _is_creeping(branch):
                branch.advance()
            self._pool.add(branch.chain.state)
            self._report(branch.progress)
            self._band_reaches = min(self._band_reaches, branch.psi)

    def _branch(self, problem: Problem, start: State, gentle: bool) -> DMRG:
        branch = DMRG(problem, start, wary=True, gentle=gentle, avoided=self._states)
        branch.effort = BRISK  # the slow modes are left to the pool
        return branch

    def _aim(self, value: float) -> float:
        scale = self.problem.scale
        return max(self.problem.settings.tolerance(value) * scale.short_chain_margin, scale.rounding(value))

    def _best_branch(self, is_return: bool) -> DMRG:
        """A branch from the pool's best state beside the levels found. `is_return`: sweeps have had one already."""
        while not (offered := self._pool.assured_levels(self._places))[0].size:
            for state in excitations(self.problem, self._outlines[-1], range(_FIRST_WAVES), self._random):
                self._pool.add(state)
        (value, *_), (coefficients, *_) = offered
        self._reach_down_to(value)
        problem, is_precise = self.problem, is_return or value >= self._band_reaches
        if len(self.found) == self._count - 1 and (own := problem.settings.tolerance(value)):
            # Nothing inherits from the last level, so it may have all that those above it have left.
            more = max(1.0, 2 - max(level.error for level in self.found) / own)
            problem = problem.with_options(rtol=more * problem.settings.rtol, atol=more * problem.settings.atol)
        nearest = self._pool.nearest(coefficients)
        is_as_good = abs(value - self._pool.value_of(nearest)) < _SMALL_JUMP * self._aim(value)
        # A found level's image has the value of its partner, but sweeps may not make the one into the other.
        if is_as_good and nearest not in self._places and not is_return:
            return self._branch(problem, self._pool.states[nearest], gentle=True)
        cutoff = problem.scale.cutoff_for(_SMALL_JUMP * self._aim(value)) if is_precise else CUTOFF
        return self._branch(problem, self._pool.combined(coefficients, cutoff), gentle=True)

    def _refined(self) -> tuple[DMRG, int]:
        """The next level and its number in the pool, by sweeps that go back to the pool while that gains anything."""
        if len(self.found) > 1 and self._best_value() < min(self._band_reaches, self._expected()):
            following = range(len(self.found) - 1, len(self.found))
            self._take_in(excitations(self.problem, self._outlines[0], following, self._random))
        has_images = False
        for returns in range(_MOST_RETURNS + 1):
            branch = self._best_branch(is_return=returns > 0)
            while not branch.stop and (returns == _MOST_RETURNS or not _is_creeping(branch)):
                branch.advance()
                self._report(branch.progress)
            place = self._pool.add(branch.chain.state)
            if branch.stop and not has_images:
                for partner in partners(self.problem, branch.chain.state, branch.truncation.cutoff):
                    self._pool.add(partner)
                    has_images = True
            # Within the pool a slow mode shows in full, where a sweep gains only a sliver of it.
            held = self._pool.value_beside(place, self._places) + _WON_BACK * branch.loss.error
            bar = held + max(_SMALL_JUMP * branch.aim, _NOISY_JUMP * branch.rounding)
            best = self._best_value()
            if branch.stop and self.problem.group.cell:
                best = max(best, self._among_translates(branch, place, bar))
            if branch.stop and (branch.stop is not Stop.FINISHED or best < bar):
                break
            if returns == 0 and not branch.stop and branch.psi < self._band_reaches:
                self._take_in_band(branch.chain.state)
        branch.error += max(best - held, 0.0)
        return branch, place

    def _among_translates(self, branch: DMRG, place: int, bar: float) -> float:
        """The value of the best sum of a level's translates round a ring. It joins the pool if it reaches the bar."""
        # They stay out of the pool themselves, whose cost grows as the square of its size.
        trial = self._pool.part([*self._places, place])
        for moved in translates(self.problem, branch.chain.state, branch.truncation.cutoff):
            trial.add(moved)
        values, coefficients = trial.assured_levels(list(range(len(self._places))))
        if (value := float(values.max(initial=-math.inf))) >= bar:
            self._pool.add(trial.combined(coefficients[0], self.problem.scale.cutoff_for(_SMALL_JUMP * branch.aim)))
        return value

    def _expected(self) -> float:
        """A value that the next level reaches if it continues a band."""
        last, before = self.found[-1].psi, self.found[-2].psi
        return last - min(_SPACINGS * abs(before - last), _SAME_BAND * abs(self.found[0].psi - last))

    def find_next(self) -> None:
        """Add the highest level that is orthogonal to those found."""
        for _ in range(_MOST_DEEPENINGS):
            branch, place = self._refined()
            assert branch.guides
            if branch.guides.avoided_weight + branch.problem.empty.amplitude(branch.chain.sites) ** 2 < 0.5:
                break
            self.problem = self.problem.with_depth(_DEEPENING * self.problem.depth)
        problem = branch.problem
        state, psi = problem.empty.removed_from(branch.chain.state, branch.chain.value, problem.max_bond)
        state = orthogonalised(state, self._states)
        # Sweeps cannot unmix levels that lie about a tolerance apart, so no lower level claims better.
        error = max(branch.error + abs(psi - branch.psi), branch.aim / 2)
        outcome = Outcome(psi, error, binding_stop([branch.stop]), math.ceil(branch.half_sweeps / 2), state)
        self._places.append(place)
        self.found.append(checked_at_bond_limit(problem, outcome, state))
        self._outlines.append(_outline(state))

    def finds_a_missed_level(self, count: int) -> bool:
        """Whether a challenge finds a further level above the lowest one wanted. If so, it is added."""
        problem, tables = self.problem, self.problem.tables
        is_complete = tables.sector_size <= len(self.found)
        if is_complete or any(level.stop in (Stop.MAX_BOND, Stop.MAX_SWEEPS) for level in self.found):
            return False
        last = sorted(self.found, key=lambda level: -level.psi)[count - 1]
        bar = last.psi + last.error + _UNSEEN * problem.scale.local
        if problem.has_many_basins:
            # A broad source has little part in a basin's higher levels, which have nodes. Waves on its first have much.
            for reference in self._outlines[self._basins_searched :]:
                self._take_in(excitations(problem, reference, range(1), self._random), bar)
            self._basins_searched = len(self.found)
            if self._finds_level_above(last):
                return True
        # A level of several excitations is one excitation of a level that lies no more than half as deep.
        halfway, focus = (self.found[0].psi + bar) / 2, _AMONG_BASINS if problem.has_many_basins else _IN_ONE_BASIN
        references = [place for place, level in enumerate(self.found) if place == 0 or level.psi > halfway]
        for place in [place for place in references if place not in self._spent_references]:
            rival = best_beside(problem, self._outlines, self._source(self._outlines[place]), bar, bar, focus)
            if rival.psi > bar:
                self._pool.add(rival.chain.state)
                if self._finds_level_above(last):
                    return True
            self._spent_references.add(place)
        return self._finds_level_above(last)

    def _finds_level_above(self, last: Outcome) -> bool:
        """Whether the pool offers one. If so, it is added."""
        if self._best_value() <= last.psi + 2 * last.error:
            return False
        self.find_next()
        return self.found[-1].psi > last.psi + last.error

    def _source(self, reference: State) -> State:
        """A broad state with no symmetry, which has a part in every excitation of the carrier."""
        L, d = self.problem.tables.L, self.problem.tables.states
        tilts = np.exp(np.outer(self._random.uniform(-1, 1, L), np.linspace(-1, 1, d)) / math.sqrt(L))
        return [site * tilt[:, None] for site, tilt in zip(broad_source(self.problem, reference), tilts, strict=True)]

    def in_order(self, count: int, doubt: Stop | None) -> list[Outcome]:
        """Descending. The symmetric leading state stays first among levels that the errors cannot tell apart."""
        first, *rest = self.found
        doubt = first.doubt if first.doubt is Stop.CROWDED else doubt
        # Levels that lie close may have come out mixed, which diagonalising among them shows.
        unmixed, order = self._pool.shifts_among(self._places[1:]), np.argsort([-level.psi for level in rest])
        for place, shift in zip(order.tolist(), unmixed.tolist(), strict=True):
            rest[place] = dataclasses.replace(rest[place], error=rest[place].error + shift)
        for place, level in enumerate(rest):
            above = self.found[: place + 1]
            stop = binding_stop(each.stop for each in (level, *above))
            # The leading state can be rougher than its value, as a droplet's is, and then mixes with this level.
            with_first = float(self._pool.shifts_among([self._places[0], self._places[place + 1]])[1])
            inherited = max(with_first, *(each.error for each in above))
            rest[place] = dataclasses.replace(level, error=level.error + inherited, stop=stop, doubt=doubt)
        rest.sort(key=lambda level: -level.psi)
        # A rougher level just below may in truth lie above, and would then take this one's place.
        for place, level in enumerate(rest):
            reach = max(each.psi - level.psi + each.error for each in rest[place:])
            rest[place] = dataclasses.replace(level, error=reach)
        if first.psi < rest[0].psi <= first.psi + first.error + rest[0].error:
            first = dataclasses.replace(first, psi=rest[0].psi, error=max(first.error, rest[0].error))
        return sorted([first, *rest], key=lambda level: -level.psi)[:count]


def _is_creeping(branch: DMRG) -> bool:
    if branch.half_sweeps < _PATIENCE:
        return False
    earlier, recent = np.diff(branch.values[-5::2])
    return bool(recent > _CREEPING * earlier and recent > branch.aim / 4)


def _outline(state: State) -> State:
    return truncated(state, CUTOFF, AVOIDED_BOND)
