"""Measurements on a canonical MPS. Each local one costs O(L)."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import is_reversible, unbiased

from ...problem.starts import ROUGH_LABELS, in_sector, root_of_equilibrium
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State, compress, mixed_probabilities, site_probabilities


class MpsMeasurements:
    """Averages over V², for V given as an MPS."""

    def __init__(self, tables: Tables, s: float, state: State, left_env: Array | None = None) -> None:
        """`left_env` is the overlap of all that lies before the first site, if anything does."""
        self.tables, self.s, self.state = tables, s, state
        self._first = np.ones((1, 1)) if left_env is None else left_env

    @cached_property
    def _left_envs(self) -> list[Array]:
        """The overlap [bra, ket] of everything left of each site."""
        envs = [self._first]
        for site in self.state[:-1]:
            envs.append(extend_overlap(envs[-1], site, site))
        return envs

    def reduced(self, sites: Sequence[int], changed: int) -> Array:
        """The reduced density matrix [row, column, context]. Only the first `changed` sites are kept in full."""
        carried = self._left_envs[min(sites)][None]  # [open spins, bra, ket]
        legs = []
        for position in range(min(sites), max(sites) + 1):
            by_spin = self.state[position].transpose(1, 0, 2)
            half = carried[:, None] @ by_spin  # [open spins, ket spin, bra, right ket]
            bra = by_spin.transpose(0, 2, 1)
            if position not in sites:
                carried = (bra @ half).sum(axis=1)
                continue
            place = sites.index(position)
            carried = bra[:, None] @ half[:, None] if place < changed else bra @ half
            carried = carried.reshape(-1, *carried.shape[-2:])
            legs += [place, changed + place] if place < changed else [changed + place]
        d = self.tables.states
        matrix = np.trace(carried, axis1=1, axis2=2).reshape((d,) * len(legs)).transpose(np.argsort(legs))
        return np.asarray(matrix.reshape(d**changed, d**changed, -1))

    def patch_averages(self) -> Array:
        """Activity, escape rate and integrand of each patch, as [patch, 3]."""
        rules = self.tables.rules
        operators = []
        for rule in rules:
            diagonal = np.eye(len(rule.escape))[:, :, None]
            stacked = np.array([rule.activity(self.s), diagonal * rule.escape, diagonal * rule.integrand])
            operators.append(stacked.reshape(3, -1))
        probabilities = self.probabilities
        return np.array(
            [
                operators[rule]
                @ (
                    probabilities[sites[0]]
                    if len(sites) == 1 and not rules[rule].changed
                    else self.reduced(sites, rules[rule].changed).ravel()
                )
                for sites, rule in self.tables.patches
            ]
        ).reshape(-1, 3)

    @cached_property
    def probabilities(self) -> Array:
        """The distribution of each site's state, [site, spin]."""
        return site_probabilities(self.state, self._first)

    def pair_moments(self) -> Array:
        """⟨n_i n_j⟩."""
        counts = np.arange(self.tables.states)
        moments = np.diag(self.probabilities @ counts**2)
        carried = np.zeros((0, 1, 1))  # [i, bra, ket], with n_i applied
        for j, site in enumerate(self.state):
            left, d, right = site.shape
            counted = site * counts[:, None]
            closing = site.reshape(left, -1) @ counted.reshape(left, -1).T
            moments[:j, j] = moments[j, :j] = carried.reshape(j, left * left) @ closing.ravel()
            half = (carried.reshape(-1, left) @ site.reshape(left, -1)).reshape(j, left * d, right)
            opened = extend_overlap(self._left_envs[j], site, counted)
            carried = np.concatenate([site.reshape(-1, right).T @ half, opened[None]])
        return moments

    def equilibrium_escape_rate(self) -> float:
        """⟨r⟩ without any field, to about 1%; NaN if it is only the fields that bring detailed balance."""
        if not is_reversible(unbiased(self.tables), 0.0):
            return math.nan
        unconstrained = root_of_equilibrium(unbiased(self.tables), 0.0)
        equilibrium = compress(in_sector(unconstrained, self.tables, ROUGH_LABELS))[0]
        return float(MpsMeasurements(self.tables, 0.0, equilibrium).patch_averages()[:, 1].sum())

    def final_probabilities(self) -> Array:
        """The distribution V·√P_eq of each site's state at the end of a long trajectory."""
        return mixed_probabilities(root_of_equilibrium(self.tables, self.s), self.state)


def renyi_entropy(schmidt_values: Array, order: float) -> float:
    """The Rényi entropy in nats: von Neumann's at order 1."""
    weights = schmidt_values**2
    if order == 1:
        entropy = -weights @ np.log(weights)
    elif math.isinf(order):
        entropy = -np.log(weights[0])
    else:
        entropy = (order * np.log(weights[0]) + np.log(np.sum((weights / weights[0]) ** order))) / (1 - order)
    return max(0.0, float(entropy))
