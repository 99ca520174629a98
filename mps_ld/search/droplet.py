"""A state that sits on one part of a ring, and hops so slowly that sweeps leave it there.

The leading state is its sum over all positions, P·droplet, which needs about the square of its bond. But W commutes
with the projector P, so ψ = ⟨sum|W|droplet⟩ / ⟨sum|droplet⟩, and there a rough sum will do. That exceeds the droplet's
own value by the gain from *hopping*: tunnelling of the whole droplet to other positions.
"""

import math
from dataclasses import replace

from ..algorithms.result import Stop
from ..tensor.mps import State, matrix_element, overlap
from .racer import FinishedRun, Racer
from .symmetrise import precision_of, symmetrised
from .zero_momentum import LOCALISED, unevenness_of

# A gain from hopping under this share of the tolerance is not added to ψ.
# No error is put lower, since two rough sums can agree by chance.
_UNSEEN_HOPPING = 0.25
# For a larger gain, the droplet is solved to this share of the tolerance.
_DROPLET_SHARE = 0.4
# The gain is then found from two sums whose cutoffs differ by this factor.
_COARSER = 30.0
# The finer one's error is up to this share of the difference between their values.
_STILL_TO_CHANGE = 0.7
# A sum over L positions overlaps each by about 1/√L or more. With under this share of that, the bond limit has cut it.
_LEAST_OVERLAP = 0.1


def is_droplet(found: FinishedRun) -> bool:
    """Whether a finished run's state sits on one part of a ring."""
    cell = found.problem.group.cell
    return bool(cell) and found.stop is Stop.FINISHED and unevenness_of(found.chain.sites, cell) > LOCALISED


def summed_droplet(racer: Racer, droplet: FinishedRun) -> FinishedRun | None:
    """The droplet's sum over all positions, only as precise as the observables are. None if ψ needs a precise sum."""
    problem, tolerance, scale = racer.problem, droplet.tolerance, racer.problem.scale
    # The run's own cutoff can be loose, if its bonds were so small that it had nothing to cut.
    needed = min(droplet.cutoff, scale.cutoff_for(tolerance))
    # All bonds together may discard the square of the observables' precision.
    cutoff = max(needed, scale.short_chain_margin * precision_of(problem) ** 2 / scale.L)
    rough = _rough_sum(droplet, cutoff)
    psi, error = droplet.psi, droplet.error_parts
    if not is_held_by(rough, droplet):
        return None
    if summed_value(rough, droplet) - psi > _UNSEEN_HOPPING * tolerance + droplet.run.rounding:
        precise = racer.tightened(_DROPLET_SHARE).refined(droplet.chain.state)
        coarse = _rough_sum(droplet, _COARSER * cutoff)
        if not is_held_by(coarse, precise):
            return None
        psi = summed_value(rough, precise)
        error = precise.error_parts.plus(mixing=_STILL_TO_CHANGE * abs(psi - summed_value(coarse, precise)))
        if error.total > tolerance:
            return None
    run, error = racer.start(rough), error.at_least(mixing=_UNSEEN_HOPPING * tolerance)
    # The rough sum's own value is a lower bound on ψ, which the estimate must not contradict.
    return None if run.psi > psi + error.total else replace(droplet, run=run, psi=psi, error_parts=error)


def _rough_sum(droplet: FinishedRun, cutoff: float) -> State:
    state = droplet.chain.truncated(cutoff, droplet.problem.max_bond)
    return symmetrised(droplet.problem, state, cutoff) or state


def is_held_by(rough: State, droplet: FinishedRun) -> bool:
    """Whether a sum still has the droplet as one of its terms, which `summed_value` needs."""
    return abs(overlap(rough, droplet.chain.state)) > _LEAST_OVERLAP / math.sqrt(len(rough))


def summed_value(rough: State, droplet: FinishedRun) -> float:
    """ψ of the precise sum, with all hops, however long."""
    state = droplet.chain.state
    return matrix_element(rough, droplet.problem.swept.tensors, state) / overlap(rough, state)
