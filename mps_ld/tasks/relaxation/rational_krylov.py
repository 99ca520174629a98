"""⟨φ| exp(t·(W − ψ)) |φ⟩ for an MPS φ, by a rational Krylov space.

Implicit steps of growing length, x → (shift − W)⁻¹·x, are far too long to follow φ in time. But together they span
all that it passes through, with a few for each decade. Diagonalising W among them gives the modes, and the error
is of second order in that of the states.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...algorithms.subspace import Pool
from ...algorithms.sweep.guides import Guides
from ...algorithms.sweep.half_sweep import WARY, sweep
from ...problem.finite import Problem
from ...problem.settings import Stop
from ...tensor.mps import State, bond_dimension
from .modes import BEYOND, Curve, Decay, Modes, checked_times

# The first run has this many steps in a decade, and each later one that many more, with a cutoff so much lower.
_STEPS_A_DECADE, _MORE_STEPS, _FINER, _MOST_RUNS = 2.5, 0.75, 20.0, 6
# The steps go from the first number of a site's times to the second share of the last time.
_FIRST_STEP, _LAST_STEP = 0.1, 1.0
# The cutoff allows this many times the tolerance, since later steps and the diagonalisation mend most of it.
_FIRST_LOSS, _LOOSEST_CUTOFF, _FINEST_CUTOFF = 3.0, 1e-7, 1e-20
# A step is swept until its rate changes by less than this share, or that often.
_SOLVED, _MOST_HALF_SWEEPS = 1e-3, 6
# The run ends once the function is this share of the tolerance.
_DIED_OUT = 1e-4
# Combinations of the states with less squared norm than this are rounding.
_DEPENDENT = 1e-11
# The error over the change from the run before.
_CONVERGENCE, _CAPPED_FACTOR = 0.5, 3.0


class Source(NamedTuple):
    """A canonical state to follow, the level `top` that its rates are counted from, and that level's state if any."""

    state: State
    top: float
    leading: list[State]


def decay_of(problem: Problem, source: Source, times: Array, report: Callable[[int, float, int], None]) -> Decay:
    """The modes of a source of norm 1, to within `rtol`."""
    tolerance, change = problem.settings.rtol, math.inf
    decay = _run(problem, source, times, 0, report)
    for number in range(1, _MOST_RUNS):
        earlier, decay = decay, _run(problem, source, times, number, report)
        change = _CONVERGENCE * _distance(earlier.modes, decay.modes, times)
        if change <= tolerance or decay.stop is Stop.MAX_BOND:
            break
    if decay.stop is Stop.MAX_BOND:
        # Both runs shared the limit, so only a run with a smaller one shows what it costs.
        poorer = _run(problem.with_options(max_bond=max(1, problem.max_bond * 2 // 3)), source, times, number, report)
        change = max(
            change, _CAPPED_FACTOR * _distance(poorer.modes, decay.modes, times) if problem.max_bond > 2 else 1
        )
    return decay._replace(error=max(change, tolerance / 10))


def _distance(first: Curve, second: Curve, times: Array) -> float:
    # Between the times too, or two runs could agree by chance.
    times = np.outer(checked_times(times, second), [0.6, 1.0])
    return float(abs(first.at(times) - second.at(times)).max())


def _run(
    problem: Problem, source: Source, times: Array, number: int, report: Callable[[int, float, int], None]
) -> Decay:
    scale, tolerance, last = problem.scale, problem.settings.rtol, float(times.max())
    pool = Pool(problem)
    beside, first = list(map(pool.add, source.leading)), pool.add(source.state)
    chain, time, stop = problem.chain(source.state), _FIRST_STEP / scale.local, Stop.FINISHED
    left = 1.0
    while True:
        loss = _FIRST_LOSS * tolerance / _FINER**number / max(left, tolerance) * min(scale.local, 1 / time)
        cutoff = min(max(scale.cutoff_for(loss), _FINEST_CUTOFF), _LOOSEST_CUTOFF / _FINER**number)
        guides = Guides(chain, source.leading, problem.depth, pool.states[-1])
        rules = {"cutoff": cutoff, "mixer": chain.mixer, "unit": scale.local, "shift": source.top + 1 / time}
        for _ in range(_MOST_HALF_SWEEPS):
            before = chain.value
            totals = sweep(chain, guides, WARY, cutoff * scale.local, has_rhs=True, **rules)
            if abs(chain.value - before) < _SOLVED * (source.top - chain.value) + scale.rounding(source.top):
                break
        stop = Stop.MAX_BOND if totals.capped else stop
        pool.add(chain.state)
        values, coefficients = pool.levels(beside, _DEPENDENT)
        modes = Modes(np.maximum(source.top - values, 0), (coefficients @ pool.overlaps_with(first)) ** 2)
        report(number, min(time, last), chain.bond_dimension)
        left = float(modes.at(time))
        is_enough = time >= _LAST_STEP * last and (left < 1 / math.e or time >= BEYOND * last)
        if is_enough or left < _DIED_OUT * tolerance:
            return Decay(modes, math.inf, stop, max(map(bond_dimension, pool.states)))
        time *= 10 ** (1 / (_STEPS_A_DECADE + _MORE_STEPS * number))
