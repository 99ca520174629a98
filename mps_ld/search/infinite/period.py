"""A state that breaks the chain's translation needs a window that holds its period, and may have no period at all.

A window fixes how many waves of the pattern it holds. So all windows are tried roughly, and the best goes on. The
pattern that it ends in is then stretched and squeezed: if every fault in it has a cost, it is locked to the lattice.
"""

import math

import numpy as np

from ...algorithms.convergence import Loss, estimate_error
from ...algorithms.infinite.idmrg import IDMRG
from ...algorithms.infinite.section import Section, sides_of
from ...algorithms.sweep.half_sweep import WARY, sweep
from ...problem.infinite import LONGEST_WINDOW, InfiniteProblem
from ...tensor.cell import Cell, schmidt_bases, trimmed
from .starts import equilibrium_cell

# Windows are tried at this bond and tolerance, for that many sweeps; the few best for as many again.
_ROUGH_BOND, _ROUGH_RTOL, _ROUGH_SWEEPS, _FINALISTS = 10, 1e-4, 2, 4
# If the best has not settled by then, all get this many more.
_SETTLING_SWEEPS = 6
# A fault is given at least this many sites, and then twice as many if it is one of the few cheapest.
_ROOM, _CHEAPEST = 24, 2
# A locked pattern's fault costs under this many times as much in half the room. Mere strain costs twice as much.
_LOCKED = 1.75
# A fault's cost is found to this share, at that cutoff and bond, in at most so many half sweeps.
_COST_PRECISION, _CUTOFF, _BOND, _MOST_HALF_SWEEPS = 0.1, 1e-8, 48, 30


def best_window(problem: InfiniteProblem, crystals: list[Cell]) -> Cell:
    """A rough state from equilibrium or one of the `crystals`, in the window that does best.

    The windows hold every period up to the longest.
    """
    step = problem.cell.L
    rough = problem.with_options(max_bond=min(_ROUGH_BOND, problem.settings.max_bond or _ROUGH_BOND), rtol=_ROUGH_RTOL)
    lengths = [length for length in range(step, LONGEST_WINDOW + 1, step) if 2 * length > LONGEST_WINDOW]
    runs = [IDMRG(rough, start) for start in (*(equilibrium_cell(rough, length) for length in lengths), *crystals)]
    ranked = _ranked_after(runs, _ROUGH_SWEEPS)
    best, cell = _ranked_after([run for run, _ in ranked[:_FINALISTS]], _ROUGH_SWEEPS)[0]
    return cell if best.stop else _ranked_after(runs, _SETTLING_SWEEPS)[0][1]


def _ranked_after(runs: list[IDMRG], sweeps: int) -> list[tuple[IDMRG, Cell]]:
    """Runs with their repeated windows, best first. What one sweep adds is no guide: if frustrated, it overshoots."""
    for run in runs * sweeps:
        if not run.stop:
            run.advance()
    measured = [(run, *((run.psi, run.cell) if run.stop else run.repeated())) for run in runs]
    return [(run, cell) for run, _, cell in sorted(measured, key=lambda each: -each[1])]


def gain_by_domain_walls(run: IDMRG, period: int) -> float:
    """What ψ per site could gain if a finished run's pattern were free to take any period; 0 if it is locked."""
    walls, room = _DomainWalls(run), period * math.ceil(_ROOM / period)
    step = run.problem.cell.L
    cramped = {extra: walls.cost(room + extra - period * (2 * extra > period)) for extra in range(step, period, step)}
    gain = 0.0
    for extra in sorted(cramped, key=cramped.__getitem__)[:_CHEAPEST]:
        roomy = walls.cost(2 * room + extra - period * (2 * extra > period))
        if not 0 < cramped[extra] < _LOCKED * roomy:
            gain = max(gain, abs(2 * roomy - cramped[extra]) / period, abs(roomy) / period)
    return gain


class _DomainWalls:
    """A pattern's two halves, with a number of sites between them that it does not fit."""

    def __init__(self, run: IDMRG) -> None:
        self._problem, self._psi, length = run.problem, run.psi, run.length
        self._cell = cell = trimmed(run.cell, _CUTOFF / 100)
        self._left, self._right = sides_of(cell, run.problem.tensors(length), run.problem.terms(0, length))
        self._axes = [axes[:, 0] for _, axes in schmidt_bases(cell.sites, np.diag(cell.schmidt_values**2))]

    def cost(self, count: int) -> float:
        """How much less that many sites add than as many of the pattern."""
        own, problem, half = self._cell.sites, self._problem, count // 2
        sites = [own[place % len(own)] for place in (*range(half), *range(half - count, 0))]
        joint = np.outer(self._axes[half % len(own)], self._axes[(half - count) % len(own)])
        sites[half] = np.tensordot(joint, sites[half], 1)
        section = Section(problem.terms(0, count), self._left, sites, self._right, max(_BOND, len(joint)))
        values, rounding = [section.value - count * self._psi], _CUTOFF * problem.local_scale
        for _ in range(_MOST_HALF_SWEEPS):
            sweep(section, None, WARY, rounding, cutoff=_CUTOFF, mixer=section.mixer, unit=problem.local_scale)
            values.append(section.value - count * self._psi)
            if estimate_error(values, Loss(0.0, 0.0), rounding, wary=False) < _COST_PRECISION * abs(values[-1]):
                break
        return -values[-1]
