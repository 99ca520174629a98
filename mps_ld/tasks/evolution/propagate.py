"""A state carried to a list of times, step by step until it has become the leading state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...algorithms.result import Stop
from ...problem.finite import Problem
from ...search.symmetrise import is_symmetric, symmetrised
from ...tensor.mps import State, log_overlap
from .limit import Limit, Snapshot
from .stepper import Stepper

MAX_STEPS = 20_000
# The first run may discard this share of the accuracy on all bonds together.
_FIRST_LOSS = 1e-2
# Each refinement divides the cutoff by this.
_FINER_CUTOFF = 20.0
# Up to this many of a site's times, neither the leading state nor a new phase plays a part.
_SHORT_TIME = 50.0
# The state is compared with the leading one each time that its age has grown by this factor.
_BETWEEN_LOOKS = 1.25
# It has become that state when the rest could change no site by this share of the accuracy.
_REACHED = 1 / 3


class Propagator(NamedTuple):
    """Evolves states of one problem, at one fineness."""

    problem: Problem
    limit: Limit
    accuracy: float
    refinements: int
    report: Callable[[int, float, int], None]

    @property
    def _cutoff(self) -> float:
        return _FIRST_LOSS * self.accuracy / self.problem.tables.L / _FINER_CUTOFF**self.refinements

    def run(self, start: State, times: Sequence[float]) -> dict[float, Snapshot]:
        """A canonical start at each of the ascending times."""
        has_rival = self.problem.has_rival_phase and times[-1] * self.problem.scale.local > _SHORT_TIME
        snapshots = self._stepped(start, times, keeps_symmetry=has_rival and is_symmetric(self.problem, start))
        return {
            time: self.limit.checked(start, time, each, self._cutoff) if has_rival else each
            for time, each in zip(times, snapshots, strict=True)
        }

    def _stepped(self, start: State, times: Sequence[float], keeps_symmetry: bool) -> list[Snapshot]:
        limit, snapshots, next_look = self.limit, list[Snapshot](), _SHORT_TIME / self.problem.scale.local
        stepper = Stepper(self.problem, start, self._cutoff, self.refinements, times[-1], lambda: limit.level.value)

        def snapshot(time: float) -> Snapshot:
            taken = Snapshot(*stepper.at(time), stop=Stop.MAX_BOND if stepper.is_capped else Stop.FINISHED)
            return self._symmetric_part(taken) if keeps_symmetry else taken

        def projected_on(last: Snapshot, state_error: float) -> list[Snapshot]:
            return snapshots + [
                limit.projected(last, time - stepper.now, state_error) for time in times[len(snapshots) :]
            ]

        for _ in range(MAX_STEPS):
            snapshots += [snapshot(time) for time in times[len(snapshots) :] if time <= stepper.now]
            if len(snapshots) == len(times):
                return snapshots
            if next_look < stepper.now < times[-1] / 2:
                current, next_look = snapshot(stepper.now), _BETWEEN_LOOKS * stepper.now
                if (distance := limit.distance(current.state, self._cutoff)) < _REACHED * self.accuracy:
                    return projected_on(current, distance)
            stepper.advance(times[len(snapshots)])
            self.report(self.refinements, min(stepper.now, times[-1]), stepper.chain.bond_dimension)
        current = snapshot(stepper.now)
        return projected_on(current._replace(log_error=-limit.log_share(current.state), stop=Stop.STEPS), 1.0)

    def _symmetric_part(self, snapshot: Snapshot) -> Snapshot:
        """A symmetric start stays so, but truncation noise can decide where a new phase sets in."""
        if (state := symmetrised(self.problem, snapshot.state, self._cutoff / 100)) is None:
            return snapshot
        return snapshot._replace(state=state, log_norm=snapshot.log_norm + log_overlap(state, snapshot.state))
