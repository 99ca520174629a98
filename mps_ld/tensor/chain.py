"""A state with its environments: what every algorithm sweeps over."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from ..runtime.compiled import bare
from ..runtime.interrupts import LARGE_ARRAY, unburied
from ..runtime.machine import reuse_freed_memory
from ..runtime.threads import blas_threads
from .channels import Channels, unseen_channels
from .kernels.environments import LARGE_BOND, pair_slices, shift_centre, split_pair, terms_of
from .kernels.matmul.products import second_core
from .labels import BondLabels
from .mps import State, canonical_mirror, compress, mirrored_overlap, mirrored_tensor, overlap, projected

# The weight, times L, of the mixer's states (White's density-matrix correction), which carry a distant coupling.
MIXER_WEIGHT = 0.1
# From this bond on, a second core shares the products.
_SHARED_BOND = 56
# Past this one they are large enough for the threads of BLAS.
_THREADED_BOND = 320

# (mirrored site, new centre, new left environment)
Step = tuple[Array, Array, Array]
# Takes the site's number, the centre and the following site.
Update = Callable[[int, Array, Array], Step]
# In place of the flags of a sector that needs none.
ALL_INSIDE = np.zeros((0, 0, 0), bool)

# Inside a half sweep, which guards its calls itself.
_bare_split_pair, _bare_pair_slices = bare(split_pair), bare(pair_slices)


@dataclass
class Cut:
    """How a half sweep truncates, and the weight that it has discarded so far."""

    cutoff: float
    mixer: float
    discarded: float = 0.0
    capped: float = 0.0  # the part of that which the bond limit forced


class Terms(NamedTuple):
    """An operator's terms at each site, for one direction of sweep."""

    extend: list[Array]  # to take the site into an environment
    single: list[Array]  # to act on the site
    pair: list[Array]  # to act on the site and the next
    distant: list[Array]  # to act on the pair with the channels that go on past the next site unseen
    channels: list[int]  # on each bond, the two ends included


def sweep_terms(operator: Operator, shows_in_pairs: bool) -> tuple[Terms, Terms]:
    """The terms for sweeping the chain, and for sweeping its mirror image.

    `shows_in_pairs`: steps see every coupling of consecutive sites, even one that goes on beyond the pair.
    """
    backward = list(map(mirrored_tensor, operator.distinct))
    # A channel takes its coefficient where it ends, so in the mirror image it carries a rate from the start.
    rate = max(float(abs(tensor[1:-1, -1]).max(initial=0)) for tensor in operator.distinct) or 1.0
    forward = _terms(operator.distinct, operator.of_site, 1.0, shows_in_pairs)
    return forward, _terms(backward, operator.of_site[::-1], rate, shows_in_pairs)


def _terms(tensors: list[Array], kinds: list[int], channel_scale: float, shows_in_pairs: bool) -> Terms:
    # The right environment was built from the other end, so its channels run the other way.
    @cache
    def pair(first: int, second: int) -> Array:
        joined = np.einsum("abst,bcuv->acsutv", tensors[first], tensors[second])[:, ::-1]
        return terms_of(joined.reshape(*joined.shape[:2], joined.shape[2] ** 2, -1))

    @cache
    def distant(kind: int, unseen: Channels) -> Array:
        identity = np.eye(tensors[kind].shape[2])
        joined = np.einsum("abst,uv->absutv", tensors[kind][:, sorted(unseen)] / channel_scale, identity)
        return terms_of(joined.reshape(*joined.shape[:2], identity.size, identity.size))

    extend, single = [terms_of(tensor) for tensor in tensors], [terms_of(tensor[:, ::-1]) for tensor in tensors]
    return Terms(
        [extend[kind] for kind in kinds],
        [single[kind] for kind in kinds],
        list(map(pair, kinds, kinds[1:])),
        list(map(distant, kinds, unseen_channels(tensors, kinds, shows_in_pairs)[1:])),
        [2] + [tensors[kind].shape[1] for kind in kinds],
    )


class Chain:
    """A canonical state, in the direction of its next half sweep, with the environments to the right of its centre.

    `value` is the operator's mean in it. `means` are those of each environment's channels, for the preconditioner.
    """

    labels: BondLabels | None = None

    def __init__(
        self, terms: tuple[Terms, Terms], state: State, max_bond: int, labels: BondLabels | None = None
    ) -> None:
        """`state` need not be normalised, but must be canonical if it exceeds `max_bond`. `labels` keep a sector."""
        self.labels, state = labels, compress(state)[0] if labels else state
        self.is_mirrored = False
        self._both_terms = terms
        self.max_bond = max_bond
        self.mixer = math.sqrt(MIXER_WEIGHT / len(state))
        self.sites = list(state)
        self.envs = [np.array([[[1.0]], [[0.0]]])] * (len(state) + 1)
        self.means = [np.zeros(channels) for channels in terms[0].channels]
        for means in self.means:
            means[0] = 1
        self.value = 0.0
        self._state: State | None = None
        self.half_sweep(self._shift)

    @property
    def terms(self) -> Terms:
        """The terms for the next half sweep."""
        return self._both_terms[self.is_mirrored]

    @property
    def state(self) -> State:
        """The canonical state, with its sites in the model's order."""
        if self._state is None:
            self._state = canonical_mirror(self.sites)[0] if self.is_mirrored else self.sites
        return list(self._state)

    def projected(self, vectors: Mapping[int, Array]) -> State:
        """The same, with some sites each projected on a vector."""
        if not vectors:
            return self.state
        if self.is_mirrored:
            return canonical_mirror(projected(self.sites[::-1], vectors)[::-1])[0]
        return compress(projected(self.sites, vectors))[0]

    def truncated(self, cutoff: float, max_bond: int) -> State:
        """The same, less its fine detail. That is far cheaper than truncating `state`."""
        turned = canonical_mirror(self.sites, cutoff, max_bond)[0]
        return turned if self.is_mirrored else canonical_mirror(turned)[0]

    def overlap(self, other: "Chain") -> float:
        """The inner product of the two chains' states."""
        return (overlap if other.is_mirrored == self.is_mirrored else mirrored_overlap)(other.sites, self.sites)

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return max(map(len, self.sites))

    def half_sweep(self, update: Update) -> None:
        """Update each pair of sites in turn, measure the operator, and turn round."""
        centre, last = self._pass(update), len(self.sites) - 1
        self.sites[last], sign, whole = self._shift(last, centre, np.ones((1, 1, 1)))
        self.sites[last] *= sign
        self.value = float(whole[-1, 0, 0])
        for backwards in (self.sites, self.envs, self.means):
            backwards.reverse()
        if self.labels:
            self.labels.turn_round()
        self.is_mirrored = not self.is_mirrored

    def two_sites(self, site: int, centre: Array, following: Array) -> tuple[Array, Array]:
        """For an update: the pair as slices, and flags for its entries that lie in the sector, or `ALL_INSIDE`."""
        if self.labels:
            return self.labels.two_sites(site, centre, following)
        return _bare_pair_slices(centre, following), ALL_INSIDE

    def split(self, site: int, slices: Array, cut: Cut | Any, terms: tuple[Array, Array] | None = None) -> Step:
        """For an update: cut a normalised pair apart. `terms` replace the site's `extend` and `distant` ones."""
        extend, distant = terms or (self.terms.extend[site], self.terms.distant[site])
        rules = self.envs[site], extend, distant, self.means[site + 1], cut.cutoff, self.max_bond, cut.mixer
        if self.labels:
            passed, centre, env, discarded = self.labels.split(site, slices, *rules)
        else:
            passed, centre, env, discarded = (split_pair if slices.size > LARGE_ARRAY else _bare_split_pair)(
                slices, *rules
            )
        cut.discarded += discarded
        if discarded > cut.cutoff and len(passed) == self.max_bond:
            cut.capped += discarded
        return passed, centre, env

    def _pass(self, update: Update) -> Array:
        """Update each pair of sites in turn. Returns the centre, which is then the last site."""
        sites, envs, last, bond = self.sites, self.envs, len(self.sites) - 1, self.bond_dimension
        centre, self._state = sites[0], None
        is_shared = _SHARED_BOND <= bond <= _THREADED_BOND and blas_threads.has_spare_core
        if bond >= LARGE_BOND:
            reuse_freed_memory()
        buried = None
        with blas_threads.released(large=bond > _THREADED_BOND), second_core(is_shared):
            try:
                for site in range(last):
                    sites[site], centre, envs[site + 1] = update(site, centre, sites[site + 1])
            except SystemError as error:
                buried = error
        if buried:
            raise unburied(buried)
        return centre

    def _shift(self, site: int, centre: Array, following: Array) -> Step:
        terms, means = self.terms.extend[site], self.means[site + 1]
        if self.labels:
            return self.labels.shift(site, centre, following, self.envs[site], terms, means, self.max_bond)
        return shift_centre(centre, following, self.envs[site], terms, means, self.max_bond)
