"""Several levels without detailed balance (Carlon, Henkel and Schollwöck, arXiv:cond-mat/9902041).

One block of sweeps finds the top right Schur vectors, and another the left ones. Each has its own Ritz values, with
errors of first order. Two-sided Rayleigh–Ritz between the blocks gives values with errors of second order. A spurious
value belongs to one basis, so it shows as a disagreement among the three.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array
from mpo_builders.tables.pairwise import shows_in_pairs

from ...problem.finite import Problem
from ...problem.settings import Settings
from ...runtime.machine import usable_memory
from ...runtime.time_limit import require_time
from ...tensor.elements import whole_tensors
from ...tensor.mps import State, compress, extend_element, mirrored
from ...tensor.pair import Pair, in_gauge
from ...tensor.terms import sweep_terms
from ..result import ErrorParts, Progress, Result, Stop
from ..truncation import ROUGH_BOND
from .block import Block


@dataclass(frozen=True)
class LevelSettings:
    """How a run is steered. docs/accuracy.md has the calibration. A level's *depth* is its distance below ψ."""

    spare_levels: int = 2  # so that the last one wanted has its partner, and a gap to those left out
    first_cutoff: float = 3e-5
    tightening: float = 2.0  # of the cutoff, after each half sweep
    least_cutoff: float = 1e-16
    first_bond: int = ROUGH_BOND  # an unsteady run would fill any bond, so the limit starts here, and doubles
    steady: float = 0.05  # it does so if the three values agree to this share of the depth
    patience: int = 10  # half sweeps that fill it without that, or are at a limit, after which a run gives up
    fewest_values: int = 4  # whose range stands for the error; later a third of the record
    range_factor: float = 3.0  # the error over that range
    product_factor: float = 10.0  # the same over the product of the one-sided errors, divided by the depth


def settings_of_level(settings: Settings, psi: float, value: float) -> Settings:
    """Its depth is found to √rtol. On a ring, rtol itself would need several times the bond."""
    return replace(settings, atol=settings.atol + math.sqrt(settings.rtol) * float(np.nan_to_num(abs(psi - value))))


class TwoSidedLevels:
    """The top levels, from starts that span them roughly. The first is known, and serves as a check."""

    settings = LevelSettings()

    def __init__(self, problem: Problem, starts: list[Pair], top: Result[Pair], count: int) -> None:
        """The starts share one gauge."""
        self.problem, self._top, self._count, self._gauge = problem, top, count, starts[0].gauge
        settings, (L, d) = self.settings, self._gauge.shape
        tensors = in_gauge(whole_tensors(problem.swept), self._gauge)
        self._operator, self._size = Operator(tensors, list(range(L))), count + settings.spare_levels
        basis_bytes = 16 * self._size * (Block.settings.iterations + 1) * d * d
        self._max_bond = min(problem.max_bond, math.isqrt(int(usable_memory() / 2 / basis_bytes)))
        self._cutoff, self._bond = settings.first_cutoff, min(settings.first_bond, self._max_bond)
        transposed = self._operator._replace(distinct=[own.swapaxes(2, 3) for own in tensors])
        in_pairs = shows_in_pairs(problem.tables, problem.s, problem.h, False)
        unit = problem.scale.local
        self._right = Block(sweep_terms(self._operator, in_pairs), [start.right for start in starts], self._bond, unit)
        self._left = Block(sweep_terms(transposed, in_pairs), [start.left for start in starts], self._bond, unit)
        self.stop: Stop | None = None
        self._values: list[Array] = []  # after each half sweep
        self._errors, self._one_sided = np.full(count, math.inf), np.full(count, math.inf)
        self._coefficients, self._setbacks = np.zeros((2, count, 0)), 0

    @property
    def progress(self) -> Progress:
        """Of the last level wanted."""
        bond = max(block.chain.bond_dimension for block in (self._right, self._left))
        return Progress(len(self._values) / 2, float(self._values[-1][-1].real), float(self._errors[-1]), bond)

    def advance(self) -> None:
        """Make one half sweep on each side."""
        settings, psi = self.settings, self._top.value
        require_time()
        cuts = [
            block.half_sweep(self._cutoff, self._bond, self._size, self._count, psi)
            for block in (self._right, self._left)
        ]
        values = self._measure()
        depths = abs(psi - values) + self.problem.scale.rounding(psi)
        depths[0] = depths[-1]
        recent = np.array(self._values[-max(settings.fewest_values, len(self._values) // 3) :])
        # The two levels of a complex pair may change places.
        moved = abs(recent.real + 1j * abs(recent.imag) - values.real - 1j * abs(values.imag)).max(axis=0)
        self._errors = settings.range_factor * moved + abs(values[0] - psi)
        self._errors += settings.product_factor * self._one_sided**2 / np.maximum(depths, self._one_sided)
        # The values can stand still while a falling cutoff finds no further state to keep.
        self._errors += self.problem.scale.local * max(cut.discarded for cut in cuts)
        is_capped = any(cut.capped for cut in cuts)
        is_at_a_limit = self._bond == self._max_bond if is_capped else self._cutoff <= settings.least_cutoff
        is_steady = bool((self._one_sided <= settings.steady * depths[-1]).all())
        if is_capped and is_at_a_limit:  # The range no longer shows what truncation costs.
            self._errors += self._one_sided
        self._setbacks += is_at_a_limit or (is_capped and not is_steady)
        tolerances = [
            settings_of_level(self.problem.settings, psi, value).tolerance(value) for value in values[1:].real
        ]
        if len(recent) >= settings.fewest_values and (self._errors[1:] <= tolerances).all():
            self.stop = Stop.FINISHED
        elif self._setbacks >= settings.patience:
            self.stop = Stop.MAX_BOND if is_capped and is_at_a_limit else Stop.UNSTEADY
        elif len(self._values) >= 2 * self.problem.settings.max_sweeps:
            self.stop = Stop.MAX_SWEEPS
        elif not is_capped:
            self._cutoff = max(self._cutoff / settings.tightening, settings.least_cutoff)
        elif is_steady:
            self._bond = min(2 * self._bond, self._max_bond)

    def _measure(self) -> Array:
        """Record the two-sided values that the right block's Ritz values stand for."""
        tensors = whole_tensors(self._operator, not self._right.chain.is_mirrored)
        env = np.eye(len(tensors[0]))[None, 0, :, None]
        for sites in zip(mirrored(self._left.numbered), tensors, mirrored(self._right.numbered), strict=True):
            env = extend_element(env, *sites)
        overlaps, elements = env[:, 0], env[:, -1]
        values, rights = scipy.linalg.eig(elements, overlaps)
        values = np.where(np.isfinite(values), values, -self.problem.scale.local * self.problem.scale.L)
        # The two levels of a pair come side by side, and rounding must not decide their order.
        upper = np.flatnonzero(values[:-1].imag > 0)
        values[upper + 1] = values[upper].conj()
        matched = _nearest(values, self._right.values[: len(values)])
        own, targets = values[matched], (self._right.values[: len(matched)], self._left.values)
        one_sided = np.maximum(abs(own - targets[0]), abs(np.subtract.outer(own, targets[1])).min(axis=1))
        # Levels that lie close can come in another order on each side, so a spare one that both hold may move up.
        is_held = one_sided <= self.settings.steady * abs(self._top.value - own)
        places = np.flatnonzero(is_held | (np.arange(len(own)) < self._count))
        places = places[np.lexsort((-own[places].imag, -own[places].real))][: self._count]
        own, chosen, self._one_sided = own[places], matched[places], one_sided[places]
        self._coefficients = np.array([rights.T[chosen], np.linalg.pinv(overlaps @ rights)[chosen]])
        self._values.append(own)
        return np.asarray(own)

    @property
    def results(self) -> list[Result[Pair]]:
        """The levels below the first. A complex one holds the real or the imaginary part of its vectors."""
        results, stop = [], self.stop or Stop.UNFINISHED
        for place, (value, error) in enumerate(zip(self._values[-1].tolist(), self._errors.tolist(), strict=True)):
            parts = [np.imag(own) if value.imag < 0 else np.real(own) for own in self._coefficients[:, place]]
            right, left = (_ordered(block, own) for block, own in zip((self._right, self._left), parts, strict=True))
            frequency = value.imag if abs(value.imag) > error else 0.0
            if stop is not Stop.FINISHED:  # Such a run may not even have found the level.
                error = max(error, abs(value - self._top.value), self._one_sided[place])
            pair, parts_of_error = Pair(right, left, self._gauge), ErrorParts(iteration=error)
            results.append(
                Result(
                    value.real, pair, parts_of_error, stop, sweeps=math.ceil(len(self._values) / 2), frequency=frequency
                )
            )
        return results[1:]


def _nearest(values: Array, targets: Array) -> Array:
    """For each target, the place of a value of its own."""
    return np.asarray(linear_sum_assignment(abs(np.subtract.outer(targets, values)))[1])


def _ordered(block: Block, coefficients: Array) -> State:
    """A sum of a block's vectors, canonical and in the model's order."""
    first, *rest = block.numbered
    sites = [np.tensordot(coefficients, first, 1)[None], *rest]
    return compress(mirrored(sites) if block.chain.is_mirrored else sites)[0]
