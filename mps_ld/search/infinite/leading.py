"""The leading level of the infinite chain: starts are proposed and raced, as on a finite one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import symmetries

from ...algorithms.infinite.idmrg import IDMRG
from ...algorithms.result import Doubt, ErrorParts, Result, Stop
from ...problem.infinite import InfiniteProblem
from ...tensor.cell import Cell, look_alike, probabilities_of
from ..conclude import beside_rivals
from ..race import Rounds, Watcher, race
from ..starts import busier_spins
from .mean_field import periodic_product_states
from .period import best_window, gain_by_domain_walls
from .starts import equilibrium_cell, product_cell, quiet_patterns, window_for

# A state that is still uneven after this many half sweeps may want a period that its window does not hold.
_PATIENCE = 14
# Two phases tie if they lie within this many errors.
_TIE = 2.0
# Two runs are in one phase if they differ by under this share.
_SAME_PHASE = 0.02
# They are in two if by over this one.
_OTHER_PHASE = 0.3


def leading_per_site(problem: InfiniteProblem, watch: Watcher, starts: Sequence[Cell] = ()) -> Result[Cell]:
    """The top level. `starts` join the default ones."""
    cell, s, h, length = problem.cell, problem.s, problem.h, window_for(problem.cell.L)
    proposed = [equilibrium_cell(problem, length), *starts]
    if cell.can_favour_quiet(s, h):
        patterns = quiet_patterns(cell, h)
        quiet = [product_cell(np.eye(cell.states)[pattern], window_for(len(pattern))) for pattern, _ in patterns]
        if _ceiling(problem) <= -patterns[0][1]:
            first, *rest = map(probabilities_of, quiet)
            is_tie = not all(_are_alike(problem, first, other, _SAME_PHASE) for other in rest)
            return Result(0.0 - patterns[0][1], quiet[0], ErrorParts(), doubts=Doubt.DEGENERATE.when(is_tie))
        proposed += quiet
    crystals = []
    if s or h:
        crystals = [product_cell(spins, window_for(len(spins))) for spins in periodic_product_states(problem)]
        proposed += [product_cell(spin[None], length) for spin in busier_spins(problem.ring, s, h)] + crystals
    rounds = Rounds(watch)
    runs = race([IDMRG(problem, start) for start in proposed], rounds, _have_merged, is_over=_stays_uneven).runs
    if any(run.is_uneven for run in runs):
        # A run that has not settled by now is frustrated by its window.
        runs = [*(run for run in runs if run.stop or not run.is_uneven), IDMRG(problem, best_window(problem, crystals))]
    best, *others = race(runs, rounds, _have_merged).runs
    close = [other for other in others if best.psi - other.psi < _TIE * (best.error + other.error)]
    is_tie = (s, h) != (0, 0) and not all(
        _are_alike(problem, best.probabilities, other.probabilities, _OTHER_PHASE) for other in close
    )
    result = beside_rivals(best.result, others)
    slack = gain_by_domain_walls(best, best.period) if best.is_uneven else 0.0
    return replace(
        result,
        error_parts=result.error_parts.plus(seam=slack),
        stop=Stop.NO_UNIT_CELL if slack > result.error else result.stop,
        doubts=Doubt.DEGENERATE.when(is_tie),
        sweeps=rounds.count,
    )


def _ceiling(problem: InfiniteProblem) -> float:
    """A value that ψ per site cannot pass. If s rewards no jump, only the field h can lift it above 0."""
    cell = problem.cell
    if min(problem.s * weight for weight in cell.weight_range) < 0 or any(rule.entropy_field for rule in cell.rules):
        return np.inf
    return float(np.dot([(-problem.h * rule.integrand).max() for rule in cell.rules], cell.uses)) / cell.L


def _are_alike(problem: InfiniteProblem, first: Array, second: Array, share: float) -> bool:
    """Whether two sets of distributions [site, spin] look alike on average, up to the symmetries."""
    own, theirs = (each.mean(axis=0, keepdims=True) for each in (first, second))
    renamings = [list(each.states) for each in symmetries(problem.ring, problem.h).others]
    return any(look_alike(own, image, share) for image in (theirs, *(theirs[:, order] for order in renamings)))


def _have_merged(better: IDMRG, other: IDMRG) -> bool:
    """Whether two runs are in one phase."""
    is_close = better.psi - other.psi <= better.error + other.error
    return is_close and _are_alike(better.problem, better.probabilities, other.probabilities, _SAME_PHASE)


def _stays_uneven(runs: list[IDMRG]) -> bool:
    return any(run.half_sweeps >= _PATIENCE and run.is_uneven for run in runs)
