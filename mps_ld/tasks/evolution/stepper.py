"""A state stepped through time: by TDVP while it changes quickly, then by long implicit steps."""

import math
from collections import deque
from collections.abc import Callable

from ...algorithms.tdvp import time_step
from ...problem.finite import Problem
from ...tensor.mps import State
from .bdf import ORDER, ImplicitSteps, Moment, longest_step, moment_of

# TDVP's first and longest step, in units of one site's time scale.
_FIRST_STEP = 1e-3
_LONGEST_STEP = 2.0
# Its steps are set so that ln Z bends by this much within one, for each site.
_BEND = 1e-3
# A step is at most this many times the one before.
_GROWTH = 1.5
# An implicit step is this share of the state's own time scale. They take over once that is as long as TDVP's may be.
_IMPLICIT_SHARE = 0.12
# Each refinement divides the first step, the bend, and the longest steps of both kinds by these.
_FINER_FIRST_STEP = 3.0
_FINER_BEND = 6.0
_FINER_STEPS = 1.4
# Implicit steps are worth their solve for ψ only if the run goes on for this many times as long again.
_WORTH_IT = 2.0
# A weight discarded at every step lowers the growth rate, so past this many of a site's times the cutoff goes as 1/t.
_LONG_RUN = 30.0
_FINEST_CUTOFF = 1e-20


class Stepper:
    """One run from one start. Each refinement has shorter steps."""

    def __init__(
        self, problem: Problem, start: State, cutoff: float, refinement: int, end: float, top: Callable[[], float]
    ) -> None:
        """`top` gives ψ."""
        self._problem, self._cutoff, self._end, self._top = problem, cutoff, end, top
        scale, self.chain = problem.scale.local, problem.chain(start)
        self._step = _FIRST_STEP / scale / _FINER_FIRST_STEP**refinement
        self._bend = _BEND * problem.tables.L / _FINER_BEND**refinement
        self._longest = _LONGEST_STEP / scale / _FINER_STEPS**refinement
        self._share = _IMPLICIT_SHARE / _FINER_STEPS**refinement
        self._past: deque[Moment] = deque(maxlen=ORDER + 1)
        self._implicit: ImplicitSteps | None = None
        self.now, self.log_norm, self.is_capped = 0.0, 0.0, False

    @property
    def _long_run_cutoff(self) -> float:
        return max(self._cutoff * min(1.0, _LONG_RUN / (self.now * self._problem.scale.local)), _FINEST_CUTOFF)

    def at(self, time: float) -> tuple[State, float]:
        """The canonical state and the logarithm of its norm, now or at a time that the last step has passed."""
        if self._implicit and time < self.now:
            return self._implicit.at(time, self._long_run_cutoff)
        return self.chain.state, self.log_norm

    def advance(self, target: float) -> None:
        """Make one step towards a time. Only an implicit one can pass it."""
        if self._implicit:
            self._implicit.advance(self._share, self._long_run_cutoff)
            self.now, _, self.log_norm, _ = self._implicit.past[-1]
            self.is_capped |= self._implicit.is_capped
            return
        left = target - self.now
        taken, before = left / math.ceil(left / self._step), self.chain.value
        growth, is_capped = time_step(self.chain, taken, self._cutoff)
        self.now, self.log_norm = target if taken == left else self.now + taken, self.log_norm + growth
        self.is_capped |= is_capped
        # The growth rate is the operator's mean. How far that bends within a step sets the next one.
        bend = abs(growth - taken * (before + self.chain.value) / 2)
        self._step = min(self._longest, _GROWTH * self._step, taken * (self._bend / max(bend, 1e-300)) ** (1 / 3))
        if self._share * self.now > self._longest / 2 and self._end > _WORTH_IT * self.now:
            self._consider_implicit_steps()

    def _consider_implicit_steps(self) -> None:
        # Moments that lie much closer than the others would spoil the formula.
        if not self._past or self.now - self._past[-1].time > self._longest / 3:
            self._past.append(moment_of(self.chain, self.now, self.log_norm))
        past = list(self._past)
        if (
            len(past) > ORDER
            and past[-1].time == self.now
            and longest_step(past, self._top(), self._share) > self._longest
        ):
            self._implicit = ImplicitSteps(self._problem, self.chain, past, self._top())
