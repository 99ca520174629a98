"""The symmetries of a model, read from its tables."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..sectors import Sector
from .rules import Array, Tables, memoised

LARGEST_CELL = 12


@memoised
def is_mirror_symmetric(tables: Tables) -> bool:
    """Whether reversing the order of the sites leaves the model unchanged."""
    return tables.L > 1 and _is_symmetry(tables, range(tables.L - 1, -1, -1))


@memoised
def unit_cell(tables: Tables) -> int:
    """The shortest shift round a ring that leaves the model unchanged; 0 if there is none."""
    L = tables.L
    shifts = [shift for shift in range(1, min(L // 2, LARGEST_CELL) + 1) if L % shift == 0 and L > 2]
    return next((shift for shift in shifts if _is_symmetry(tables, ((np.arange(L) + shift) % L).tolist())), 0)


@memoised
def _site_sets(tables: Tables) -> set[frozenset[int]]:
    return {frozenset(patch.sites) for patch in tables.patches}


def _is_symmetry(tables: Tables, image: Sequence[int]) -> bool:
    # The last site's patches rule out most candidates quickly.
    ends = [patch.sites for patch in tables.patches if tables.L - 1 in patch.sites]
    present_sites = _site_sets(tables)
    if any(frozenset(image[site] for site in sites) not in present_sites for sites in ends):
        return False
    contents: dict[tuple[Any, ...], int] = {}
    numbers: dict[tuple[int, tuple[int, ...]], int] = {}

    def canonical(sites: tuple[int, ...], number: int) -> tuple[tuple[int, ...], int]:
        """The patch with its sites in order, and a number for its rule in that order."""
        ordered = tuple(sorted(sites))
        key = (number, tuple(map(sites.index, ordered)))
        if key not in numbers:
            rule, order = tables.rules[number], key[1]
            shape, changed = (tables.states,) * len(sites), rule.changed
            after = [1 + axis for axis in order if axis < changed]
            layers = rule.layers.reshape(len(rule.layers), *shape[:changed], *shape)
            content = (
                tuple(axis < changed for axis in order),
                rule.weights.tobytes(),
                layers.transpose(0, *after, *(1 + changed + axis for axis in order)).tobytes(),
                rule.integrand.reshape(shape).transpose(order).tobytes(),
            )
            numbers[key] = contents.setdefault(content, len(contents))
        return ordered, numbers[key]

    present = Counter(canonical(*patch) for patch in tables.patches)
    for sites, number in tables.patches:
        mapped = canonical(tuple(map(image.__getitem__, sites)), number)
        if present[mapped] == 0:
            return False
        present[mapped] -= 1
    return True


def spectators(tables: Tables, s: float, h: float) -> dict[int, Array]:
    """The sites that factor out of the leading vector, each with its one-site state.

    A site that constrains no other, such as the last of an East chain, has a conserved local operator.
    Its other eigenstates can lie closer to ψ than rounding, so no iteration would tell them apart.
    """
    if type(tables.sector) is not Sector:
        return {}
    found = {}
    for site, numbers in _unread_sites(tables).items():
        blocks = []
        for rule in (tables.rules[number] for number in numbers):
            if rule.changed:
                blocks += list((rule.hopping(s) - np.eye(tables.states)[:, :, None] * rule.cost(h)).transpose(2, 0, 1))
            else:
                blocks.append(np.diag(-h * rule.integrand[0]))
        vector = abs(np.linalg.eigh(sum(blocks))[1][:, -1])
        images = [block @ vector for block in blocks]
        if vector.min() > 0 and all(
            abs(image - (image @ vector) * vector).max() <= 1e-15 * abs(block).max()
            for image, block in zip(images, blocks, strict=True)
        ):
            found[site] = vector
    return found


@memoised
def _unread_sites(tables: Tables) -> dict[int, list[int]]:
    """The constrained sites that no other site's patch touches, each with the rules of its own patches."""
    own: dict[int, list[int]] = {}
    shared: set[int] = set()
    constrained: set[int] = set()
    for sites, number in tables.patches:
        if tables.rules[number].changed == 1 or len(sites) == 1:
            own.setdefault(sites[0], []).append(number)
            shared.update(sites[1:])
            constrained.update(sites[: len(sites) > 1])
        else:
            shared.update(sites)
    return {site: own[site] for site in sorted(constrained - shared)}
