"""Long steps, by the backward differentiation formula. They grow with the time, so the cost goes as its logarithm.

TDVP cannot step past the fastest rate, since it also steps backwards. Here each new state x solves
(shift − W)·x = a combination of the last few states, by the tethered sweeps of DMRG, and fast modes simply stay dead.
"""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...algorithms.sweep import local
from ...algorithms.sweep.guides import Guides
from ...algorithms.sweep.half_sweep import optimise_any
from ...problem.finite import Problem
from ...tensor.chain import Chain
from ...tensor.mps import State, mirrored

ORDER = 5
# A step is at most this many times the one before, which keeps the formula stable.
_GROWTH = 1.15
# The guess magnifies the truncation of the states that it is made from, so it is cut more loosely.
_GUESS_CUTOFF, _SOLVING_HALF_SWEEPS = 100.0, 2
_REDUCTION, _MAX_STEPS, _NEGLIGIBLE = 0.003, 40, 0.01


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
        past, last = self.past, self.past[-1]
        time = last.time + min(longest_step(past, self._top, share), _GROWTH * (last.time - past[-2].time))
        rate, scales = self._gauge()
        guides = Guides(self.chain, [moment.state for moment in past], 1.0)
        self._sweep(self.chain, guides, scales * _interpolating(self._times, time), _GUESS_CUTOFF * cutoff)
        *earlier, own = _differentiating(np.append(self._times[1:], time))
        source, shift = -scales * np.append(0, earlier), rate + own
        for _ in range(_SOLVING_HALF_SWEEPS):
            self._sweep(self.chain, guides, source, cutoff, shift)
        self._push(time, float(source @ guides.amplitudes) / (shift - self.chain.value), rate)

    def _push(self, time: float, size: float, rate: float) -> None:
        last = self.past[-1]
        self.chain.sites[0] = self.chain.sites[0] * math.copysign(1, size)
        log_norm = last.log_norm + math.log(abs(size)) + rate * (time - last.time)
        self.past = [*self.past[1:], moment_of(self.chain, time, log_norm)]

    def at(self, time: float, cutoff: float) -> tuple[State, float]:
        """The canonical state and the logarithm of its norm, at a time within the last step."""
        (rate, scales), last = self._gauge(), self.past[-1]
        chain, weights = self._problem.chain(last.state), scales * _interpolating(self._times, time)
        guides = Guides(chain, [moment.state for moment in self.past], 1.0)
        for _ in range(2):
            self._sweep(chain, guides, weights, cutoff)
        return chain.state, last.log_norm + math.log(abs(weights @ guides.amplitudes)) + rate * (time - last.time)

    @property
    def _times(self) -> Array:
        return np.array([moment.time for moment in self.past])

    def _gauge(self) -> tuple[float, Array]:
        """A rate of growth to divide out, and each moment's norm then. It lies midway between the value and ψ."""
        last = self.past[-1]
        rate = (last.value + max(last.value, self._top)) / 2
        return rate, np.exp([each.log_norm - last.log_norm - rate * (each.time - last.time) for each in self.past])

    def _sweep(self, chain: Chain, guides: Guides, weights: Array, cutoff: float, shift: float | None = None) -> None:
        """Fit the weighted sum of the guides, or with a shift, solve with that sum as the source."""
        scale = self._problem.scale.local
        rules = {
            "reduction": _REDUCTION,
            "max_steps": _MAX_STEPS,
            "negligible": _NEGLIGIBLE * cutoff * scale,
            "unit": scale,
        }
        records = local.new_sweep_records(
            cutoff=cutoff, max_bond=chain.max_bond, mixer=chain.mixer, has_rhs=True, shift=shift or 0.0, **rules
        )
        envs, means, terms = chain.envs, chain.means, chain.terms

        def update(site: int, centre: Array, following: Array) -> tuple[Array, Array, Array]:
            shape = (centre.shape[1] ** 2, len(centre), following.shape[2])
            source = weights @ guides.vectors(site, math.prod(shape))
            source /= np.linalg.norm(source)
            cutting = terms.extend[site], terms.distant[site], means[site + 1]
            if shift is None:
                step = local.cut(source.reshape(shape), envs[site], *cutting, records[0])
            else:
                pair = centre, following, envs[site], envs[site + 2], terms.pair[site]
                step = optimise_any(True, *pair, *cutting, source[None], records)
            guides.passed(site, step[0])
            return step

        chain.half_sweep(update)
        guides.turned()
        self.is_capped |= shift is not None and records[0].capped > 0


def _interpolating(times: Array, time: float) -> Array:
    """Lagrange's weights for the value at a time."""
    others = ~np.eye(len(times), dtype=bool)
    return np.prod(np.divide(time - times, times[:, None] - times, out=np.ones(others.shape), where=others), axis=1)


def _differentiating(times: Array) -> Array:
    """Lagrange's weights for the derivative at the last time."""
    weights = _interpolating(times[:-1], times[-1]) / (times[:-1] - times[-1])
    return np.append(weights, -weights.sum())
