"""The symmetries of a model, read from its tables."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .sectors import Sector
from .tables import Array, Tables, memoised


@memoised
def is_mirror_symmetric(tables: Tables) -> bool:
    """Whether reversing the order of the sites leaves the model unchanged."""
    return tables.L > 1 and _is_symmetry(tables, lambda site: tables.L - 1 - site)


@memoised
def is_translation_invariant(tables: Tables) -> bool:
    """Whether moving every site one step round a ring leaves the model unchanged."""
    return tables.L > 2 and _is_symmetry(tables, lambda site: (site + 1) % tables.L)


def _is_symmetry(tables: Tables, image: Callable[[int], int]) -> bool:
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
        mapped = canonical(tuple(map(image, sites)), number)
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
