"""The questions that a solution asks of its eigenvector."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mpo_builders.statement import Model
from mpo_builders.tables import Array, Patch, Rule, Tables, tables_of
from mpo_builders.tables.balance import Equilibrium, require_balance
from mpo_builders.tables.observable import Observable
from mpo_builders.tables.symmetry import symmetries

from ...algorithms.quantum_numbers import Action, Sides
from ...problem.starts import root_of_equilibrium, state_of_weights
from ...tensor.cell import Cell
from ...tensor.distribution import Distribution
from ...tensor.images import MpsAction
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State, bond_dimension, log_amplitudes, product_state
from ...tensor.pair import Pair

Held = TypeVar("Held")
Tree = dict[str, Any]
Start = Pair | Cell
Pattern = Mapping[int, int]  # the states of some sites

# The weight of other momenta that an MPS may have, and still be read by its two shortest shifts.
_IMPURITY = 1e-2


class Eigenvector(ABC, Generic[Held]):
    """One level of a model at (s, h)."""

    held_as: ClassVar[type | tuple[type, ...]]
    stored_under: ClassVar[str]  # a key that only this kind has in a file
    file_kind: ClassVar[str] = "solution"
    is_variational: ClassVar[bool] = True  # whether its value is a lower bound on ψ

    def __init__(self, model: Model, s: float, h: float, held: Held) -> None:
        self.model, self.s, self.h, self.held = model, s, h, held

    @property
    @abstractmethod
    def state(self) -> State:
        """V as right isometries."""

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return bond_dimension(self.state)

    @property
    @abstractmethod
    def probabilities(self) -> Array:
        """The distribution of each site's state, [site, spin]."""

    @abstractmethod
    def probability(self, pattern: Pattern) -> float:
        """That some sites have some states."""

    @abstractmethod
    def jump_rate(self, observable: Observable) -> float:
        """What its jumps add, per site and unit time."""

    def as_start(self, cutoff: float = 0.0) -> Start:
        """For sweeps, less a weight of `cutoff` on each bond."""
        return Pair.of(self.state, cutoff)

    @abstractmethod
    def stored(self) -> Tree:
        """As plain arrays."""

    @staticmethod
    @abstractmethod
    def restored(model: Model, tree: Tree) -> Held:
        """The inverse of `stored`."""


class FiniteEigenvector(Eigenvector[Held]):
    """The same on a finite chain. Unless a kind says otherwise, averages are over V²."""

    @property
    def tables(self) -> Tables:
        """The model's."""
        return tables_of(self.model)

    @property
    def is_symmetric(self) -> bool:
        """Whether V is an eigenvector of the symmetrised generator. Otherwise it is only the root of left·right."""
        return True

    @cached_property
    def _squared(self) -> Distribution:
        return Distribution(self.state, self.state)

    @abstractmethod
    def patch_averages(self) -> Array:
        """Activity, escape rate and integrand of each patch, as [patch, 3]."""

    def profiles(self) -> Array:
        """The same by site. A move's share is split among the sites that it changes."""
        tables = self.tables
        sharing = [sites[: tables.rules[rule].changed] or sites for sites, rule in tables.patches]
        counts, profiles = np.array(list(map(len, sharing))), np.zeros((tables.L, 3))
        shares = np.repeat(self.patch_averages() / counts[:, None], counts, axis=0)
        np.add.at(profiles, [site for sites in sharing for site in sites], shares)
        return profiles

    def pair_moments(self, values: Array) -> Array:
        """⟨f(n_i) f(n_j)⟩ for f(n) = values[n]."""
        return self._squared.pair_moments(values)

    def probability(self, pattern: Pattern) -> float:
        return float(self._squared.products(projectors([pattern], self.tables.L, self.tables.states))[0])

    def number_distribution(self) -> Array:
        """P(Σ n_i)."""
        return self._squared.number_distribution()

    def _reduced(self, sites: Sequence[int], changed: int) -> Array:
        return self._squared.reduced(sites, changed)

    def expectation(self, operator: Array, sites: Sequence[int]) -> float:
        """Of a matrix on some sites."""
        if is_diagonal(operator):
            return float(operator.diagonal() @ self._reduced(sites, 0)[0, 0])
        return float(np.sum(operator * self._reduced(sites, len(sites))[:, :, 0]))

    @cached_property
    def jump_tables(self) -> list[Array]:
        """Each rule's part off the diagonal of the operator that these are the eigenvectors of."""
        return [rule.hopping(self.s) if self.is_symmetric else rule.tilted(self.s) for rule in self.tables.rules]

    def _flow(self, patch: Patch, table: Array) -> float:
        """The element of a patch's table [after, before, context] between the left and the right vector."""
        return float(np.sum(table * self._reduced(patch.sites, self.tables.rules[patch.rule].changed)))

    def jump_rate(self, observable: Observable) -> float:
        flows = (self._flow(patch, weights * self.jump_tables[patch.rule]) for patch, weights in observable.terms)
        return math.fsum(flows) / observable.L

    def log_escape_rate(self) -> float:
        """What the jumps add to Σ ln r(C), per site and unit time."""
        raise ValueError('The complexity is no sum of local terms, so an MPS does not give it. Use method="exact".')

    @cached_property
    def doob_state(self) -> State:
        """The left eigenvector of that operator. Its ratios multiply `jump_tables` in the Doob dynamics."""
        return self.state if self.is_symmetric else self.sides(is_leading=True)[0]

    def log_amplitudes(self, configurations: Array) -> tuple[Array, Array]:
        """The logarithm of that vector's modulus on some configurations, and its sign."""
        return log_amplitudes(self.doob_state, configurations)

    @abstractmethod
    def final_probabilities(self, cutoff: float = 0.0) -> Array:
        """Of each site's state at the end of a long trajectory, after any truncation at `cutoff`."""

    @abstractmethod
    def equilibrium_escape_rate(self) -> float:
        """⟨r⟩ without any field, or NaN if that would take a solve of its own."""

    @abstractmethod
    def variance(self, psi: float, error: float) -> float:
        """The squared residual."""

    @property
    def under_symmetries(self) -> tuple[Action[Any], Sides[Any]]:
        """How the shift and the reflection act, and the vectors that they act on."""
        return self._mps_action, Sides(self.state, self.state)

    @property
    def _mps_action(self) -> MpsAction:
        return MpsAction(symmetries(self.tables, self.h), self.tables.L, _IMPURITY)

    def samples(self, count: int, random: np.random.Generator) -> Array:
        """Independent configurations [sample, site]."""
        return self._squared.samples(count, random)[0]

    def among_images(self, samples: Array, random: np.random.Generator) -> Array:
        """Samples, each moved by a random one of the symmetries that the vector lacks."""
        return samples

    def _sides(self) -> tuple[State, State]:
        """V/√P and V·√P."""
        return self._left_from(self.state), _product(root_of_equilibrium(self.tables, self.s), self.state)

    @property
    def _balanced_left(self) -> State:
        """The left eigenvector in a gauge in which it is like the right one."""
        return self.state

    def _left_from(self, balanced: State) -> State:
        """Back from that gauge."""
        fields, couplings = require_balance(self.tables, self.s)
        inverse = Equilibrium(-fields, {cluster: -coupling for cluster, coupling in couplings.items()})
        return _product(state_of_weights(self.tables, inverse), balanced)

    def smoothed_left(self, admixture: float) -> State:
        """The left eigenvector, with that share of each state's amplitude added to the site's other states.

        That fills its zeros, and lifts what truncation has made negative, at the same bond.
        """
        mixing = np.where(np.eye(self.tables.states), 1.0, admixture)
        return self._left_from([mixing @ site for site in self._balanced_left])

    def sides(self, is_leading: bool) -> tuple[State, State]:
        """The left and the right eigenvector of the tilted generator, of overlap 1. The leading right one sums to 1."""
        left, right = self._sides()
        if is_leading:
            right = _with_overlap_one(product_state(np.ones((len(right), right[0].shape[1]))), right)
        return _with_overlap_one(right, left), right


def local_averages(
    tables: Tables, jumps: Callable[[Rule], Array], reduced: Callable[[Sequence[int], int], Array]
) -> Array:
    """[patch, 3], from each rule's table of weighted jumps, and from the reduced matrices of a `Distribution`."""
    operators = []
    for rule in tables.rules:
        diagonal = np.eye(len(rule.escape))[:, :, None]
        operators.append(np.reshape([jumps(rule), diagonal * rule.escape, diagonal * rule.integrand], (3, -1)))
    averages = [operators[rule] @ reduced(sites, tables.rules[rule].changed).ravel() for sites, rule in tables.patches]
    return np.reshape(averages, (-1, 3))


def projectors(patterns: Sequence[Pattern], L: int, states: int) -> Array:
    """Each pattern's indicator, as factors [pattern, site, spin]."""
    factors = np.ones((len(patterns), L, states), np.int8)
    for own, pattern in zip(factors, patterns, strict=True):
        own[list(pattern)] = np.eye(states)[list(pattern.values())]
    return factors


def is_diagonal(matrix: Array) -> bool:
    """Whether it has no other entry."""
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def packed(sites: State) -> Tree:
    """An MPS as two arrays."""
    shapes = np.array([site.shape for site in sites], np.int64)
    return {"shapes": shapes, "entries": np.concatenate([site.ravel() for site in sites])}


def unpacked(tree: Tree) -> State:
    """The inverse of `packed`."""
    pieces = np.split(tree["entries"], tree["shapes"].prod(axis=1).cumsum()[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, tree["shapes"], strict=True)]


def _product(first: State, second: State) -> State:
    """Configuration by configuration."""
    sites = (np.einsum("asb,csd->acsbd", one, other) for one, other in zip(first, second, strict=True))
    return [site.reshape(site.shape[0] * site.shape[1], site.shape[2], -1) for site in sites]


def _with_overlap_one(bra: State, ket: State) -> State:
    """The ket, with each site rescaled so that its overlap with the bra is 1 and never overflows on the way."""
    env, sites = np.ones((1, 1)), []
    for one, other in zip(bra, ket, strict=True):
        env = extend_overlap(env, np.ascontiguousarray(one), np.ascontiguousarray(other))
        size = float(abs(env).max()) or 1.0
        env = env / size
        sites.append(other / size)
    sites[-1] = sites[-1] * math.copysign(1, env[0, 0])
    return sites
