"""The cost of staying in each configuration, its escape rate plus the field term, searched by dynamic programming.

A *node* is what must be remembered at a bond: the states that patches ahead still read, and the sector's label.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.layout import layout_of, summing_step
from mpo_builders.tables.symmetry import symmetries

from ..runtime.compiled import compiled
from ..tensor.mps import State

# A thermal state keeps at most this many nodes on a bond.
_MOST_NODES = 48
# It keeps none less likely than this.
_LEAST_LIKELY = 1e-10
# Its temperature is found by bisection in the logarithm, down to this share of the highest.
_COLDEST = 1e-9
# So many halvings fix it to about a tenth.
_HALVINGS = 8


class Quietest(NamedTuple):
    """The configuration that is cheapest to stay in, and its cost: ψ is at least minus that."""

    configuration: Array
    cost: float


class _Graph(NamedTuple):
    kinds: Array  # [site]
    following: Array  # [kind, memory, state]
    costs: Array  # [kind, memory, state]; infinite for a memory that the kind does not have
    transitions: Array  # [label, state], negative where there is none
    accepts: Array  # [label]


@compiled
def _free_costs(graph: _Graph, temperature: float) -> Array:
    """[bond, memory, label]: the free energy of all ways to go on from each node; at temperature 0, the least cost."""
    kinds, following, costs, transitions, accepts = graph
    free = np.full((len(kinds) + 1, following.shape[1], len(transitions)), np.inf)
    for label in range(len(accepts)):
        free[len(kinds), 0, label] = 0.0 if accepts[label] else np.inf
    for site in range(len(kinds) - 1, -1, -1):
        for memory in range(following.shape[1]):
            for label in range(len(transitions)):
                total = np.inf
                for state in range(following.shape[2]):
                    if transitions[label, state] >= 0:
                        onward = free[site + 1, following[kinds[site], memory, state], transitions[label, state]]
                        cost = costs[kinds[site], memory, state] + onward
                        total, other = min(total, cost), max(total, cost)
                        if temperature > 0 and other < np.inf:
                            total -= temperature * math.log1p(math.exp((total - other) / temperature))
                free[site, memory, label] = total
    return free


@compiled
def _cheapest_path(graph: _Graph, free: Array) -> Array:
    kinds, following, costs, transitions, _ = graph
    states, memory, label = np.zeros(len(kinds), np.int64), 0, 0
    for site in range(len(kinds)):
        least = np.inf
        for state in range(following.shape[2]):
            if transitions[label, state] >= 0:
                onward = free[site + 1, following[kinds[site], memory, state], transitions[label, state]]
                if costs[kinds[site], memory, state] + onward < least:
                    least, states[site] = costs[kinds[site], memory, state] + onward, state
        memory, label = following[kinds[site], memory, states[site]], transitions[label, states[site]]
    return states


@dataclass(frozen=True, eq=False)
class Landscape:
    """The costs of one model at one h, within its sector."""

    tables: Tables
    h: float

    @cached_property
    def _graph(self) -> _Graph:
        tables, layout = self.tables, layout_of(self.tables)
        values = [rule.cost(self.h) for rule in tables.rules]
        steps = [summing_step(around, tables.states, values) for around in layout.distinct]
        shape = len(steps), max(len(step.gain) for step in steps), tables.states
        following, costs = np.zeros(shape, np.int64), np.full(shape, np.inf)
        for kind, step in enumerate(steps):
            following[kind, : len(step.gain)], costs[kind, : len(step.gain)] = step.following, step.gain
        transitions = np.ascontiguousarray(tables.sector.transitions(tables.states), np.int64)
        return _Graph(np.array(layout.of_site), following, costs, transitions, tables.sector.accepts(tables.states))

    @cached_property
    def quietest(self) -> Quietest:
        """The least cost."""
        free = _free_costs(self._graph, 0.0)
        configuration = _cheapest_path(self._graph, free)
        defects = np.flatnonzero(configuration != np.bincount(configuration).argmax())
        if len(defects) and (cell := symmetries(self.tables, self.h).cell):
            # A defect near the seam of a ring would entangle the whole chain.
            configuration = np.roll(configuration, (self.tables.L // 2 - defects[0]) // cell * cell)
        return Quietest(configuration, float(free[0, 0, 0]))

    def thermal_state(self, scale: float, dilution: float) -> State:
        """All configurations by their cost, as warm as leaves the cheapest ones the weight 1/`dilution`.

        `scale` is the cost of one site.
        """

        def log_count(temperature: float) -> float:
            return float(self.quietest.cost - _free_costs(self._graph, temperature)[0, 0, 0]) / temperature

        cold, warm = _COLDEST * scale, scale
        most = log_count(cold) + math.log(dilution)
        for _ in range(_HALVINGS):
            middle = math.sqrt(cold) * math.sqrt(warm)
            cold, warm = (middle, warm) if log_count(middle) < most else (cold, middle)
        return self._root_of_gibbs(cold)

    def _root_of_gibbs(self, temperature: float) -> State:
        kinds, following, costs, transitions, _ = self._graph
        free, labels = _free_costs(self._graph, temperature), len(transitions)
        nodes, chances, sites = np.zeros(1, np.int64), np.ones(1), []
        for site, kind in enumerate(kinds):
            memory, label = np.divmod(nodes, labels)
            onward = following[kind, memory], transitions[label]
            excess = costs[kind, memory] + free[site + 1][onward] - free[site, memory, label][:, None]
            steps = np.exp(-np.maximum(excess, 0) / temperature) * (onward[1] >= 0)  # [node, state]
            reached, targets = np.unique(onward[0] * labels + onward[1], return_inverse=True)
            chances = np.bincount(targets.ravel(), (chances[:, None] * steps).ravel()).astype(float)
            kept = np.argsort(-chances)[: min(_MOST_NODES, np.count_nonzero(chances > _LEAST_LIKELY * chances.max()))]
            sites.append(np.sqrt(steps)[:, :, None] * (targets.reshape(steps.shape)[:, :, None] == kept))
            nodes, chances = reached[kept], chances[kept]
        # A Tally can end in several labels.
        return [*sites[:-1], sites[-1].sum(axis=2, keepdims=True)]
