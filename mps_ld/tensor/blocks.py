"""Block-sparse tensors, for a conserved number or parity (Singh, Pfeifer and Vidal, PRB 83, 115125).

Each bond state has a *charge*: the number of excitations on its own side of the chain, up to the modulus. The states
of one charge are a *sector*. Each channel of the operator shifts the charge by a definite amount.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from .kernels.blocks import COLUMNS, ROWS, START, Blocks
from .mps import State

# From this bond on, the zeros cost more than the bookkeeping of blocks.
BLOCK_BOND = 96

# By ascending charge, the bond states that have it.
Sectors = dict[int, Array]


def sectors_of(charges: Array) -> Sectors:
    """From the charge of each bond state."""
    return {charge: np.flatnonzero(charges == charge) for charge in np.unique(charges).tolist()}


def charges_before(site: Array, after: Array, modulus: int) -> Array:
    """Those of a right isometry's left bond, from those of its right one."""
    spins, states = np.divmod(abs(site.reshape(len(site), -1)).argmax(axis=1), site.shape[2])
    return np.asarray((spins + after[states]) % modulus)


def channel_shifts(extend: Sequence[Array], channels: Sequence[int]) -> list[Array]:
    """At each bond, what each channel adds to the charge on its left."""
    shifts = [np.zeros(count, np.int64) for count in channels]
    for terms, before, after in zip(extend, shifts, shifts[1:], strict=False):
        after[terms["right_channel"]] = before[terms["left_channel"]] + terms["spins_out"] - terms["spins_in"]
    return shifts


class BlockEnvironment:
    """An environment [channel, ket, bra]. The identity has a place in the table, and no entries."""

    def __init__(self, charges: Array, blocks: Sequence[Mapping[tuple[int, int], Array]]) -> None:
        """`blocks` are those of each channel after the identity, by the charges of ket and bra."""
        self.charges, self.sectors = charges, sectors_of(charges)
        number = {charge: place for place, charge in enumerate(self.sectors)}
        table, entries, start = np.zeros((1 + len(blocks), len(number), 6), np.int64), [np.zeros(0)], 0
        table[0] = [(place, 0, len(own), len(own), 0, len(own)) for place, own in enumerate(self.sectors.values())]
        for rows, channel in zip(table[1:], blocks, strict=True):
            for (ket, bra), block in channel.items():
                rows[number[ket]] = number[bra], start, *block.shape, 0, block.shape[1]
                entries.append(block.ravel())
                start += block.size
        self.blocks: Blocks = table, np.concatenate(entries)

    @classmethod
    def of(cls, env: Array, charges: Array, shifts: Array, modulus: int) -> BlockEnvironment:
        """From a dense one."""
        sectors = sectors_of(charges)

        def blocks(matrix: Array, shift: int) -> dict[tuple[int, int], Array]:
            pairs = ((ket, (ket + shift) % modulus) for ket in sectors)
            return {(ket, bra): matrix[np.ix_(sectors[ket], sectors[bra])] for ket, bra in pairs if bra in sectors}

        return cls(charges, list(map(blocks, env[1:], shifts[1:].tolist())))

    def dense(self) -> Array:
        """With its zeros."""
        (table, entries), states = self.blocks, list(self.sectors.values())
        env = np.zeros((len(table), len(self.charges), len(self.charges)))
        np.fill_diagonal(env[0], 1.0)
        for channel, ket in np.argwhere(table[1:, :, ROWS]).tolist():
            place = table[1 + channel, ket]
            block = entries[place[START] :][: place[ROWS] * place[COLUMNS]].reshape(place[ROWS], -1)
            env[1 + channel][np.ix_(states[ket], states[place[0]])] = block
        return env


class Fused(NamedTuple):
    """The pairs of a bond state and a spin that have one charge."""

    states: Array
    spins: Array
    pieces: list[tuple[int, int, int, int]]  # (spin, the number of the sector, its first pair, how many it has)


def fused(sectors: Sectors, d: int, modulus: int) -> dict[int, Fused]:
    """A bond and a site of `d` states as one bond, by charge."""
    parts: dict[int, list[tuple[int, int, Array]]] = {}
    for number, (charge, states) in enumerate(sectors.items()):
        for spin in range(d):
            parts.setdefault((charge + spin) % modulus, []).append((spin, number, states))
    result = {}
    for charge, own in sorted(parts.items()):
        pieces, first = [], 0
        for spin, number, states in own:
            pieces.append((spin, number, first, len(states)))
            first += len(states)
        spins = np.repeat([piece[0] for piece in pieces], [piece[3] for piece in pieces])
        result[charge] = Fused(np.concatenate([states for _, _, states in own]), spins, pieces)
    return result


class Layout:
    """A tensor [(left, spin), (spin, right)] as one matrix for each charge of its rows, all in one flat array."""

    def __init__(self, rows: dict[int, Fused], columns: dict[int, Fused], shape: tuple[int, int, int]) -> None:
        """`columns` are by the charge of the rows that they meet. `shape` counts both spins and the right sectors."""
        self.parts = {charge: (own, columns[charge]) for charge, own in rows.items() if charge in columns}
        table, self._starts, self.size = np.zeros((*shape, 6), np.int64), {}, 0
        for charge, (own, others) in self.parts.items():
            self._starts[charge], width = self.size, len(others.states)
            for first_spin, left, top, height in own.pieces:
                for second_spin, right, first, count in others.pieces:
                    table[first_spin, second_spin, right] = left, self.size + top * width, height, width, first, count
            self.size += len(own.states) * width
        self.table = table.reshape(-1, *table.shape[2:])

    def matrices(self, entries: Array) -> dict[int, Array]:
        """Views of a flat array."""
        return {
            charge: entries[self._starts[charge] :][: len(rows.states) * len(columns.states)].reshape(
                len(rows.states), -1
            )
            for charge, (rows, columns) in self.parts.items()
        }

    def places_in(self, shape: tuple[int, int, int, int]) -> Array:
        """Where each entry lies in dense slices [spin, spin, left, right]."""
        places = (
            np.ravel_multi_index((rows.spins[:, None], columns.spins, rows.states[:, None], columns.states), shape)
            for rows, columns in self.parts.values()
        )
        return np.concatenate(list(places), axis=None)


def overlap_and_element(bra: State, tensors: Sequence[Array], ket: State, modulus: int) -> tuple[float, float]:
    """⟨bra|ket⟩ and ⟨bra|operator|ket⟩. `tensors` keep their outer channels."""
    # By the channel, and the charges of bra and ket. It grows from the right, as the charges are read.
    last = tensors[-1].shape[1] - 1
    env, bra_charges, ket_charges = {(last, 0, 0): np.ones((1, 1))}, np.zeros(1, np.int64), np.zeros(1, np.int64)
    for bra_site, tensor, ket_site in zip(bra[::-1], tensors[::-1], ket[::-1], strict=True):
        (bras, bra_charges), (kets, ket_charges) = (
            _site_blocks(*each, modulus) for each in ((bra_site, bra_charges), (ket_site, ket_charges))
        )
        acted: dict[tuple[int, int, int, int], Array] = defaultdict(float)  # type: ignore[arg-type]
        for (channel, bra_charge, ket_charge), block in env.items():
            for column, (charge, ket_block) in kets[ket_charge].items():
                half, factors = block @ ket_block.T, tensor[:, channel, :, column]
                for onward, row in np.argwhere(factors).tolist():
                    acted[onward, row, bra_charge, charge] += factors[onward, row] * half
        env = defaultdict(float)  # type: ignore[arg-type]
        for (channel, row, bra_charge, ket_charge), half in acted.items():
            if row in bras[bra_charge]:
                charge, bra_block = bras[bra_charge][row]
                env[channel, charge, ket_charge] += bra_block @ half
    overlap, element = (
        sum(own.item() for key, own in env.items() if key[0] == each) for each in (len(tensors[0]) - 1, 0)
    )
    return overlap, element


def _site_blocks(site: Array, after: Array, modulus: int) -> tuple[dict[int, dict[int, tuple[int, Array]]], Array]:
    """By the charge on its right and by spin, the charge on its left and the block. Then the charges on its left."""
    lefts = sectors_of(before := charges_before(site, after, modulus))
    blocks: dict[int, dict[int, tuple[int, Array]]] = {}
    for charge, states in sectors_of(after).items():
        raised = ((spin, (charge + spin) % modulus) for spin in range(site.shape[1]))
        blocks[charge] = {
            spin: (own, site[:, spin][np.ix_(lefts[own], states)]) for spin, own in raised if own in lefts
        }
    return blocks, before
