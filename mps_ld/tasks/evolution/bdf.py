"""Long time steps by the backward differentiation formula (BDF). They grow with the time, so the cost goes as its log.

TDVP cannot step past the fastest rate, since it also steps backwards. Here each new state x solves
(shift − W)·x = a combination of the last few states, and fast modes simply stay dead.
"""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...algorithms.fit import fit
from ...algorithms.linsolve import ShiftInvert, linsolve
from ...algorithms.sweep.half_sweep import LocalSolver, SweepOptions
from ...problem.finite import Problem
from ...tensor.chain import Chain
from ...tensor.mps import State, mirrored
from ...tensor.overlaps import Overlaps, Superposition

ORDER = 5
# A step is at most this many times the one before, which keeps the formula stable.
_GROWTH = 1.15
_SOLVER = LocalSolver(budget_share=0.01, reduction=0.003, max_iterations=40)
_THERE_AND_BACK = ShiftInvert(half_sweeps=2)


class Moment(NamedTuple):
    """The evolved vector at one time: exp(log_norm)·state. The state has norm 1, and need not be canonical."""

    time: float
    state: State
    log_norm: float
    value: float


def moment_of(chain: Chain, time: float, log_norm: float) -> Moment:
    """A chain as it stands."""
    return Moment(time, mirrored(chain.sites) if chain.is_mirrored else list(chain.sites), log_norm, chain.value)


def longest_step(past: list[Moment], top: float, share: float) -> float:
    """A share of the shortest time scale that the vector still has: its age, its spread of levels, and its depth."""
    before, last = past[-2:]
    spread = math.sqrt(abs(last.value - before.value) / (last.time - before.time) / 2)
    return share / max(1 / last.time, spread, (top - last.value) / 2)


class ImplicitSteps:
    """Carries a chain on from its last few moments."""

    def __init__(self, problem: Problem, chain: Chain, past: list[Moment], top: float) -> None:
        """`top` is ψ."""
        self._problem, self.chain, self.past, self._top = problem, chain, past[-ORDER - 1 :], top
        self.is_capped = False

    def advance(self, share: float, cutoff: float) -> None:
        """Make one step."""
        chain, past, last = self.chain, self.past, self.past[-1]
        time = last.time + min(longest_step(past, self._top, share), _GROWTH * (last.time - past[-2].time))
        (rate, norms), overlaps = self._rescaled(), Overlaps(chain, [moment.state for moment in past])
        guess = Superposition(overlaps, norms * _interpolating(self._times, time))
        fit(chain, guess, cutoff)
        *earlier, own = _differentiating(np.append(self._times[1:], time))
        rhs = Superposition(overlaps, -norms * np.append(0, earlier))
        options = SweepOptions(_SOLVER, cutoff, self._problem.scale.local)
        norm, _, is_capped = linsolve(chain, rhs, rate + own, options, _THERE_AND_BACK)
        chain.sites = [chain.sites[0] * math.copysign(1, norm), *chain.sites[1:]]
        log_norm = last.log_norm + math.log(abs(norm)) + rate * (time - last.time)
        self.past, self.is_capped = [*past[1:], moment_of(chain, time, log_norm)], self.is_capped or is_capped

    def at(self, time: float, cutoff: float) -> tuple[State, float]:
        """The canonical state and the logarithm of its norm, at a time within the last step."""
        (rate, norms), last = self._rescaled(), self.past[-1]
        chain = self._problem.chain(last.state)
        overlaps = Overlaps(chain, [moment.state for moment in self.past])
        norm = fit(chain, Superposition(overlaps, norms * _interpolating(self._times, time)), cutoff)
        return chain.state, last.log_norm + math.log(norm) + rate * (time - last.time)

    @property
    def _times(self) -> Array:
        return np.array([moment.time for moment in self.past])

    def _rescaled(self) -> tuple[float, Array]:
        """A rate of growth to divide out, and each moment's norm then. It lies midway between the value and ψ."""
        last = self.past[-1]
        rate = (last.value + max(last.value, self._top)) / 2
        return rate, np.exp([each.log_norm - last.log_norm - rate * (each.time - last.time) for each in self.past])


def _interpolating(times: Array, time: float) -> Array:
    """Lagrange's weights for the value at a time."""
    others = ~np.eye(len(times), dtype=bool)
    return np.prod(np.divide(time - times, times[:, None] - times, out=np.ones(others.shape), where=others), axis=1)


def _differentiating(times: Array) -> Array:
    """Lagrange's weights for the derivative at the last time."""
    weights = _interpolating(times[:-1], times[-1]) / (times[:-1] - times[-1])
    return np.append(weights, -weights.sum())
