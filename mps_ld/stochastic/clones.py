"""What the compiled population dynamics works on: the clones, and the process that they follow."""

from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import internal, leaf
from .doob import PaddedMps
from .events import Events

# Columns of `Dynamics.values`, and the first slots of a clone's sums.
TILTED, ESCAPE, INTEGRAND = range(3)
NUMBER, LOG_GUIDE = 3, 4
# The time integrals along a clone's ancestry, for the current block and then the one before.
HISTORY, OBSERVABLES = 5, 3
SUMS = HISTORY + 2 * OBSERVABLES
# Each excited site counts at least 1, so a number below this is the empty chain's.
EMPTY = 0.5
NO_GUIDE = PaddedMps(np.zeros((0, 0, 0, 0)), np.zeros((0, 0, 0, 0)), np.zeros(0, np.int64))


class GuidingFunction(NamedTuple):
    """A guess at a clone's future, which resampling counts as if it had come true. It changes only the noise and bias.

    Each run of sites in the `background` state adds `per_site` to ln Z for each site past its first `spared`,
    and each unit of escape rate takes `per_rate` away.
    """

    per_site: float = 0.0
    spared: int = 0
    background: int = 0
    states: int = 2
    per_rate: float = 0.0


class Dynamics(NamedTuple):
    """What the jumps need besides the events."""

    class_of: Array  # [entry]; class 0 has rate 0
    class_rates: Array  # [class]
    values: Array  # [entry, TILTED or ESCAPE or INTEGRAND]
    increments: Array  # [jump]: what it adds to the observable
    counts: Array  # [state]: what it adds to the number
    count_changes: Array  # [jump]
    h: float
    is_complexity: bool
    power: float  # of the escape rate, by which the complexity multiplies every rate
    guide: GuidingFunction
    absorbed_up_to: float  # only a smaller number can vanish in one jump; 0 unless the empty chain absorbs
    left_vector: PaddedMps = NO_GUIDE  # a guess at it, whose Doob dynamics the clones follow if it has any sites


class Population(NamedTuple):
    """The clones, one row each."""

    patches: Array  # [clone, 3, patch]: each patch's entry; the patches in order of class; each one's place there
    bounds: Array  # [clone, class + 1]: where each class begins in that order
    sums: Array  # [clone, SUMS]
    ancestors: Array  # [clone]


@internal
@leaf
def state_of(events: Events, entries: Array, site: int, states: int, unread: int) -> int:
    """A site's state, from the entry of a patch that reads it."""
    row = events.first_reader[site]
    if row == events.first_reader[site + 1]:
        return unread
    patch, stride = events.readers[row, 0], events.readers[row, 1]
    return int(np.uint32(entries[patch] - events.first_entry[patch]) // np.uint32(stride) % np.uint32(states))
