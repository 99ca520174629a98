"""The leading level, which every evolution tends to, and what it says about an evolved state."""

import math
from functools import cached_property
from typing import NamedTuple

from mpo_builders.tables import Array

from ...algorithms.result import Result, Stop
from ...problem.finite import Problem
from ...search.leading import leading
from ...search.racer import Racer
from ...tensor.elements import scaled_element, whole_tensors
from ...tensor.mps import State, compress, direct_sum, log_overlap, mixed_probabilities, overlap

# Densities are linear in the leading state's error, so it is solved to the accuracy's square, or at least to this.
_LOOSEST_RTOL = 1e-11
# Its far tail is checked against a solve to rounding.
_TIGHTEST_RTOL = 1e-15
# Truncation alone can hold an evolved state so many roots of the discarded weight from the true one.
_NOISE_FACTOR = 10.0
# Beside a part whose logarithm is this large, all else is rounding.
_OVERWHELMING = 40.0


class Snapshot(NamedTuple):
    """exp(log_norm)·state, with the errors that no finer run would reveal."""

    state: State
    log_norm: float
    log_error: float = 0.0
    state_error: float = 0.0
    log_share: float = 0.0  # of the leading state, or 0 if it has not been measured
    share_error: float = 0.0  # of that logarithm
    stop: Stop = Stop.FINISHED


class Limit:
    """The leading level of one problem, solved when first needed."""

    def __init__(self, problem: Problem, accuracy: float) -> None:
        self._problem, self._accuracy = problem, accuracy

    @cached_property
    def level(self) -> Result[State]:
        """ψ and its state."""
        return leading(self._to_within(min(self._accuracy**2, _LOOSEST_RTOL)), lambda _: None)

    @cached_property
    def _tightest(self) -> Result[State]:
        """The same, swept on at the final cutoff alone: a looser one would cut the tail off."""
        return Racer(self._to_within(_TIGHTEST_RTOL), lambda _: None).refined(self.level.state).result

    @cached_property
    def _profile(self) -> Array:
        return mixed_probabilities(self.level.state, self.level.state)

    def _to_within(self, rtol: float) -> Problem:
        return self._problem.with_options(rtol=rtol, atol=rtol * self._problem.scale.local / 100)

    def log_share(self, state: State) -> float:
        """The logarithm of a unit state's overlap with it."""
        return log_overlap(self.level.state, state)

    def _rest(self, state: State) -> float:
        return math.sqrt(max(0.0, -math.expm1(2 * self.log_share(state))))

    def _is_reached(self, state: State, cutoff: float) -> bool:
        return self._rest(state) <= _NOISE_FACTOR * math.sqrt(cutoff * len(state))

    def distance(self, state: State, cutoff: float) -> float:
        """The most that the rest of a state could do to any site, if it never died.

        Its decay so far proves nothing: a slow mode, such as a frozen spin's, can lie under the fast ones.
        """
        if not self._is_reached(state, cutoff):
            return math.inf
        return float(abs(mixed_probabilities(self.level.state, state) - self._profile).max())

    def projected(self, start: Snapshot, duration: float, state_error: float) -> Snapshot:
        """What the leading state's part of a snapshot has become after a while."""
        top = self.level
        log_norm = start.log_norm + self.log_share(start.state) + top.value * duration
        return Snapshot(top.state, log_norm, start.log_error + top.error * duration, state_error, stop=start.stop)

    def checked(self, start: State, time: float, snapshot: Snapshot, cutoff: float) -> Snapshot:
        """A snapshot compared with the identity ⟨V|exp(t·W)|start⟩ = exp(ψ·t)·⟨V|start⟩.

        That matters where a phase starts with a weight below the cutoff and wins later. Truncation either loses that
        weight or swamps it with noise, but the right-hand side is known far more precisely.
        """
        top, log_share, log_start = self.level, self.log_share(snapshot.state), self.log_share(start)
        log_true = log_start + top.value * time - snapshot.log_norm
        if not abs(log_true - log_share) > top.error * time:
            return snapshot._replace(log_share=log_share)
        if log_start > math.log(self._accuracy) / 2:
            return snapshot._replace(log_share=log_share, share_error=abs(log_true - log_share) - top.error * time)
        # That overlap rests on the leading state's far tail; a tighter solve shows how well.
        tail = log_overlap(self._tightest.state, start) - log_start
        log_true += tail
        excess, greater = log_share - log_true, max(log_true, log_share)
        # A part that is too small can lack no more than its true size, but one that is too large may be all noise.
        misfit = max(excess, min(1.0, -excess))
        if greater < math.log(self._accuracy):
            return snapshot._replace(log_share=greater, share_error=misfit)
        tail_error = max(abs(tail), self._tail_error(start)) + top.error * time
        if self._is_reached(snapshot.state, cutoff) or log_true > _OVERWHELMING:
            log_norm = snapshot.log_norm + log_true
            return Snapshot(self._tightest.state, log_norm, snapshot.log_error, 0.0, 0.0, tail_error, Stop.BARRIER)
        change = (math.exp(log_true) - math.exp(log_share)) * math.copysign(1, overlap(top.state, snapshot.state))
        state, log_growth = compress(direct_sum([snapshot.state, top.state], [1, change]), cutoff)
        # The phase's other states are as wrong as its leading one was, and cannot be mended.
        others = self._rest(snapshot.state) / math.exp(greater)
        amplitude = others * math.exp(greater - log_growth)
        return Snapshot(
            state,
            log_norm=snapshot.log_norm + log_growth,
            log_error=snapshot.log_error + amplitude * misfit,
            state_error=amplitude * min(1.0, misfit),
            log_share=log_true - log_growth,
            share_error=tail_error + others * misfit,
            stop=Stop.BARRIER,
        )

    def _tail_error(self, start: State) -> float:
        """The error in the logarithm of a start's overlap with the tightest state, from the eigenvalue equation.

        That logarithm is about what the start's depth below ψ adds up to, so both have about the same relative error.
        """
        top, operator = self._tightest, whole_tensors(self._problem.operator)
        miss, depth = (abs(scaled_element(each, operator, start).quotient - top.value) for each in (top.state, start))
        return abs(log_overlap(top.state, start)) * (miss / depth if miss < depth else 1.0)
