"""Sums, canonical forms and matrix elements of states that are stored by blocks."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from .block_mps import BlockSite, BlockState, opposite
from .blocks import Matrices, consecutive
from .kernels.factor import NOISE, split_to_move, split_with_mixer

# The sectors are first factorised one by one, and together lose no more than this share of the cutoff in that.
_SECTORS_SHARE = 0.25
_NO_MIXER = np.zeros((0, 0))


class Truncation(NamedTuple):
    """The states that a bond keeps."""

    bases: Matrices  # orthonormal rows
    discarded: float  # as a share of the weight
    is_capped: bool


def leading_states(matrices: Matrices, grams: Matrices, cutoff: float, least: int, most: int) -> Truncation:
    """Of the density matrix matrix·matrixᵀ + gram of each charge, less those of least weight in any sector."""
    if not matrices and len(grams) == 1:  # With nothing to merge, the kernel truncates by itself.
        ((charge, gram),) = grams.items()
        basis, _, _, discarded = split_with_mixer(np.zeros((len(gram), 1)), gram.copy(), cutoff, least, most)
        return Truncation({charge: basis}, discarded, discarded > cutoff)
    sizes = {charge: float(np.vdot(own, own)) for charge, own in matrices.items()}
    sizes |= {charge: sizes.get(charge, 0.0) + float(own.trace()) for charge, own in grams.items()}
    whole, lost, bases, weights = sum(sizes.values()), 0.0, {}, []
    for charge, size in sorted(sizes.items()):
        if size > NOISE * whole:
            gram, allowed = grams.get(charge, _NO_MIXER), _SECTORS_SHARE * cutoff * whole / (size * len(sizes))
            matrix = matrices[charge] if charge in matrices else np.zeros((len(gram), 1))
            basis, rest, norm, discarded = split_with_mixer(matrix, gram.copy(), allowed, least, len(matrix))
            weights.append(
                norm**2 * np.sum(rest**2, axis=1) + (np.sum(basis @ gram * basis, axis=1) if len(gram) else 0)
            )
            bases[charge], lost = basis, lost + discarded * size
    if not bases:
        return Truncation({}, 0.0, False)
    shares = np.concatenate(weights) / whole
    order = np.argsort(shares, kind="stable")
    needed = int(np.count_nonzero(lost / whole + np.cumsum(shares[order]) > cutoff))
    is_kept = np.zeros(len(shares), bool)
    is_kept[order[-min(max(needed, least), most) :]] = True
    flags = {charge: is_kept[states] for charge, states in consecutive(bases).items()}
    kept = {charge: bases[charge][own] for charge, own in flags.items() if own.any()}
    return Truncation(kept, lost / whole + float(shares[~is_kept].sum()), needed > most)


def spanning_states(matrices: Matrices, cutoff: float, max_bond: int) -> Matrices:
    """The same for moving a centre. With nothing to drop a plain QR does."""
    if cutoff or sum(min(own.shape) for own in matrices.values()) > max_bond:
        return leading_states(matrices, {}, cutoff, 1, max_bond).bases
    return {charge: split_to_move(own, 0.0, max_bond)[0] for charge, own in matrices.items() if np.vdot(own, own)}


def left_isometries(
    sites: Sequence[BlockSite], total: int, cutoff: float, max_bond: int
) -> tuple[list[BlockSite], Matrices, float]:
    """For the first sites of a state: the isometries mirrored, the matrix to carry on, and the log of its norm."""
    turned: list[BlockSite] = []
    carried, log_norm = {total: np.ones((1, 1))}, 0.0
    for site in sites:
        centre = site.after(carried)
        matrices = {charge: centre.into_right(charge) for charge in centre.right}
        bases = spanning_states(matrices, cutoff, max_bond)
        carried = {charge: basis @ matrices[charge] for charge, basis in bases.items()}
        if not (norm := math.hypot(*map(np.linalg.norm, carried.values()))):
            return [], {}, -math.inf
        carried, log_norm = {charge: own / norm for charge, own in carried.items()}, log_norm + math.log(norm)
        bases, before = (opposite(each, total, site.modulus) for each in (bases, centre.left))
        turned.append(BlockSite.of_matrices(bases, before, site.d, site.modulus))
    return turned[::-1], carried, log_norm


def direct_sum(states: Sequence[BlockState], weights: Sequence[float]) -> BlockState:
    """The weighted sum, with their bonds side by side."""
    total, sites = states[0].total, list(map(_side_by_side, zip(*(state.sites for state in states), strict=True)))
    sites[0] = sites[0].after({total: np.array([weights], float)})
    sites[-1] = sites[-1].mirrored(total).after({total: np.ones((1, len(states)))}).mirrored(total)
    return BlockState(sites)


def _side_by_side(sites: Sequence[BlockSite]) -> BlockSite:
    d, modulus = sites[0].d, sites[0].modulus
    (left, tops), (right, firsts) = _joined([each.left for each in sites]), _joined([each.right for each in sites])
    blocks = {}
    for charge, spin in ((charge, spin) for charge in right for spin in range(d)):
        if (own := (charge + spin) % modulus) in left:
            blocks[charge, spin] = block = np.zeros((len(left[own]), len(right[charge])))
            for site, top, first in zip(sites, tops[own], firsts[charge], strict=False):
                if (part := site.blocks.get((charge, spin))) is not None:
                    block[top : top + part.shape[0], first : first + part.shape[1]] = part
    return BlockSite(left, right, d, modulus, blocks)


def _joined(bonds: Sequence[Matrices]) -> tuple[Matrices, Matrices]:
    """The sectors of several bonds as one, and where each bond's states begin in each."""
    charges = sorted(set().union(*bonds))
    starts = {charge: np.cumsum([0, *(len(bond.get(charge, ())) for bond in bonds)]) for charge in charges}
    return consecutive({charge: np.empty(own[-1]) for charge, own in starts.items()}), starts


def parts_of_translate(state: BlockState, shift: int) -> Iterator[BlockState]:
    """As in translate.py."""
    (*head, last), (first, *tail), total = state.sites[:shift], state.sites[shift:], state.total
    for charge, states in first.left.items():
        for row in np.eye(len(states))[:, None]:
            ending = last.mirrored(total).after(opposite({charge: row}, total, state.modulus)).mirrored(total)
            moved = (site.raised(total - charge) for site in (first.after({charge: row}), *tail))
            yield BlockState([*moved, *(site.raised(-charge) for site in (*head, ending))])


def overlap_and_element(bra: BlockState, tensors: Sequence[Array], ket: BlockState) -> tuple[float, float]:
    """⟨bra|ket⟩ and ⟨bra|operator|ket⟩. `tensors` keep their outer channels."""
    # By the channel, and the charges of bra and ket. It grows from the right.
    env, modulus = {(tensors[-1].shape[1] - 1, 0, 0): np.ones((1, 1))}, bra.modulus
    for bra_site, tensor, ket_site in zip(bra.sites[::-1], tensors[::-1], ket.sites[::-1], strict=True):
        acted: dict[tuple[int, int, int, int], Array] = defaultdict(float)  # type: ignore[arg-type]
        for (channel, bra_charge, ket_charge), block in env.items():
            for column in range(ket_site.d):
                factors = tensor[:, channel, :, column]
                if (ket_charge, column) in ket_site.blocks and factors.any():
                    half, charge = block @ ket_site.blocks[ket_charge, column].T, (ket_charge + column) % modulus
                    for onward, row in np.argwhere(factors).tolist():
                        acted[onward, row, bra_charge, charge] += factors[onward, row] * half
        env = defaultdict(float)  # type: ignore[arg-type]
        for (channel, row, bra_charge, ket_charge), half in acted.items():
            if (bra_charge, row) in bra_site.blocks:
                env[channel, (bra_charge + row) % modulus, ket_charge] += bra_site.blocks[bra_charge, row] @ half
    overlap, element = (
        sum(own.item() for key, own in env.items() if key[0] == each) for each in (len(tensors[0]) - 1, 0)
    )
    return overlap, element
