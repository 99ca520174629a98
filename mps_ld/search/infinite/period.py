"""A state that breaks the chain's translation needs a window that holds its period, and may have no period at all.

A window fixes how many waves of the pattern it holds. So all windows are tried roughly, and the best goes on. The
pattern that it ends in is then stretched and squeezed: if every domain wall has a cost, it is locked to the lattice.
"""

import math

import numpy as np

from ...algorithms.convergence import Extrapolation
from ...algorithms.infinite.idmrg import IDMRG
from ...algorithms.infinite.section import Section, sides_of
from ...algorithms.sweep.half_sweep import TIGHT, SweepOptions, half_sweep
from ...algorithms.truncation import ROUGH_BOND, ROUGH_CUTOFF
from ...problem.infinite import LONGEST_WINDOW, InfiniteProblem
from ...tensor.cell import Cell, schmidt_bases, trimmed
from .starts import equilibrium_cell

# Windows are tried at this bond and tolerance, for that many sweeps.
_TRIAL_BOND = 10
_TRIAL_RTOL = 1e-4
_TRIAL_SWEEPS = 2
# So many of the best get as many again.
_FINALISTS = 4
# A domain wall is given at least this many sites.
_WIDTH = 24
# So many of the cheapest are then given twice that.
_CHEAPEST = 2
# A locked pattern's wall costs under this many times as much in half the width. Mere strain costs twice as much.
_LOCKED = 1.75
# A wall's cost is found to this share, which needs only rough states and so many half sweeps.
_COST_PRECISION = 0.1
_MOST_HALF_SWEEPS = 30


def best_window(problem: InfiniteProblem, crystals: list[Cell]) -> Cell:
    """A rough state from equilibrium or one of the `crystals`, in the window that does best.

    The windows hold every period up to the longest.
    """
    step = problem.cell.L
    rough = problem.with_options(max_bond=min(_TRIAL_BOND, problem.settings.max_bond or _TRIAL_BOND), rtol=_TRIAL_RTOL)
    lengths = [length for length in range(step, LONGEST_WINDOW + 1, step) if 2 * length > LONGEST_WINDOW]
    runs = [IDMRG(rough, start) for start in (*(equilibrium_cell(rough, length) for length in lengths), *crystals)]
    ranked = _ranked_after(runs)
    return _ranked_after([run for run, _ in ranked[:_FINALISTS]])[0][1]


def _ranked_after(runs: list[IDMRG]) -> list[tuple[IDMRG, Cell]]:
    """Runs with their repeated windows, best first. What one sweep adds is no guide: if frustrated, it overshoots."""
    for run in runs * _TRIAL_SWEEPS:
        if not run.stop:
            run.advance()
    measured = [(run, *((run.psi, run.cell) if run.stop else run.repeated())) for run in runs]
    return [(run, cell) for run, _, cell in sorted(measured, key=lambda each: -each[1])]


def gain_by_domain_walls(run: IDMRG, period: int) -> float:
    """What ψ per site could gain if a finished run's pattern were free to take any period; 0 if it is locked."""
    walls, width = _DomainWalls(run), period * math.ceil(_WIDTH / period)
    step = run.problem.cell.L
    narrow = {extra: walls.cost(width + extra - period * (2 * extra > period)) for extra in range(step, period, step)}
    gain = 0.0
    for extra in sorted(narrow, key=narrow.__getitem__)[:_CHEAPEST]:
        wide = walls.cost(2 * width + extra - period * (2 * extra > period))
        if not 0 < narrow[extra] < _LOCKED * wide:
            gain = max(gain, abs(2 * wide - narrow[extra]) / period, abs(wide) / period)
    return gain


class _DomainWalls:
    """A pattern's two halves, with a number of sites between them that it does not fit."""

    def __init__(self, run: IDMRG) -> None:
        self._problem, self._psi, length = run.problem, run.psi, run.length
        self._cell = cell = trimmed(run.cell, ROUGH_CUTOFF / 100)
        self._left, self._right = sides_of(cell, run.problem.tensors(length), run.problem.terms(0, length))
        self._axes = [axes[:, 0] for _, axes in schmidt_bases(cell.sites, np.diag(cell.schmidt_values**2))]

    def cost(self, count: int) -> float:
        """How much less that many sites add than as many of the pattern."""
        own, problem, half = self._cell.sites, self._problem, count // 2
        sites = [own[place % len(own)] for place in (*range(half), *range(half - count, 0))]
        joint = np.outer(self._axes[half % len(own)], self._axes[(half - count) % len(own)])
        sites[half] = np.tensordot(joint, sites[half], 1)
        section = Section(problem.terms(0, count), self._left, sites, self._right, max(ROUGH_BOND, len(joint)))
        values, rounding = [section.value - count * self._psi], ROUGH_CUTOFF * problem.local_scale
        for _ in range(_MOST_HALF_SWEEPS):
            half_sweep(section, SweepOptions(TIGHT, ROUGH_CUTOFF, problem.local_scale))
            values.append(section.value - count * self._psi)
            if Extrapolation().remaining_gain(values, rounding) + rounding < _COST_PRECISION * abs(values[-1]):
                break
        return -values[-1]
