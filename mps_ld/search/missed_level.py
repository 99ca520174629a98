"""The check for a missed level: a state orthogonal to the winner that lies above it, or close enough to mix.

Sweeps are greedy. They keep whichever part of a broad start looks best before any part has relaxed, and drop the
rest for good. So the check begins with one step of shift-invert iteration, (shift − W)·x = b, with the shift just
above ψ and a broad b. That has one solution, in which every part of b has relaxed, and has kept an amplitude of
1/(shift − its value). DMRG from x, orthogonal to the winner, then chooses among relaxed rivals.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algorithms.eigensolve import DMRG, FROM_A_GOOD_START
from ..algorithms.linsolve import ShiftInvert, linsolve
from ..algorithms.sweep.half_sweep import TIGHT, SweepOptions
from ..algorithms.sweep.penalty import Penalty
from ..algorithms.truncation import ROUGH_BOND
from ..problem.finite import Problem
from ..problem.starts import in_sector
from ..tensor.mps import State, compress, direct_sum, matrix_element, positive, projected, truncated
from ..tensor.overlaps import Overlaps, Superposition
from .combine import best_sum
from .race import LOSING_ERRORS, cannot_reach, mixing_margin
from .racer import FinishedRun


@dataclass(frozen=True)
class RoughSearch:
    """How finely a check tells levels apart. It is cheap because it is rough."""

    shift: float = 1e-3  # above ψ, in units of a site's scale
    bond: int = ROUGH_BOND
    solving: int = 2  # half sweeps of the linear solve
    tolerance: float = 1e-7  # of DMRG, in units of a site's scale


ROUGH = RoughSearch()
_SHARP = RoughSearch(bond=64, solving=5)
# Finer than a rough state's: a rival begins as a small part of b.
CHECK_CUTOFF = 1e-10
# The penalty state is the winner, cut to this bond.
PENALTY_BOND = 48
# A loser less deep than this share of a site's scale shows that the levels are crowded.
_CROWDED = 0.03
# The sharp try's shift is this share of that loser's depth.
_SHARPER = 0.1
# b holds the winner, cut to this bond and cutoff, with about this many sites changed.
_RHS_BOND = 4
_RHS_CUTOFF = 1e-4
_CHANGED_SITES = 8.0
# Under a conserved number, each bond of b keeps this many of that number's values.
_RHS_LABELS = 12
# b also holds the configurations of low escape rate, by Boltzmann weights. The lowest has 1 over this of their sum.
_DILUTION = 1e3
# So small a bond would gain little from compiling the float32 kernels.
_SOLVER = replace(TIGHT, uses_float32=False)


class MissedLevel(NamedTuple):
    """What a check found."""

    state: State | None  # one that may beat the winner or mix with it
    runner_up: float = math.inf  # an estimated ceiling on the second level, if that lies clearly below the winner


def missed_level(winner: FinishedRun) -> MissedLevel:
    """Look for a rival."""
    problem, state = winner.problem, winner.chain.truncated(CHECK_CUTOFF, PENALTY_BOND)
    to_win, to_mix = winner.psi + winner.error, winner.psi - mixing_margin(winner)

    def attempt(search: RoughSearch) -> DMRG:
        rhs = projected(broad_state(problem, state, search.bond), problem.spectators)
        return best_beside(problem, [state], rhs, to_win, to_mix, search)

    rival = attempt(ROUGH)
    # Among crowded levels that each have a basin of their own, a rough try can pick the wrong one.
    gap = (winner.psi - rival.psi) / problem.scale.local
    if problem.has_many_basins and rival.psi < to_mix and gap < _CROWDED:
        rival = attempt(replace(_SHARP, shift=max(_SHARPER * gap, _SHARP.tolerance)))
    runner_up = rival.psi + LOSING_ERRORS * rival.error if cannot_reach(rival, to_mix) else math.inf
    if runner_up < math.inf and gap >= _CROWDED:
        return MissedLevel(None, runner_up)
    found, log_norm = compress(projected(rival.chain.state, problem.spectators))
    if log_norm <= math.log(0.5):
        return MissedLevel(None, runner_up)  # it differs from the winner only on a spectator
    return MissedLevel(found if rival.psi + rival.error > to_mix else _unmixed(winner, found), runner_up)


def _unmixed(winner: FinishedRun, loser: State) -> State | None:
    """The winner without its part along a level just below, which no step can remove. None if `error` covers it."""
    problem, value = winner.problem, winner.chain.value
    loser_value = matrix_element(loser, problem.swept.tensors, loser)
    both = best_sum(problem, winner.chain.ordered_sites, value, loser, loser_value)
    if both is None or value + both.levels.gain <= winner.psi + winner.error:
        return None
    return both.state(problem, winner.tolerance)


def best_beside(
    problem: Problem, known: list[State], rhs: State, to_win: float, to_mix: float, search: RoughSearch = ROUGH
) -> DMRG:
    """A rough run orthogonal to the known states, until it passes `to_win`, stops, creeps or cannot reach `to_mix`."""
    unit = problem.scale.local
    rough = problem.with_options(max_bond=min(search.bond, problem.max_bond), rtol=0, atol=search.tolerance * unit)
    rhs = compress(rhs, CHECK_CUTOFF, rough.max_bond)[0]
    chain, options = rough.chain(rhs), SweepOptions(_SOLVER, CHECK_CUTOFF, unit)
    penalty, shift = Penalty(chain, known, problem.depth), to_win + search.shift * unit
    linsolve(chain, Superposition(Overlaps(chain, [rhs])), shift, options, ShiftInvert(search.solving), penalty)
    rival = DMRG(rough, chain.state, FROM_A_GOOD_START, orthogonal_to=known)
    while not (rival.psi > to_win or rival.stop or rival.is_slow or cannot_reach(rival, to_mix)):
        rival.advance()
    return rival


def broad_state(problem: Problem, state: State, bond: int = ROUGH_BOND) -> State:
    """Some weight wherever a rival could be: on the winner's neighbours, and where the escape rate is low."""
    neighbours = _perturbed(problem, truncated(state, _RHS_CUTOFF, _RHS_BOND))
    parts = [neighbours, problem.landscape.thermal_state(problem.scale.local, _DILUTION)]
    return direct_sum([positive(compress(part, CHECK_CUTOFF, bond)[0]) for part in parts], [1, 1])


def _perturbed(problem: Problem, state: State) -> State:
    """The state with a small amplitude for each site to be in any other state, within the sector."""
    L, d = problem.tables.L, problem.tables.states
    noise = np.where(np.eye(d), 1.0, math.sqrt(min(1.0, _CHANGED_SITES / (L * (d - 1)))))
    return in_sector([noise @ site for site in state], problem.tables, _RHS_LABELS)
