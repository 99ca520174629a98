"""From tables to a matrix product operator with the least bond dimension.

The operator is expanded in strings of one-site operators. At each bond, the strings that cross it
form a matrix [prefix, suffix], whose independent rows become the channels. Channel 0 means "nothing
yet" and the last channel "finished". Elimination, unlike an SVD, keeps exact zeros, so each channel
changes a conserved quantity by a definite amount. The solver's sectors rest on that.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import checks
from ..statement import Model
from ..tables import Array, Patch, Rule, Tables, tables_of
from ..tables.balance import require_balance
from ..tables.layout import Surroundings, layout_of
from .eliminate import CANCELLATION, independent_rows

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator

# A sweep joins the tensors of two sites in up to (channels·states²)² terms, whose values may take this many bytes.
LARGEST_PAIR_TABLE = 2**28
LEAST_CHANNEL_LIMIT = 64

# (site, letter) pairs in order of site. The letter row·d + column stands for |row⟩⟨column|, except
# that letter 0 is the identity and is left out.
String = tuple[tuple[int, int], ...]
Expansion = list[tuple[list[int], float]]


class Operator(NamedTuple):
    """An MPO as its distinct tensors [left, right, row, column], and which of them each site has.

    The chain starts in the first channel and ends in the last.
    """

    distinct: list[Array]
    of_site: list[int]

    @property
    def tensors(self) -> list[Array]:
        """One tensor a site, with bonds of size 1 at the two ends."""
        tensors = [self.distinct[kind] for kind in self.of_site]
        tensors[0] = tensors[0][:1]
        tensors[-1] = tensors[-1][:, -1:]
        return tensors


def tilted_mpo(model: Model, s: float, h: float = 0.0, *, symmetrised: bool = True) -> MatrixProductOperator:
    """The symmetrised tilted generator as a quimb MPO, on all configurations and with no sector penalty.

    ψ is its largest eigenvalue within the model's sector. With `symmetrised=False` it is the tilted generator itself,
    whose entry [C', C] is the tilted rate of C → C'. That needs no detailed balance.
    """
    s, h = checks.fields(s, h)
    tensors = [tensor.copy() for tensor in tilted_operator(tables_of(model), s, h, symmetrised).tensors]
    from quimb.tensor import MatrixProductOperator

    # quimb takes a chain whose ends keep their outer bond for a ring.
    tensors[-1] = tensors[-1][:, 0]
    tensors[0] = tensors[0][0]
    return MatrixProductOperator(tensors, shape="lrud")


def tilted_operator(tables: Tables, s: float, h: float, symmetrised: bool = True) -> Operator:
    """The tilted generator."""
    tables.require_field(s)
    if tables.is_complexity:
        raise ValueError(
            "The complexity weighs each jump by the whole chain's escape rate, so it has no local operator. "
            'Use method="exact" or clone.'
        )
    if symmetrised:
        require_balance(tables, s, "Give symmetrised=False.")
    expansions = [_expand(rule, tables.states, s, h, symmetrised) for rule in tables.rules]
    layout = layout_of(tables)
    return Operator([_site_tensor(around, expansions, tables.states) for around in layout.distinct], layout.of_site)


def _add(first: float, second: float) -> float:
    total = first + second
    return total if abs(total) > CANCELLATION * (abs(first) + abs(second)) else 0.0


def _expand(rule: Rule, d: int, s: float, h: float, symmetrised: bool) -> Expansion:
    """The rule's operator as (one letter a site, coefficient) pairs."""
    block = rule.hopping(s) if symmetrised else rule.tilted(s)
    diagonal = np.arange(len(block))
    block[diagonal, diagonal] -= rule.cost(h)
    changed, read = rule.changed, round(np.log(block.shape[2]) / np.log(d))
    rows_beside_columns = [axis for site in range(changed) for axis in (site, changed + site)]
    block = block.reshape((d,) * 2 * changed + (-1,)).transpose(*rows_beside_columns, 2 * changed)
    block = block.reshape((d * d,) * changed + (d,) * read).copy()
    for axis in range(changed + read):
        # |0⟩⟨0| is the identity less the other projectors.
        view = block.swapaxes(0, axis)
        projectors = view[d + 1 :: d + 1] if axis < changed else view[1:]
        size = abs(projectors) + abs(view[:1])
        projectors -= view[:1]
        projectors[abs(projectors) <= CANCELLATION * size] = 0
    letters = np.argwhere(block) * np.array([1] * changed + [d + 1] * read)
    return list(zip(letters.tolist(), block[block != 0].tolist(), strict=True))


def _strings(patches: Iterable[Patch], expansions: list[Expansion], site: int) -> dict[String, float]:
    """The patches' strings. A constant counts on the last site of its patch, if that is `site`."""
    strings: dict[String, float] = {}
    for sites, rule in patches:
        for letters, coefficient in expansions[rule]:
            string = tuple(sorted([pair for pair in zip(sites, letters, strict=True) if pair[1]]))
            if string or max(sites) == site:
                strings[string] = _add(strings.get(string, 0.0), coefficient)
    return strings


def _channels(strings: dict[String, float], bond: int, most: int) -> tuple[list[String], dict[String, Array]]:
    """The independent prefixes left of site `bond`, and every prefix as a combination of those."""
    crossing = {}
    for string, value in strings.items():
        if string and value and string[0][0] < bond <= string[-1][0]:
            cut = sum(site < bond for site, _ in string)
            crossing[string[:cut], string[cut:]] = value
    prefixes, suffixes = (sorted({pair[side] for pair in crossing}, reverse=True) for side in (0, 1))
    row_of, column_of = ({part: place for place, part in enumerate(parts)} for parts in (prefixes, suffixes))
    entries = sorted(
        (row_of[row] * len(suffixes) + column_of[column], value) for (row, column), value in crossing.items()
    )
    places, values = np.array([place for place, _ in entries], int), np.array([value for _, value in entries])
    pivots, combinations = independent_rows(places, values, (len(prefixes), len(suffixes)), most - 1)
    if len(pivots) + 2 > most:
        raise ValueError(
            f"This model's MPO needs more than {most} channels, too many for DMRG to hold. "
            'Use clone, or method="exact" if it is small.'
        )
    return [prefixes[row] for row in pivots], dict(zip(prefixes, combinations, strict=True))


def _site_tensor(around: Surroundings, expansions: list[Expansion], d: int) -> Array:
    site = around.site
    strings = _strings(around.patches, expansions, site)
    most = max(LEAST_CHANNEL_LIMIT, math.isqrt(LARGEST_PAIR_TABLE // 8) // d**2)
    left, _ = _channels(strings, site, most)
    right, combinations = _channels(strings, site + 1, most)
    tensor = np.zeros((len(left) + 2, len(right) + 2, d * d))
    for channel, prefix in enumerate([(), *left]):
        for letter in range(d * d):
            extended = (*prefix, (site, letter)) if letter else prefix
            if letter or not prefix:
                tensor[channel, -1, letter] = strings.get(extended, 0.0)
            if extended in combinations:
                tensor[channel, 1:-1, letter] = combinations[extended]
    tensor[0, 0, 0] = tensor[-1, -1, 0] = 1
    tensor[:, :, d + 1 :: d + 1] += tensor[:, :, :1]
    return tensor.reshape(len(left) + 2, len(right) + 2, d, d)
