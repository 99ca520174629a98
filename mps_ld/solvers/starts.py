"""Starting states, all derived from the model's tables."""

import math

import numpy as np

from mpo_builders.sectors import DEAD, FixedNumber, Labelled
from mpo_builders.tables import Array, Patch, Tables
from mpo_builders.tables.balance import Equilibrium, require_balance
from mpo_builders.tables.layout import lay_out, summing_step

from ..tensor.mps import State, compress, site_probabilities

# A label this unlikely is left out of a projected state.
_LOG_UNLIKELY = -70.0


def root_of_equilibrium(tables: Tables, s: float) -> State:
    """√P_eq on all configurations, not normalised."""
    return state_of_weights(tables, require_balance(tables, s))


def state_of_weights(tables: Tables, weights: Equilibrium) -> State:
    """The root of a distribution that is given by its logarithm, not normalised."""
    (fields, couplings), d = weights, tables.states
    if isinstance(tables.sector, FixedNumber):
        # Within the sector this changes nothing, and it gives the sector a fair share of the weight.
        fields = at_density(fields, tables.sector.number)
    roots = np.exp((fields - fields.max(axis=1, keepdims=True)) / 2)
    if not couplings:
        sites = roots[:, None, :, None]
        return [sites[0]] * tables.L if (roots == roots[0]).all() else list(sites)
    patches: list[Patch] = []
    values: list[Array] = []
    for cluster, coupling in couplings.items():
        sites_of, states = zip(*cluster, strict=True)
        patches.append(Patch(sites_of, len(values)))
        values.append(np.zeros((d,) * len(cluster)))
        values[-1][states] = coupling
    layout = lay_out(tables.L, patches)
    steps = [summing_step(around, d, values) for around in layout.distinct]
    return [
        np.eye(steps[kind].memories)[steps[kind].following] * (np.exp(steps[kind].gain / 2) * root)[:, :, None]
        for kind, root in zip(layout.of_site, roots, strict=True)
    ]


def at_density(fields: Array, number: float) -> Array:
    """One-site fields with the chemical potential that makes the mean number of excitations `number`."""
    low, high, counts = -40.0 - abs(fields).max(), 40.0 + abs(fields).max(), np.arange(fields.shape[1])
    for _ in range(60):
        middle = (low + high) / 2
        logs = fields + middle * counts
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        low, high = (middle, high) if (weights @ counts / weights.sum(axis=1)).sum() < number else (low, middle)
    return fields + low * counts


def in_sector(state: State, tables: Tables) -> State:
    """The state's part within the sector, not normalised. Each bond state has a definite label."""
    if isinstance(tables.sector, Labelled):
        return _in_tally(state, tables.sector)
    transitions = tables.sector.transitions(tables.states)
    if len(transitions) == 1 and DEAD not in transitions:
        return state
    spans = [(0, len(transitions))] * (tables.L + 1)
    if len(transitions) > 2:
        # A count strays from its mean like a random walk, so most labels carry no weight.
        counts = np.cumsum(site_probabilities(compress(state)[0]) @ np.arange(tables.states))
        means = counts * tables.sector.accepted / max(counts[-1], 1e-300)
        reach = (4 * math.sqrt(tables.L) + 8) * (tables.states - 1)
        spans[1:] = [(max(0, int(mean - reach)), min(len(transitions), int(mean + reach))) for mean in means]
    spans[0], spans[-1] = (0, 1), (tables.sector.accepted, tables.sector.accepted + 1)
    built: dict[tuple[object, ...], Array] = {}
    projected = []
    for site, before, after in zip(state, spans, spans[1:], strict=False):
        key = (id(site), before, after)
        if key not in built:
            automaton = transitions[slice(*before), :, None] == np.arange(*after)
            labelled = np.einsum("psq,lsr->plsqr", automaton, site)
            built[key] = labelled.reshape(len(automaton) * len(site), tables.states, -1).copy()
        projected.append(built[key])
    return projected


def _in_tally(state: State, sector: Labelled) -> State:
    """Each label is scaled by the weight that lies ahead of it, or one that matters could drown in rounding."""
    table, labels, chances, sites = sector.transitions(0), np.zeros(1, np.int64), np.zeros(1), []
    logs = np.log(np.array([np.sum(site**2, axis=(0, 2)) / len(site) for site in state]) + np.finfo(float).tiny)
    totals = sector.log_totals(logs)
    for place, site in enumerate(state):
        targets = table[labels]
        steps = totals[place + 1][targets] - totals[place, labels, None]  # [label, state]
        reached = np.full(len(table) + 1, -np.inf)
        np.logaddexp.at(reached, targets, chances[:, None] + steps + logs[place])
        labels = np.flatnonzero(reached > _LOG_UNLIKELY)
        chances, factors = reached[labels], np.exp((steps + totals[0, 0] / len(state)) / 2)
        labelled = np.einsum("ps,psq,lsr->plsqr", factors, targets[:, :, None] == labels, site)
        sites.append(labelled.reshape(len(targets) * len(site), site.shape[1], -1))
    return [*sites[:-1], sites[-1].sum(axis=2, keepdims=True)]
