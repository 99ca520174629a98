"""A start in which the two phases coexist: an active domain, of any length and at any place, in a quiet background.

Near the transition the quiet phase holds such a domain, whose walls wander over much of the chain. Sweeps move a wall
into new ground by only a few sites each, but they give ground up at once. So this start has walls everywhere. It is
relaxed in imaginary time at a small bond, which improves all of them alike.
"""

import math

import numpy as np

from mpo_builders.sectors import FixedNumber, Labelled
from mpo_builders.tables import Tables
from mpo_builders.tables.symmetry import is_uniform

from ..algorithms.linsolve import linsolve
from ..algorithms.sweep.half_sweep import TIGHT, SweepOptions
from ..problem.finite import Problem
from ..problem.starts import in_sector, root_of_equilibrium
from ..tensor.mps import State, compress, direct_sum, projected, site_probabilities
from ..tensor.overlaps import Overlaps, Superposition

# The walls need no more to find their places.
COEXISTENCE_BOND = 16
_CUTOFF = 1e-11
# The domain leaves this share of the chain quiet at one end, or sweeps would make it the active phase.
_QUIET_SHARE = 1 / 4
# Each implicit step is this many times as long as the one before.
_GROWTH = 5.0
# But it is no longer than this share of the time in which the last step's gain would change the state wholly.
_MOST_CHANGE = 1 / 3
# The steps end once they tell apart states that lie this share of ψ apart.
_RESOLVED = 1e-2
_MOST_STEPS = 16
_SHORT = 32


def has_regions(tables: Tables) -> bool:
    """Whether parts of the chain may be in unlike phases, each too long for any sweep to turn over."""
    return tables.L > _SHORT and not is_uniform(tables)


def can_coexist(problem: Problem) -> bool:
    """Whether there is such a start. A conserved number allows none, and on a ring the domain has no place."""
    is_conserved = isinstance(problem.tables.sector, FixedNumber | Labelled)
    return problem.has_rival_phase and not is_conserved and not problem.group.cell


def coexistence_start(problem: Problem) -> State:
    """The relaxed start."""
    unit, rough = problem.scale.local, problem.with_options(max_bond=min(COEXISTENCE_BOND, problem.max_bond))
    chain = rough.chain(compress(projected(in_sector(_all_domains(problem), problem.tables), problem.spectators))[0])
    lead = unit
    for _ in range(_MOST_STEPS):
        before = chain.value
        linsolve(chain, Superposition(Overlaps(chain)), before + lead, SweepOptions(TIGHT, _CUTOFF, unit))
        if (lead := max(abs(chain.value - before) / _MOST_CHANGE, lead / _GROWTH)) < _RESOLVED * abs(chain.value):
            break
    return chain.state


def _all_domains(problem: Problem) -> State:
    """The bond says whether the domain has yet to begin, has begun, or has ended."""
    tables = problem.tables
    active = np.sqrt(site_probabilities(compress(root_of_equilibrium(tables, problem.s))[0]))
    quiet = np.eye(tables.states)[problem.landscape.quietest.configuration]
    sites = np.zeros((tables.L, 3, tables.states, 3))
    sites[:, 0, :, 0] = sites[:, 1, :, 2] = sites[:, 2, :, 2] = quiet
    sites[:, 0, :, 1] = sites[:, 1, :, 1] = active
    sides = sites.copy(), sites.copy()
    margin = math.ceil(_QUIET_SHARE * tables.L)
    sides[0][:margin, :, :, 1] = sides[1][-margin:, :, :, 1] = 0
    return direct_sum([[each[0, :1], *each[1:-1], each[-1].sum(axis=2, keepdims=True)] for each in sides], [1, 1])
