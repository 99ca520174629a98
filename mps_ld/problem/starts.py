"""Starting states, all derived from the model's tables."""

import math

import numpy as np
from numpy.typing import NDArray

from mpo_builders.sectors import DEAD, Labelled, Labels
from mpo_builders.tables import Array, Patch, Tables
from mpo_builders.tables.balance import Equilibrium, require_balance
from mpo_builders.tables.layout import lay_out, summing_step

from ..tensor.mps import State, product_state
from .capacity import DEFAULT_MAX_BOND

# So many values of a conserved number at each bond give local averages to 1%, at any length.
ROUGH_LABELS = 48
# What has less weight than this is left out of a projected state. Rounding alone gives a wrong label 1e-32.
_UNLIKELY = 1e-26
# These keep the logarithms of weights clear of overflow, and of −inf less −inf.
_LARGEST_LOG = 300.0
_LOG_OF_NOTHING = -1e300


def root_of_equilibrium(tables: Tables, s: float) -> State:
    """√P_eq on all configurations, not normalised."""
    return state_of_weights(tables, require_balance(tables, s))


def state_of_weights(tables: Tables, weights: Equilibrium) -> State:
    """The root of a distribution that is given by its logarithm, not normalised."""
    (fields, couplings), d = weights, tables.states
    roots = np.exp((fields - fields.max(axis=1, keepdims=True)) / 2)
    if not couplings:
        return product_state(roots)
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


def in_sector(state: State, tables: Tables, max_labels: int = DEFAULT_MAX_BOND) -> State:
    """The state's part within the sector, not normalised. Each bond state has a definite label.

    A bond keeps the `max_labels` likeliest labels, which is all that a state of that bond dimension could hold.
    """
    sector = tables.sector
    transitions = sector.transitions(tables.states)
    if isinstance(sector, Labelled) or len(transitions) > 2:
        return _with_likely_labels(state, transitions, sector.accepts(tables.states), max_labels)
    if len(transitions) == 1 and DEAD not in transitions:
        return state
    automaton = transitions[:, :, None] == np.arange(len(transitions))
    automata = [automaton] * tables.L
    automata[0] = automata[0][:1]
    automata[-1] = automata[-1][:, :, [sector.accepted]]
    labelled = (np.einsum("psq,lsr->plsqr", own, site, order="C") for own, site in zip(automata, state, strict=True))
    return [site.reshape(site.shape[0] * site.shape[1], tables.states, -1) for site in labelled]


def _log_weights_ahead(state: State, transitions: Labels, accepts: NDArray[np.bool_]) -> Array:
    """[bond, label]: the most that the ways on to the sector's end weigh, from any bond state. DEAD indexes −inf."""
    logs = np.full((len(state) + 1, len(transitions) + 1), -np.inf)
    logs[-1, :-1][accepts] = 0
    weights = np.ones((len(transitions) + 1, 1))  # [label, bond state], each row scaled by its entry in `logs`
    for place, site in reversed(list(enumerate(state))):
        scales = logs[place + 1][transitions]
        top = scales.max(axis=1, keepdims=True, initial=_LOG_OF_NOTHING)
        rows = np.tensordot(np.exp(scales - top)[:, :, None] * weights[transitions], site**2, ((1, 2), (1, 2)))
        largest = rows.max(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            logs[place, :-1] = (top + np.log(largest))[:, 0]
        weights = np.pad(rows / np.maximum(largest, np.finfo(float).tiny), [(0, 1), (0, 0)])
    return logs


def _with_likely_labels(state: State, transitions: Labels, accepts: NDArray[np.bool_], max_labels: int) -> State:
    """The projection, by the forward–backward algorithm on pairs of a label and a bond state.

    Each label is scaled by the weight that lies ahead of it, or one that matters could drown in rounding.
    """
    logs, sites = _log_weights_ahead(state, transitions, accepts), []
    if logs[0, 0] == -np.inf:
        return [np.zeros((1, site.shape[1], 1)) for site in state]
    norm_per_site = math.exp(logs[0, 0] / len(state) / 2)
    labels, bond_states, chances = np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1)
    for place, site in enumerate(state):
        targets = transitions[labels]
        steps = np.minimum(logs[place + 1][targets] - logs[place, labels, None], _LARGEST_LOG)
        scaled = np.exp(steps / 2)[:, :, None] * site[bond_states]  # [pair, state, bond state]
        reached, rows = np.unique(targets, return_inverse=True)
        weights = np.zeros((len(reached), site.shape[2]))
        np.add.at(weights, rows.reshape(targets.shape), chances[:, None, None] * scaled**2)
        weights[np.argsort(-weights.sum(axis=1), kind="stable")[max_labels:]] = 0
        # These bound the chances of the pairs from above. What `max_labels` cuts off is made up for.
        weights /= np.clip(weights.max(), np.finfo(float).tiny, 1)
        rows, bond_states = np.nonzero(weights >= min(_UNLIKELY, weights.max()))
        labels, chances = reached[rows], np.minimum(weights[rows, bond_states], math.exp(_LARGEST_LOG))
        sites.append(scaled[:, :, bond_states] * (targets[:, :, None] == labels) * norm_per_site)
    return [*sites[:-1], sites[-1].sum(axis=2, keepdims=True)]
