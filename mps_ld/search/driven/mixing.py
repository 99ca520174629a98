"""Two-sided Rayleigh–Ritz between the winner and each state close to it: a rival, or its own image under a symmetry.

Sweeps cannot move weight between two such states. The sum with an image is known, and starts a further run. Any other
mixture is not made: what it would gain counts as error, and a rival with a visible weight in it is a tie.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...algorithms.result import Stop
from ...algorithms.subspace import TwoLevels, TwoSidedElements
from ...algorithms.truncation import ROUGH_CUTOFF
from ...algorithms.two_sided.dmrg import TwoSidedDMRG
from ...tensor.elements import whole_tensors
from ...tensor.mps import direct_sum, positive
from ...tensor.pair import Pair, fidelity
from ..race import MIXING_ERRORS
from .racer import TwoSidedRacer, are_alike

# If the fidelity of two pairs is this near 1, their difference is only their errors.
_SAME_STATE = 3e-3
# Two levels that mix with less weight than this leave the observables alone.
_INVISIBLE = 1e-6


class Mixing(NamedTuple):
    """What Rayleigh–Ritz with another state would do to the winner."""

    other: Pair
    gain: float  # in ψ
    is_tie: bool = False  # whether it would change the observables


def with_omitted_mixings(
    racer: TwoSidedRacer, best: TwoSidedDMRG, *rivals: TwoSidedDMRG
) -> tuple[TwoSidedDMRG, list[Mixing]]:
    """The winner, summed with an image if that gains much, and the mixings that it still lacks."""
    if math.isinf(best.error):  # Its vectors may have no overlap, and nothing could add to that error.
        return best, []
    omitted = list(_with_images(best))
    if best.stop is Stop.FINISHED and (images := [each.other for each in omitted if each.gain > best.tolerance / 2]):
        best = _summed(racer, best, images[0])
        omitted = list(_with_images(best))
    return best, [*omitted, *_with_rivals(best, rivals)]


def _with_rivals(best: TwoSidedDMRG, rivals: Sequence[TwoSidedDMRG]) -> Iterator[Mixing]:
    """The mixing with each rival that is not an image. The observables are averaged over those anyway."""
    pair = best.pair.compressed(0.0)
    for rival in rivals:
        is_image = any(are_alike(pair.image(each, ROUGH_CUTOFF), rival.pair) for each in best.problem.group.others)
        if not is_image and (coupling := _coupling(best, rival.pair)):
            angle, gain, gap = TwoLevels.of(coupling.depth, coupling.size)
            yield Mixing(rival.pair, gain, angle**2 > _INVISIBLE or gap < MIXING_ERRORS * (best.error + rival.error))


def _with_images(best: TwoSidedDMRG) -> Iterator[Mixing]:
    """An image has the same value, and an equal share in the positive vector."""
    pair, group, states = best.pair.compressed(0.0), best.problem.group, best.problem.tables.states
    # A shift round a ring counts twice, since it goes both ways.
    for symmetry, count in [(each, 1) for each in group.others] + [(group.shift(states), 2)] * bool(group.cell):
        if coupling := _coupling(best, image := pair.image(symmetry, best.cutoff / 10)):
            yield Mixing(image, count * coupling.size / (1 + math.sqrt(abs(coupling.fidelity))))


def _summed(racer: TwoSidedRacer, best: TwoSidedDMRG, image: Pair) -> TwoSidedDMRG:
    """The run from the winner's sum with an image, in the gauge half way between theirs, if that succeeds."""
    gauge = np.sqrt(best.pair.gauge * image.gauge)
    terms = (each.regauged(gauge).compressed(0.0)[:2] for each in (best.pair, image))
    right, left = (direct_sum(list(map(positive, side)), [1, 1]) for side in zip(*terms, strict=True))
    (run,) = racer.race([Pair(right, left, gauge).compressed(best.cutoff / 10)])
    return run if run.stop is Stop.FINISHED and run.psi > best.psi - best.error - run.error else best


class _Coupling(NamedTuple):
    """The operator between the winner and another pair, counted from the winner's value."""

    size: float  # the geometric mean of the two elements off the diagonal
    depth: float  # how far the other's value lies below
    fidelity: float


def _coupling(best: TwoSidedDMRG, other: Pair) -> _Coupling | None:
    if abs((shared := fidelity(best.pair, other)) - 1) < _SAME_STATE:
        return None
    overlaps, elements = TwoSidedElements.between(best.pair, whole_tensors(best.problem.swept), other)
    if not np.isfinite(elements).all():
        return None
    (_, forth), (back, level) = elements - best.psi * overlaps
    return _Coupling(math.sqrt(abs(forth * back)), max(-level, 0.0), shared)
