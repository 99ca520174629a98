"""Joining the states that sweeps keep apart: images under the symmetries, and the runs that end close together.

On a ring, a state can also be a *droplet* (droplet.py), or have a *seam* (seam.py).
"""

from dataclasses import replace
from typing import NamedTuple

from ..algorithms.eigensolve import DMRG
from ..algorithms.result import Stop, first_limit
from ..algorithms.subspace import TwoLevels, two_state_ritz
from ..problem.finite import Problem
from ..tensor.mps import State, compress, direct_sum, matrix_element, overlap, projected
from .conclude import unconverged_error
from .droplet import is_droplet, is_held_by, summed_droplet, summed_value
from .race import MIXING_ERRORS
from .racer import FinishedRun, Racer
from .seam import error_by_shift
from .symmetrise import look_alike, symmetrised

# How often a ring with a seam may be swept on with a lower cutoff.
_MOST_SEAM_TRIES = 8
# Forming a sum may lose this share of the tolerance.
_SUM_LOSS = 1 / 100
# The sum over images can do no better than its terms, so it need not resolve less than this share of their error.
_ERROR_SHARE = 1e-3
# The squared overlap past which the difference of two states is only their errors.
_TOO_ALIKE = 0.999


class BestSum(NamedTuple):
    """The upper Ritz vector of two states."""

    states: list[State]
    levels: TwoLevels
    weights: list[float]

    def state(self, problem: Problem, tolerance: float) -> State:
        """The sum itself."""
        return compress(direct_sum(self.states, self.weights), problem.scale.cutoff_for(_SUM_LOSS * tolerance))[0]


def best_sum(problem: Problem, first: State, first_value: float, second: State, second_value: float) -> BestSum | None:
    """For two unit states and their values. None if they are nearly one state."""
    if (shared := overlap(first, second)) ** 2 > _TOO_ALIKE:
        return None
    # The element of W less the first value.
    coupling = matrix_element(first, problem.swept.tensors, second) - shared * first_value
    return BestSum([first, second], *two_state_ritz(shared, first_value - second_value, coupling))


def mix(racer: Racer, best: FinishedRun, other: FinishedRun) -> tuple[FinishedRun, bool]:
    """The swept Ritz vector of two symmetric states, or `best` if that is worse; and whether the two tie."""
    problem = racer.problem
    # A nearly frozen spectator drifts freely in the sweeps, and would make one state look like two.
    first, second = (compress(projected(each.chain.state, problem.spectators))[0] for each in (best, other))
    both = best_sum(problem, first, best.psi, second, other.psi)
    if Stop.MAX_SWEEPS in (best.stop, other.stop) or both is None:
        return max(best, other, key=lambda each: each.psi), False
    is_tie = both.levels.gap < MIXING_ERRORS * (best.error + other.error) and not look_alike(problem, first, second)
    mixed = with_symmetry(racer, racer.refined(both.state(problem, best.tolerance)))
    return mixed if mixed.psi > best.psi - best.error else best, is_tie


def with_symmetry(racer: Racer, found: FinishedRun) -> FinishedRun:
    """The symmetric form of a state. A ring that has a seam is swept on, with a lower cutoff."""
    for tries_left in reversed(range(_MOST_SEAM_TRIES)):
        found, is_droplet_sum = _summed_over_images(racer, found)
        seam = 0.0 if is_droplet_sum else error_by_shift(found.run)
        found = replace(found, error_parts=found.error_parts.at_least(seam=seam))
        if seam <= found.tolerance or found.stop is not Stop.FINISHED:
            return found
        if tries_left:
            found.run.tighten()
            found = racer.finish(found.run)
    return replace(found, stop=Stop.UNSTEADY)


def _summed_over_images(racer: Racer, found: FinishedRun) -> tuple[FinishedRun, bool]:
    """A state made symmetric, and whether it is a droplet's rough sum.

    A sum that changes ψ is swept again. Sweeps can break the symmetry anew, so the result is summed once more.
    """
    for is_first_sum in (True, False):
        if is_droplet(found) and (droplet := summed_droplet(racer, found)):
            return droplet, True
        if (summed := _run_from_sum(racer, found)) is None:
            break
        if (final := _without_sweeps(found, summed, may_sweep=is_first_sum)) is not None:
            return final, False
        found = racer.finish(summed)
    return found, False


def _run_from_sum(racer: Racer, found: FinishedRun) -> DMRG | None:
    """From a state's sum over its images. None if it is symmetric."""
    if racer.has_symmetry(found.chain):
        return None
    loss = _SUM_LOSS * max(found.tolerance, found.run.rounding, _ERROR_SHARE * found.error)
    state = symmetrised(racer.problem, found.chain.state, racer.problem.scale.cutoff_for(loss))
    return None if state is None else racer.start(state, is_precise=True)


def _without_sweeps(found: FinishedRun, summed: DMRG, may_sweep: bool) -> FinishedRun | None:
    """The outcome, if a sum needs no sweep or none would help. Otherwise None."""
    gain, noise = summed.psi - found.psi, found.error
    # The images are positive, so their sum can only gain. A loss shows that a limit has cut it.
    if gain < -noise and (not may_sweep or summed.bond_dimension == found.problem.max_bond):
        return _kept_asymmetric(found, summed)
    as_summed = replace(found, run=summed, psi=summed.psi, error_parts=found.error_parts.plus(mixing=abs(gain)))
    is_good_enough = abs(gain) <= noise and (as_summed.error <= found.tolerance or found.stop is not Stop.FINISHED)
    return as_summed if is_good_enough or not may_sweep or found.stop is Stop.MAX_SWEEPS else None


def _kept_asymmetric(found: FinishedRun, summed: DMRG) -> FinishedRun:
    """A state whose sum does not fit the limits. That still shows what tunnelling between the images is worth."""
    problem, total = found.problem, summed.chain.state
    # If the sum has lost the state altogether, what it has lost in ψ stands in for that.
    tunnelling = summed_value(total, found) - found.psi if is_held_by(total, found) else found.psi - summed.psi
    # However little that is, the observables are those of one image, so it may not pass for converged.
    least = unconverged_error(problem.settings, found.psi)
    error = found.error_parts.plus(mixing=max(tunnelling, 0.0)).at_least(mixing=least)
    limit = Stop.MAX_BOND if summed.bond_dimension == problem.max_bond else Stop.UNSTEADY
    return replace(found, error_parts=error, stop=first_limit([found.stop, limit]))
