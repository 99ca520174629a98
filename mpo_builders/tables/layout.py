"""How patches lie along the chain. Sites with the same surroundings share one computation."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .rules import Array, Patch, Tables, memoised


class Surroundings(NamedTuple):
    """The patches that reach a site or pass over it, with all sites renumbered 0, 1, 2, … in order."""

    site: int
    patches: tuple[Patch, ...]

    def crossing(self, bond: int) -> list[Patch]:
        """The patches with sites on both sides of the bond to the left of site number `bond`."""
        return [patch for patch in self.patches if min(patch.sites) < bond <= max(patch.sites)]

    def remembered(self, bond: int) -> list[int]:
        """The sites to the left of the bond that a crossing patch touches."""
        return sorted({site for patch in self.crossing(bond) for site in patch.sites if site < bond})


class Layout(NamedTuple):
    """The distinct surroundings, and which of them each site has."""

    distinct: list[Surroundings]
    of_site: list[int]


def lay_out(L: int, patches: Iterable[Patch]) -> Layout:
    """Sort the sites into classes by their surroundings."""
    covering: list[list[Patch]] = [[] for _ in range(L)]
    for patch in patches:
        for site in range(min(patch.sites), max(patch.sites) + 1):
            covering[site].append(patch)
    classes: dict[tuple[int, tuple[tuple[tuple[int, ...], int], ...]], int] = {}
    of_site = []
    for site, nearby in enumerate(covering):
        involved = sorted({site}.union(*[patch.sites for patch in nearby]))
        number = involved.index
        key = (number(site), tuple([(tuple(map(number, sites)), rule) for sites, rule in nearby]))
        of_site.append(classes.setdefault(key, len(classes)))
    return Layout([Surroundings(site, tuple(Patch(*patch) for patch in near)) for site, near in classes], of_site)


@memoised
def layout_of(tables: Tables) -> Layout:
    """The layout of a model's patches."""
    return lay_out(tables.L, tables.patches)


class Step(NamedTuple):
    """One site of an automaton that adds up a function of the configuration."""

    following: NDArray[np.int64]  # [memory, state]: the memory after this site
    gain: Array  # [memory, state]: the terms that end on this site
    memories: int  # how many values `following` can take


def summing_step(around: Surroundings, states: int, values: Sequence[Array]) -> Step:
    """The step that sums `values[rule]`, each indexed by the joint state of its patch's sites."""
    known = [*around.remembered(around.site), around.site]
    state_of = dict(zip(known, np.indices((states,) * len(known)).reshape(len(known), -1, states), strict=True))

    def joint(sites: Sequence[int]) -> NDArray[np.int64]:
        total = np.zeros_like(state_of[around.site])
        for site in sites:
            total = total * states + state_of[site]
        return np.asarray(total)

    gain = np.zeros(state_of[around.site].shape)
    for patch in around.patches:
        if max(patch.sites) == around.site:
            gain += values[patch.rule].ravel()[joint(patch.sites)]
    kept = around.remembered(around.site + 1)
    return Step(joint(kept), gain, states ** len(kept))
