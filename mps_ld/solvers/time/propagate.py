"""A state carried to a list of times, step by step until it has stopped changing."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from ...tensor.mps import State, compress, direct_sum, log_overlap, overlap
from ..problem import Problem
from ..search.leading import leading
from ..search.symmetrise import is_symmetric, symmetrised
from ..settings import Stop
from .stepper import Stepper

MAX_STEPS = 20_000
# In units of one site's time scale.
_SHORT_TIME = 50.0


class Snapshot(NamedTuple):
    """exp(log_norm)·state, with the doubt about `log_norm` and about the state that no finer run would reveal."""

    state: State
    log_norm: float
    log_doubt: float = 0.0
    state_doubt: float = 0.0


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

        # The state when it was last looked at, and when that was.
        earlier, looked = stepper.chain.state, 0.0
        for _ in range(MAX_STEPS):
            now = stepper.now
            while len(snapshots) < len(times) and now >= times[len(snapshots)]:
                snapshots.append(snapshot(times[len(snapshots)]))
            if len(snapshots) == len(times):
                break
            if now > max(1.25 * looked, _SHORT_TIME / scale):
                current, ahead = snapshot(now), [time - now for time in times[len(snapshots) :]]
                if rest := self._tail(current, stepper.chain.value, earlier, now, ahead):
                    snapshots += rest
                    break
                earlier, looked = current.state, now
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

    def _tail(self, current: Snapshot, rate: float, earlier: State, now: float, ahead: list[float]) -> list[Snapshot]:
        """The remaining snapshots, if they follow from the present one without further steps."""
        if ahead[-1] < now:
            return []
        moved = math.sqrt(max(0.0, 1 - overlap(earlier, current.state) ** 2))
        if moved > 0.02:
            return []
        # The part that is not the leading state must be seen to die, at least about as fast as 1/now.
        rest = self._rest(current.state)
        is_dying = rest < max(0.85 * self._rest(earlier), self._noise)
        remainders = [rest * math.exp(-duration / now) for duration in ahead]
        if is_dying and rest < 0.1 and remainders[0] < self.accuracy / 3:
            return [self._projected(current, *pair) for pair in zip(ahead, remainders, strict=True)]
        if moved < max(self.accuracy / 3, 1e-7):
            # It has stopped, on the leading state or beside partners that it would take ages to tunnel to.
            drift = abs(self.leading.psi - rate) + self.leading.error
            return [Snapshot(current.state, current.log_norm + rate * wait, drift * wait, moved) for wait in ahead]
        return []

    def _with_true_share(self, start: State, time: float, snapshot: Snapshot) -> Snapshot:
        """Mend the share of a phase that starts with a weight below the cutoff and wins later.

        Truncation either loses that weight or swamps it with noise. But the leading state's part grows
        as exp(ψ·time) from its overlap with the start, which is known far more precisely.
        """
        top, log_share = self.leading, self._log_share(snapshot.state)
        log_start = self._log_share(start)
        if log_start > math.log(self.accuracy) / 2:
            return snapshot
        log_true = log_start + top.psi * time - snapshot.log_norm
        if max(log_true, log_share) < math.log(self.accuracy) or abs(log_true - log_share) < top.error * time:
            return snapshot
        # That overlap rests on the leading state's far tail; a tighter solve shows how well.
        tail = log_overlap(self._tightest.state, start) - log_start
        log_true += tail
        if abs(log_true - log_share) < abs(tail):
            return snapshot
        self.stop = Stop.BARRIER
        log_doubt = snapshot.log_doubt + abs(tail) + top.error * time
        rest = self._rest(snapshot.state)
        if rest < self._noise or log_true > 40:
            return Snapshot(self._tightest.state, snapshot.log_norm + log_true, log_doubt)
        change = math.exp(log_true) - math.exp(log_share)
        change *= math.copysign(1, overlap(top.state, snapshot.state))
        state, log_growth = compress(direct_sum([snapshot.state, top.state], [1, change]), self._cutoff)
        # The phase's other states are as wrong as its leading one was, and cannot be mended.
        doubt = min(rest, 3 * abs(change)) * min(1.0, abs(log_true - log_share)) / math.exp(log_growth)
        weight = math.exp(2 * (log_true - log_growth))
        return Snapshot(state, snapshot.log_norm + log_growth, log_doubt * weight + doubt**2, doubt)
