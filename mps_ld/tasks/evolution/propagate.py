"""A state carried to a list of times, step by step until it has become the leading state."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...problem.settings import Stop
from ...search.leading import leading
from ...search.symmetrise import is_symmetric, symmetrised
from ...tensor.elements import scaled_element, whole_tensors
from ...tensor.mps import State, compress, direct_sum, log_overlap, mixed_probabilities, overlap
from .stepper import Stepper

MAX_STEPS = 20_000
# In units of one site's time scale.
_SHORT_TIME = 50.0
# The state is compared with the leading one each time that its age has grown by this factor.
_BETWEEN_LOOKS = 1.25
# It has become that state when the rest could change no site by this share of the accuracy.
_TRACE_SHARE = 1 / 3
# The amplitude of a phase's other states, over that of its leading one.
_PHASE_OVER_LEVEL = 3.0


class Snapshot(NamedTuple):
    """exp(log_norm)·state, with the doubt about `log_norm` and about the state that no finer run would reveal."""

    state: State
    log_norm: float
    log_doubt: float = 0.0
    state_doubt: float = 0.0
    log_share: float = 0.0  # of the leading state, or 0 if it has not been measured
    slip: float = 0.0  # the doubt about that


class _Level(NamedTuple):
    state: State
    psi: float
    error: float


class Propagator:
    """Evolves states of one problem."""

    def __init__(self, problem: Problem, accuracy: float, report: Callable[[int, float, int], None]) -> None:
        self.problem, self.accuracy, self._report = problem, accuracy, report
        self.stop = Stop.FINISHED
        self.max_bond = problem.max_bond
        self._cutoff = 1e-2 * accuracy / problem.tables.L
        self._refinement = 0

    def refine(self) -> None:
        """Shorten the steps and lower the cutoff."""
        self._refinement += 1
        self._cutoff = self._cutoff / 20
        self.stop = Stop.FINISHED

    @property
    def is_spent(self) -> bool:
        """Whether a finer run would meet the same limit."""
        return self.stop in (Stop.STEPS, Stop.MAX_BOND) or (self.stop is Stop.BARRIER and self._refinement >= 2)

    @cached_property
    def leading(self) -> _Level:
        """The state that every evolution tends to. Densities are linear in its error, so it is solved tightly."""
        return self._solved(min(self.accuracy**2, 1e-11))

    @cached_property
    def _tightest(self) -> _Level:
        return self._solved(1e-15)

    @cached_property
    def _leading_profile(self) -> Array:
        return mixed_probabilities(self.leading.state, self.leading.state)

    def _solved(self, tolerance: float) -> _Level:
        tight = self.problem.with_options(rtol=tolerance, atol=tolerance * self.problem.scale.local / 100)
        top = leading(tight, lambda leader: None)
        assert isinstance(top.state, list)
        return _Level(top.state, top.psi, top.error)

    def _log_share(self, state: State) -> float:
        return log_overlap(self.leading.state, state)

    @property
    def _noise(self) -> float:
        """How far from the true state truncation alone can hold the evolved one."""
        return 10 * math.sqrt(self._cutoff * self.problem.tables.L)

    def _rest(self, state: State) -> float:
        return math.sqrt(max(0.0, -math.expm1(2 * self._log_share(state))))

    def _projected(self, start: Snapshot, duration: float, state_doubt: float) -> Snapshot:
        """What the leading state's part of a snapshot has become after a while."""
        top = self.leading
        log_norm = start.log_norm + self._log_share(start.state) + top.psi * duration
        return Snapshot(top.state, log_norm, start.log_doubt + top.error * duration, state_doubt)

    def run(self, start: State, times: Sequence[float]) -> list[Snapshot]:
        """A canonical start at each of the ascending times."""
        problem, scale = self.problem, self.problem.scale.local
        limited = problem.with_options(max_bond=self.max_bond)
        stepper = Stepper(limited, start, self._cutoff, self._refinement, times[-1], lambda: self.leading.psi)
        snapshots: list[Snapshot] = []
        has_rival = problem.has_rival_phase and times[-1] > _SHORT_TIME / scale
        keeps_symmetry = has_rival and is_symmetric(problem, start)

        def snapshot(time: float) -> Snapshot:
            taken = Snapshot(*stepper.at(time))
            return self._symmetric_part(taken) if keeps_symmetry else taken

        looked = 0.0
        for _ in range(MAX_STEPS):
            now = stepper.now
            while len(snapshots) < len(times) and now >= times[len(snapshots)]:
                snapshots.append(snapshot(times[len(snapshots)]))
            if len(snapshots) == len(times):
                break
            if now > max(_BETWEEN_LOOKS * looked, _SHORT_TIME / scale) and times[-1] > 2 * now:
                current, looked = snapshot(now), now
                if (trace := self._trace_of_rest(current.state)) < _TRACE_SHARE * self.accuracy:
                    snapshots += [self._projected(current, time - now, trace) for time in times[len(snapshots) :]]
                    break
            stepper.advance(times[len(snapshots)])
            self.stop = Stop.MAX_BOND if stepper.is_capped else self.stop
            self._report(self._refinement, min(stepper.now, times[-1]), stepper.chain.bond_dimension)
        else:
            self.stop, current = Stop.STEPS, snapshot(stepper.now)
            unknown = current._replace(log_doubt=-self._log_share(current.state))
            snapshots += [self._projected(unknown, time - stepper.now, 1.0) for time in times[len(snapshots) :]]
        if not has_rival:
            return snapshots
        return [self._with_true_share(start, time, each) for time, each in zip(times, snapshots, strict=True)]

    def _symmetric_part(self, snapshot: Snapshot) -> Snapshot:
        """A symmetric start stays so, but truncation noise can decide where a new phase sets in."""
        state = symmetrised(self.problem, snapshot.state, self._cutoff / 100)
        if state is None:
            return snapshot
        return snapshot._replace(state=state, log_norm=snapshot.log_norm + log_overlap(state, snapshot.state))

    def _trace_of_rest(self, state: State) -> float:
        """The most that a state's part beside the leading one could do to any site, if it never died.

        Its decay so far proves nothing: a slow mode, such as a frozen spin's, can lie under the fast ones.
        """
        if self._rest(state) > self._noise:
            return math.inf
        return float(abs(mixed_probabilities(self.leading.state, state) - self._leading_profile).max())

    def _tail_doubt(self, start: State) -> float:
        """The doubt about the logarithm of a start's overlap with the tightest state, from the eigenvalue equation.

        That logarithm is about what the start's depth below ψ adds up to, so both have about the same relative error.
        """
        top, operator = self._tightest, whole_tensors(self.problem.operator)
        miss, depth = (abs(scaled_element(each, operator, start).quotient - top.psi) for each in (top.state, start))
        return abs(log_overlap(top.state, start)) * (miss / depth if miss < depth else 1.0)

    def _with_true_share(self, start: State, time: float, snapshot: Snapshot) -> Snapshot:
        """Mend the share of a phase that starts with a weight below the cutoff and wins later.

        Truncation either loses that weight or swamps it with noise. But the leading state's part grows
        as exp(ψ·time) from its overlap with the start, which is known far more precisely.
        """
        top, log_share = self.leading, self._log_share(snapshot.state)
        log_start = self._log_share(start)
        log_true = log_start + top.psi * time - snapshot.log_norm
        if not abs(log_true - log_share) > top.error * time:
            return snapshot._replace(log_share=log_share)
        if log_start > math.log(self.accuracy) / 2:
            return snapshot._replace(log_share=log_share, slip=abs(log_true - log_share) - top.error * time)
        # That overlap rests on the leading state's far tail; a tighter solve shows how well.
        tail = log_overlap(self._tightest.state, start) - log_start
        log_true += tail
        excess, greater = log_share - log_true, max(log_true, log_share)
        # A part that is too small can lack no more than its true size, but one that is too large may be all noise.
        slip = max(excess, min(1.0, -excess))
        if greater < math.log(self.accuracy) or abs(excess) < abs(tail):
            return snapshot._replace(log_share=greater, slip=slip)
        self.stop = Stop.BARRIER
        tail_doubt, rest = max(abs(tail), self._tail_doubt(start)) + top.error * time, self._rest(snapshot.state)
        if rest < self._noise or log_true > 40:
            return Snapshot(self._tightest.state, snapshot.log_norm + log_true, snapshot.log_doubt, slip=tail_doubt)
        change = math.exp(log_true) - math.exp(log_share)
        change *= math.copysign(1, overlap(top.state, snapshot.state))
        state, log_growth = compress(direct_sum([snapshot.state, top.state], [1, change]), self._cutoff)
        # The phase's other states are as wrong as its leading one was, and cannot be mended.
        others = min(rest / math.exp(greater), _PHASE_OVER_LEVEL)
        amplitude = others * math.exp(greater - log_growth)
        return Snapshot(
            state,
            snapshot.log_norm + log_growth,
            snapshot.log_doubt + amplitude * slip,
            amplitude * min(1.0, slip),
            log_true - log_growth,
            tail_doubt + others * slip,
        )
