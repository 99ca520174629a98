"""Translation of a state round a ring. It costs the fourth power of the bond, so it works by blocks where it can."""

import math
from collections.abc import Iterator

import numpy as np

from mpo_builders.tables import Array

from ..runtime.time_limit import require_time
from .blocks import BLOCK_BOND, Sectors, charges_before, sectors_of
from .kernels.factor import GRAM_NOISE, split, split_with_mixer
from .mps import UNLIMITED, State, bond_dimension, mirrored, overlap

# A sector may have this many times its share of the bond limit, since the shares shift along the chain.
_SECTOR_SLACK = 1.25

# A tensor [rows, open index, bond], by the charges of the first two. The bond has their difference.
_Blocks = dict[tuple[int, int], Array]


def translated(state: State, shift: int, cutoff: float, max_bond: int, modulus: int = 0) -> State:
    """A canonical state with its first `shift` sites moved to the end. `modulus` is that of a conserved number.

    Write the state as Σ_a head_a · tail_a. The index a must now be carried from the two ends of the
    chain to the seam. Each half is rebuilt from its end inwards, where all that remains of the state is
    orthonormal, so each truncation is the best one.
    """
    require_time()
    head, cut = [], np.ones((1, 1))
    for site in state[:shift]:
        matrix = (cut @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        basis, cut, _, _ = split(matrix, cutoff, 1, UNLIMITED)
        head.append(basis.T.reshape(-1, site.shape[1], len(basis)))
    # Modulo 1, all is one block.
    limits = max(cutoff, GRAM_NOISE), max_bond, modulus if modulus and bond_dimension(state) >= BLOCK_BOND else 1
    first, (weighted,) = _carry([cut], state[shift:], *limits)
    # The first half already holds the weights, so the second is joined to it by the bare head_a.
    second, (_, bare) = _carry([cut.T, np.eye(len(cut))], mirrored(head), *limits)
    first[-1] = first[-1] @ (weighted @ bare.T)
    return [*first, *mirrored(second)]


def overlap_with_translate(bra: State, ket: State, shift: int) -> float:
    """⟨bra|ket with its first `shift` sites moved to the end⟩: one overlap for each state of the bond that is cut."""
    return sum(overlap(bra, part) for part in parts_of_translate(ket, shift)) if shift else overlap(bra, ket)


def parts_of_translate(state: State, shift: int) -> Iterator[State]:
    """States of no larger bond, whose sum is that translate."""
    for place in range(len(state[shift])):
        first, last = state[shift][place : place + 1], np.ascontiguousarray(state[shift - 1][:, :, place : place + 1])
        yield [first, *state[shift + 1 :], *state[: shift - 1], last]


def _carry(starts: list[Array], sites: State, cutoff: float, max_bond: int, modulus: int) -> tuple[State, list[Array]]:
    """Left isometries for Σ_b start[a, b]·sites_b of the first start, and what then remains of each, [new, a]."""
    charges = [np.zeros(1, np.int64)]
    for site in reversed(sites):
        charges.append(charges_before(site, charges[-1], modulus))
    bonds = [sectors_of(each) for each in reversed(charges)]
    opens = [sectors_of(charges[-1][abs(start).argmax(axis=1)]) for start in starts]
    carried = [
        {(0, charge): start[rows][None, :, bonds[0][charge]] for charge, rows in sectors.items()}
        for start, sectors in zip(starts, opens, strict=True)
    ]
    rebuilt, new = [], {0: np.zeros(1, np.int64)}
    for site, before, after in zip(sites, bonds, bonds[1:], strict=False):
        d, size = site.shape[1], sum(map(len, new.values()))
        rows: dict[int, list[tuple[int, int]]] = {}  # by their charge: the old charges, each with its spin
        for charge, spin in ((charge, spin) for charge in new for spin in range(d)):
            rows.setdefault((charge + spin) % modulus, []).append((charge, spin))
        attached = [_attached(each, site, before, after, rows, new, modulus) for each in carried]
        bases = _bases(attached[0], cutoff, max_bond)
        carried = [
            {key: _projected(bases[key[0]], own) for key, own in each.items() if key[0] in bases} for each in attached
        ]
        old, new = new, sectors_of(np.repeat(list(bases), list(map(len, bases.values()))))
        isometry = np.zeros((size * d, sum(map(len, bases.values()))))
        for charge, basis in bases.items():
            places = np.concatenate([old[own] * d + spin for own, spin in rows[charge]])
            isometry[places, new[charge][0] : new[charge][-1] + 1] = basis.T
        rebuilt.append(isometry.reshape(size, d, -1))
    rests = [np.zeros((rebuilt[-1].shape[2], len(start))) for start in starts]
    for rest, blocks, sectors in zip(rests, carried, opens, strict=True):
        for (charge, open_charge), block in blocks.items():
            rest[np.ix_(new[charge], sectors[open_charge])] = block[:, :, 0]
    return rebuilt, rests


def _attached(
    carried: _Blocks,
    site: Array,
    before: Sectors,
    after: Sectors,
    rows: dict[int, list[tuple[int, int]]],
    old: Sectors,
    modulus: int,
) -> _Blocks:
    """A tensor times one site, whose spin joins the rows."""
    result, counts = {}, {open_charge: block.shape[1] for (_, open_charge), block in carried.items()}
    for charge, parts in rows.items():
        for open_charge, count in counts.items():
            if (onward := after.get((open_charge - charge) % modulus)) is None:
                continue
            joined, top = np.zeros((count * sum(len(old[own]) for own, _ in parts), len(onward))), 0
            for own, spin in parts:
                bottom = top + count * len(old[own])
                if (block := carried.get((own, open_charge))) is not None:
                    factor = site[before[(open_charge - own) % modulus], spin][:, onward]
                    np.matmul(block.reshape(-1, len(factor)), factor, out=joined[top:bottom])
                top = bottom
            result[charge, open_charge] = joined.reshape(-1, count, len(onward))
    return result


def _bases(blocks: _Blocks, cutoff: float, max_bond: int) -> dict[int, Array]:
    """For each charge, rows that span the blocks. It has a share of the cutoff and the bond limit by its size."""
    grams: dict[int, Array] = {}
    for (charge, _), block in blocks.items():
        matrix = block.reshape(len(block), -1)
        grams[charge] = grams.get(charge, 0.0) + matrix @ matrix.T
    weight, size, bases = sum(gram.trace() for gram in grams.values()), sum(map(len, grams.values())), {}
    for charge, gram in sorted(grams.items()):
        if (own := gram.trace()) >= (allowed := cutoff * weight * len(gram) / size):
            most = min(max_bond, math.ceil(_SECTOR_SLACK * max_bond * len(gram) / size))
            bases[charge] = split_with_mixer(np.zeros((len(gram), 1)), gram, allowed / (own or 1.0), 1, most)[0]
    return bases


def _projected(basis: Array, block: Array) -> Array:
    return (basis @ block.reshape(len(block), -1)).reshape(len(basis), *block.shape[1:])
