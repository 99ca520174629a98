"""⟨φ| exp(t·(W − ψ)) |φ⟩ for an MPS φ, in a rational Krylov space (Güttel, GAMM-Mitt. 36, 8).

Shift-invert steps x → (ψ + 1/t − W)⁻¹·x of growing length t are far too long to follow φ in time. But together they
span all that it passes through, with a few for each decade. Rayleigh–Ritz among them gives the modes, with an error
of second order in that of the states.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...algorithms.linsolve import ShiftInvert, linsolve
from ...algorithms.refine import Refinement, refine
from ...algorithms.result import Stop
from ...algorithms.subspace import Subspace
from ...algorithms.sweep.half_sweep import TIGHT, SweepOptions
from ...algorithms.sweep.penalty import Penalty
from ...problem.finite import Problem
from ...tensor.mps import State, bond_dimension
from ...tensor.overlaps import Overlaps, Superposition
from .modes import BEYOND, Decay, Modes, checked_times

_REFINEMENT = Refinement(max_refinements=5, capped_factor=3.0, error_per_change=0.5)
_STEP = ShiftInvert(half_sweeps=6, rtol=5e-4)
# The first run has this many steps in a decade.
_STEPS_A_DECADE = 2.5
# Each refinement adds so many, and divides the cutoff by that.
_MORE_STEPS = 0.75
_FINER = 20.0
# The first step, in units of a site's time.
_FIRST_STEP = 0.1
# The cutoff allows this many times the tolerance, since later steps and the diagonalisation mend most of it.
_FIRST_LOSS = 3.0
# A run ends once the function is this share of the tolerance.
_DIED_OUT = 1e-4
# Two runs can agree by chance, so the error is at least this share of the tolerance.
_LEAST_ERROR = 0.1


class Source(NamedTuple):
    """A canonical state to follow, the level `top` that its rates are counted from, and that level's state if any."""

    state: State
    top: float
    leading: list[State]


def decay_of(problem: Problem, source: Source, times: Array, report: Callable[[int, float, int], None]) -> Decay:
    """The modes of a source of norm 1, to within `rtol`."""
    tolerance = problem.settings.rtol

    def run(refinements: int, max_bond: int) -> Decay:
        return _run(problem.with_options(max_bond=max_bond), source, float(times.max()), refinements, report)

    def distance(coarser: Decay, finer: Decay) -> Array:
        compared = checked_times(times, finer.modes)
        return np.asarray(abs(coarser.modes.at(compared) - finer.modes.at(compared)).max())

    decay, error = refine(
        run, distance, lambda _, change, error: bool(error <= tolerance), problem.max_bond, _REFINEMENT
    )
    return decay._replace(error=float(np.clip(error, _LEAST_ERROR * tolerance, 1.0)))


def _run(
    problem: Problem, source: Source, last: float, refinements: int, report: Callable[[int, float, int], None]
) -> Decay:
    scale, tolerance, finer = problem.scale, problem.settings.rtol, _FINER**refinements
    space, chain = Subspace(problem.swept), problem.chain(source.state)
    leading, first = list(map(space.add, source.leading)), space.add(source.state)
    penalty, time, left = Penalty(chain, source.leading, problem.depth), _FIRST_STEP / scale.local, 1.0
    stop = Stop.FINISHED
    while True:
        loss = _FIRST_LOSS * tolerance / finer / max(left, tolerance) * min(scale.local, 1 / time)
        rhs = Superposition(Overlaps(chain, space.states[-1:]))
        options = SweepOptions(TIGHT, scale.cutoff_for(loss), scale.local)
        if linsolve(chain, rhs, source.top + 1 / time, options, _STEP, penalty).is_capped:
            stop = Stop.MAX_BOND
        space.add(chain.state)
        values, coefficients = space.levels(orthogonal_to=leading)
        modes = Modes(np.maximum(source.top - values, 0), (coefficients @ space.overlaps[first]) ** 2)
        report(refinements, min(time, last), chain.bond_dimension)
        left = float(modes.at(time))
        is_enough = time >= last and (left < 1 / math.e or time >= BEYOND * last)
        if is_enough or left < _DIED_OUT * tolerance:
            return Decay(modes, math.inf, stop, max(map(bond_dimension, space.states)))
        time *= 10 ** (1 / (_STEPS_A_DECADE + _MORE_STEPS * refinements))
