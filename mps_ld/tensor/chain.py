"""A state with its environments: what every algorithm sweeps over."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import bare
from ..runtime.interrupts import LARGE_ARRAY, unburied
from ..runtime.machine import reuse_freed_memory
from ..runtime.threads import blas_threads
from .block_mps import END, BlockSite, BlockState
from .block_steps import BlockSteps
from .blocks import BLOCK_BOND, BlockEnvironment, channel_shifts
from .cut import Cut
from .kernels.environments import LARGE_BOND, pair_slices, shift_centre, split_pair
from .kernels.matmul.products import second_core
from .labels import BondLabels
from .mps import State, bond_dimension, canonical_mirror, compress, mirrored, mirrored_overlap, overlap, projected
from .terms import Terms

# The weight, times L, of the mixer's states (White's density-matrix correction), which carry a distant coupling.
MIXER_WEIGHT = 0.1
# At the bond limit those would displace the state's own, so each half sweep there multiplies the amplitude by this.
_MIXER_DECAY = 0.3
# From this bond on, a second core shares the products.
_SHARED_BOND = 56
# Past this one they are large enough for the threads of BLAS.
_THREADED_BOND = 320

# (mirrored site, new centre, new left environment)
Step = tuple[Any, Any, Any]
# Takes the site's number, the centre and the following site.
Update = Callable[[int, Any, Any], Step]
# In place of the flags of a sector that needs none.
ALL_INSIDE = np.zeros((0, 0, 0), bool)

# Inside a half sweep, which guards its calls itself.
_bare_split_pair, _bare_pair_slices = bare(split_pair), bare(pair_slices)


class Chain:
    """A canonical state, in the direction of its next half sweep, with the environments to the right of its centre.

    `value` is the operator's mean in it. `means` are those of each environment's channels, for the preconditioner.
    """

    labels: BondLabels | None = None
    modulus = 0  # up to which the number of excitations is conserved, if it is
    sites: Any  # a list of arrays, or after a half sweep by blocks a `BlockState`
    envs: list[Any]  # arrays, or then `BlockEnvironment`s

    def __init__(
        self, terms: tuple[Terms, Terms], state: State, max_bond: int, labels: BondLabels | None = None
    ) -> None:
        """`state` need not be normalised, but must be canonical if it exceeds `max_bond`. `labels` keep a sector."""
        self.labels, state = labels, compress(state)[0] if labels else state
        self.is_mirrored = False
        self._both_terms = terms
        self.max_bond = max_bond
        self.mixer = math.sqrt(MIXER_WEIGHT / len(state))
        by_blocks = isinstance(state, BlockState)
        self.sites = state if by_blocks else list(state)
        self.envs = [BlockEnvironment(END, [{}]) if by_blocks else np.array([[[1.0]], [[0.0]]])] * (len(state) + 1)
        self.means = [np.zeros(channels) for channels in terms[0].channels]
        for means in self.means:
            means[0] = 1
        self.value = 0.0
        self._state: State | None = None
        self.half_sweep((self.block_steps or self).shift, by_blocks)

    @property
    def terms(self) -> Terms:
        """The terms for the next half sweep."""
        return self._both_terms[self.is_mirrored]

    @property
    def mirrored_terms(self) -> Terms:
        """Those for the one after."""
        return self._both_terms[not self.is_mirrored]

    @property
    def state(self) -> State:
        """The canonical state, with its sites in the model's order."""
        if self._state is None:
            self._state = canonical_mirror(self.sites)[0] if self.is_mirrored else self.sites
        return copy(self._state)

    @property
    def ordered_sites(self) -> State:
        """The same state with no copy made. It need not be canonical."""
        if isinstance(self.sites, BlockState):
            return mirrored(self.sites) if self.is_mirrored else self.sites
        return [site.T for site in reversed(self.sites)] if self.is_mirrored else list(self.sites)

    def release(self, vectors: Mapping[int, Array], cutoff: float = 0.0) -> State:
        """The canonical state, with some sites each projected on a vector. The chain can then sweep no more.

        It lets go of each site as it turns that round, so that a large state is never held twice.
        """
        if self.is_mirrored and isinstance(self.sites, list) and (vectors or cutoff or self._state is None):
            sites = list(projected(self.sites[::-1], vectors))
            self.sites, self.envs, self._state = [], [], None
            self._state = canonical_mirror((sites.pop() for _ in range(len(sites))), cutoff)[0]
        elif vectors or cutoff:
            self._state = compress(projected(self.state, vectors), cutoff)[0]
        self.sites, self.envs, self.is_mirrored = self.state, [], False
        return self.state

    def truncated(self, cutoff: float, max_bond: int) -> State:
        """The canonical state, less its fine detail. That is far cheaper than truncating `state`."""
        turned = canonical_mirror(self.sites, cutoff, max_bond)[0]
        return turned if self.is_mirrored else canonical_mirror(turned)[0]

    def weaken_mixer(self) -> None:
        """After a half sweep that the bond limit has cut."""
        self.mixer *= _MIXER_DECAY

    def overlap(self, other: "Chain") -> float:
        """The inner product of the two chains' states."""
        return (overlap if other.is_mirrored == self.is_mirrored else mirrored_overlap)(other.sites, self.sites)

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return bond_dimension(self.sites)

    @property
    def has_large_blocks(self) -> bool:
        """Whether a conserved number or parity makes it worth working by blocks."""
        return bool(self.modulus) and self.bond_dimension >= BLOCK_BOND

    @property
    def block_steps(self) -> BlockSteps | None:
        """For the next half sweep, if the chain is stored by blocks."""
        if not isinstance(self.sites, BlockState):
            return None
        return BlockSteps(self.terms, self.envs, self.means, self.sites.total, self.max_bond)

    def store(self, by_blocks: bool) -> None:
        """Hold the sites and the environments by blocks, or densely."""
        if not by_blocks:
            self.sites = list(self.sites) if isinstance(self.sites, BlockState) else self.sites
            for bond, env in enumerate(self.envs if self.modulus else ()):
                self.envs[bond] = env.dense() if isinstance(env, BlockEnvironment) else env
            return
        self.sites = BlockState.of(self.sites, self.modulus)
        shifts = channel_shifts(self.mirrored_terms.extend, self.terms.channels[::-1])[::-1]
        for bond, sectors in enumerate([END, *(site.right for site in self.sites.sites)]):
            if not isinstance(self.envs[bond], BlockEnvironment):
                self.envs[bond] = BlockEnvironment.of(self.envs[bond], sectors, shifts[bond], self.modulus)

    def half_sweep(self, update: Update, by_blocks: bool = False) -> None:
        """Update each pair of sites in turn, measure the operator, and turn round. `by_blocks` needs `store` first."""
        if by_blocks:
            self.sites = list(self.sites.sites)
        else:
            self.store(by_blocks=False)
        centre, last = self._pass(update), len(self.sites) - 1
        if by_blocks:
            centre, self.envs[last] = np.asarray(centre), self.envs[last].dense()
        self.sites[last], sign, whole = self.shift(last, centre, np.ones((1, 1, 1)))
        self.sites[last] *= sign
        self.value = float(whole[-1, 0, 0])
        for backwards in (self.sites, self.envs, self.means):
            backwards.reverse()
        if by_blocks:
            first, second, *rest = self.sites
            self.sites = BlockState([BlockSite.of(first, second.left, second.modulus), second, *rest])
        if self.labels:
            self.labels.turn_round()
        self.is_mirrored = not self.is_mirrored

    def two_sites(self, site: int, centre: Array, following: Array) -> tuple[Array, Array]:
        """For an update: the pair as slices, and flags for its entries that lie in the sector, or `ALL_INSIDE`."""
        if self.labels:
            return self.labels.two_sites(site, centre, following)
        return (pair_slices if centre.size > LARGE_ARRAY else _bare_pair_slices)(centre, following), ALL_INSIDE

    def split(self, site: int, slices: Array, cut: Cut, terms: tuple[Array, Array] | None = None) -> Step:
        """For an update: cut a normalised pair apart. `terms` replace the site's `extend` and `distant` ones."""
        extend, distant = terms or (self.terms.extend[site], self.terms.distant[site])
        rules = self.envs[site], extend, distant, self.means[site + 1], cut.cutoff, self.max_bond, cut.mixer
        if self.labels:
            passed, centre, env, discarded = self.labels.split(site, slices, *rules)
        else:
            split = split_pair if slices.size > LARGE_ARRAY else _bare_split_pair
            passed, centre, env, discarded = split(slices, self.sites[site].shape[1], *rules)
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

    def shift(self, site: int, centre: Array, following: Array) -> Step:
        """The update that only moves the centre."""
        terms, means = self.terms.extend[site], self.means[site + 1]
        if self.labels:
            return self.labels.shift(site, centre, following, self.envs[site], terms, means, self.max_bond)
        return shift_centre(centre, following, self.envs[site], terms, means, self.max_bond)
