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

from ..algorithms.imaginary_time import relaxed
from ..problem.finite import Problem
from ..problem.starts import in_sector, root_of_equilibrium
from ..tensor.mps import State, compress, direct_sum, projected, site_probabilities

# The walls need no more to find their places.
_BOND = 16
# The domain leaves this share of the chain quiet at one end, or sweeps would make it the active phase.
_QUIET_SHARE = 1 / 4
# The check for a missed level can turn over a region of a chain this short.
_SHORT = 32


def has_regions(tables: Tables) -> bool:
    """Whether parts of the chain may be in unlike phases."""
    return tables.L > _SHORT and not is_uniform(tables)


def can_coexist(problem: Problem) -> bool:
    """Whether there is such a start. A conserved number allows none, and on a ring the domain has no place."""
    is_conserved = isinstance(problem.tables.sector, FixedNumber | Labelled)
    return problem.has_rival_phase and not is_conserved and not problem.group.cell


def coexistence_start(problem: Problem) -> State:
    """The relaxed start."""
    rough = problem.with_options(max_bond=min(_BOND, problem.max_bond))
    start = compress(projected(in_sector(_all_domains(problem), problem.tables), problem.spectators))[0]
    return relaxed(rough, start)[0]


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
