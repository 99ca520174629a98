"""Sites that factor out of the leading vector."""

import numpy as np

from ..sectors import Sector
from .rules import Array, Tables, memoised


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
