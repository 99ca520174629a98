"""Step 4: look for a state beside the winner that lies above it, or close enough to mix.

Sweeps are greedy. They keep whichever part of a broad start looks best before any part has relaxed, and drop the
rest for good. So the challenge first solves (shift − W)·x = source, with the shift just above ψ. That has one
solution, in which every part of the source has relaxed, and has kept a weight that falls only as its depth below
the shift. Ordinary sweeps from x then choose among relaxed rivals.
"""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.sectors import FixedNumber, Labelled, Parity

from ..algorithms.eigensolve import DMRG
from ..algorithms.sweep.guides import Guides
from ..algorithms.sweep.half_sweep import WARY, sweep
from ..problem.finite import Problem
from ..problem.starts import in_sector
from ..tensor.mps import State, compress, direct_sum, matrix_element, projected, truncated
from .combine import look_alike, mixing_margin
from .mixing import best_sum
from .race import HOPELESS, is_hopeless


class Focus(NamedTuple):
    """How finely a challenge tells levels apart. It is cheap because it is rough."""

    shift: float  # above ψ, in units of a site's scale
    bond: int
    relaxing: int  # half sweeps


ROUGH, SHARP = Focus(1e-3, 32, 2), Focus(1e-3, 64, 5)
CUTOFF, MOST_CHOOSING = 1e-10, 12
# In units of a site's scale: the error that choosing aims for, and the depth of a loser that shows crowded levels.
AIM, CROWDED = 1e-7, 0.03
# The sharp try's shift is at most this share of that loser's depth.
SHARPER = 0.1
# The source holds the winner's outline with about this many sites changed, and the count off by at most that many.
CHANGED_SITES, MOST_DISPLACED = 8.0, 3
_OUTLINE_BOND, _OUTLINE_CUTOFF = 4, 1e-4
# The winner is avoided in a form of at most this bond.
AVOIDED_BOND = 48
# It also holds the cheap configurations, so broadly that the cheapest have one part in this many.
DILUTION = 1e3
# An unfinished rival gets the benefit of its error up to this many margins.
_MOST_DOUBT = 10.0


class Challenge(NamedTuple):
    """What a challenge found."""

    state: State | None  # one that may beat the winner or mix with it
    runner_up: float = math.inf  # a value that no other level reaches, if all lie clearly below the winner


def challenge(winner: DMRG) -> Challenge:
    """Look for a rival of a finished branch."""
    problem, state = winner.problem, winner.chain.truncated(CUTOFF, AVOIDED_BOND)
    enough, goal = winner.psi + winner.error, winner.psi - mixing_margin(winner)

    def attempt(focus: Focus) -> DMRG:
        source = projected(broad_source(problem, state, focus.bond), problem.spectators)
        return best_beside(problem, [state], source, enough, goal, focus)

    rival = attempt(ROUGH)
    # Among crowded levels that each have a basin of their own, a rough try can pick the wrong one.
    depth = (winner.psi - rival.psi) / problem.scale.local
    if problem.has_many_basins and rival.psi < goal and depth < CROWDED:
        rival = attempt(SHARP._replace(shift=min(SHARP.shift, max(SHARPER * depth, AIM))))
    runner_up = rival.psi + HOPELESS * rival.error if is_hopeless(rival, goal) else math.inf
    if runner_up < math.inf and depth >= CROWDED:
        return Challenge(None, runner_up)
    found, log_norm = compress(projected(rival.chain.state, problem.spectators))
    if rival.psi > winner.psi + winner.error:
        return Challenge(found)
    if log_norm <= math.log(0.5):
        return Challenge(None, runner_up)  # a spectator's other state
    # What is left is no rival if it is far below, or a partner under a symmetry.
    is_close = rival.psi + min(rival.error, _MOST_DOUBT * mixing_margin(winner)) > goal
    return Challenge(found if is_close and not look_alike(problem, state, found) else _purged(winner, found), runner_up)


def _purged(winner: DMRG, loser: State) -> State | None:
    """The winner without its part along a level just below, which no step can remove. None if `error` covers it."""
    problem, value = winner.problem, winner.chain.value
    both = best_sum(problem, winner.chain.state, value, loser, matrix_element(loser, problem.swept.tensors, loser))
    if both is None or value + both.gain <= winner.psi + winner.error:
        return None
    return both.state(problem.scale.cutoff_for(winner.aim / 100))


def best_beside(
    problem: Problem, avoided: list[State], source: State, enough: float, goal: float, focus: Focus = ROUGH
) -> DMRG:
    """A rough run from the relaxed source, until it has passed `enough`, stops, or cannot reach the goal."""
    rough = problem.with_options(max_bond=min(focus.bond, problem.max_bond), rtol=0, atol=AIM * problem.scale.local)
    source = compress(source, CUTOFF, rough.max_bond)[0]
    chain, shift, budget = rough.chain(source), enough + focus.shift * problem.scale.local, CUTOFF * problem.scale.local
    guides = Guides(chain, avoided, problem.depth, source)
    for _ in range(focus.relaxing):
        sweep(chain, guides, WARY, budget, cutoff=CUTOFF, mixer=chain.mixer, has_rhs=True, shift=shift)
    rival = DMRG(rough, chain.state, wary=True, gentle=True, avoided=avoided)
    while rival.psi <= enough and not rival.stop and rival.half_sweeps < MOST_CHOOSING:
        if is_hopeless(rival, goal):
            break
        rival.advance()
    return rival


def broad_source(problem: Problem, state: State, bond: int = ROUGH.bond) -> State:
    """Some weight wherever a rival could be: on the winner's neighbours, and on the cheap configurations."""
    rough = truncated(state, _OUTLINE_CUTOFF, _OUTLINE_BOND)
    parts = [_shaken(problem, rough), problem.landscape.thermal_state(problem.scale.local, DILUTION)]
    return direct_sum([positive(compress(part, CUTOFF, bond)[0]) for part in parts], [1, 1])


def positive(state: State) -> State:
    """The state with the sign that makes the sum of its amplitudes positive."""
    row = np.ones(1)
    for site in state:
        row = row @ site.sum(axis=1)
        row /= abs(row).max() or 1.0
    return [state[0] * math.copysign(1, row[0]), *state[1:]]


def _shaken(problem: Problem, state: State) -> State:
    """The state with a small amplitude for each site to be in any other state, within the sector."""
    L, d, sector = problem.tables.L, problem.tables.states, problem.tables.sector
    amplitude = math.sqrt(min(1.0, CHANGED_SITES / (L * (d - 1))))
    noise, change = np.where(np.eye(d), 1.0, amplitude), np.subtract.outer(np.arange(d), np.arange(d))
    # Each channel is what the changes so far have added to the count. It starts and ends at 0, the first.
    counts = np.arange(2) if isinstance(sector, Parity) else np.zeros(1, int)
    if isinstance(sector, FixedNumber):
        counts = np.roll(np.arange(-MOST_DISPLACED, MOST_DISPLACED + 1), -MOST_DISPLACED)
    misfit = (counts[:, None] - counts)[:, :, None, None] + change  # [behind, ahead, row, column]
    tensor = noise * ((misfit if isinstance(sector, FixedNumber) else misfit % len(counts)) == 0)
    sites = []
    for place, site in enumerate(state):
        own = tensor[: 1 if place == 0 else None, : 1 if place == L - 1 else None]
        sites.append(np.einsum("abst,ltr->alsbr", own, site).reshape(len(own) * len(site), d, -1))
    return in_sector(sites, problem.tables) if isinstance(sector, Labelled) else sites
