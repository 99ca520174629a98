"""One half sweep of two-site steps, each of which raises the Rayleigh quotient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import bare
from ...tensor.chain import Chain, Step
from ...tensor.overlaps import Superposition
from . import local
from .float32 import FLOAT32_BOND
from .penalty import Penalty

# Below this bond times states, a step is too quick to afford the guards of a call.
_SMALL_STEP = 2 * FLOAT32_BOND
_NO_PROJECTORS = np.zeros((0, 0))


@dataclass(frozen=True)
class LocalSolver:
    """When the iteration of one step ends."""

    budget_share: float  # at a gain below this share of what truncation may cost on one bond
    reduction: float  # or below this share of what the step has gained so far
    max_iterations: int
    uses_float32: bool = True  # on large bonds


LOOSE = LocalSolver(budget_share=1 / 30, reduction=0.02, max_iterations=30)
# Slow modes move only if each step is solved well.
TIGHT = LocalSolver(budget_share=1 / 300, reduction=0.003, max_iterations=40)


@dataclass(frozen=True)
class SweepOptions:
    """The accuracy of one half sweep."""

    solver: LocalSolver
    cutoff: float  # the weight that one bond may discard
    scale: float  # the most that one site adds to the operator's norm
    budget: float | None = None  # what the cutoff is expected to cost in ψ; by default cutoff·scale
    mixer: float | None = None  # by default the chain's


class SweepStatistics(NamedTuple):
    """Sums over the steps."""

    gained: float  # in ψ, before truncation
    discarded: float  # weight
    capped: float  # the part of that which the bond limit forced
    iterations: int


def half_sweep(
    chain: Chain,
    options: SweepOptions,
    penalty: Penalty | None = None,
    rhs: Superposition | None = None,
    shift: float = 0.0,
) -> SweepStatistics:
    """Move the chain towards the top eigenvector, or with a right-hand side towards (shift − W)⁻¹·rhs."""
    solver, budget = options.solver, options.cutoff * options.scale if options.budget is None else options.budget
    records = local.new_sweep_records(
        cutoff=options.cutoff,
        max_bond=chain.max_bond,
        mixer=chain.mixer if options.mixer is None else options.mixer,
        negligible=solver.budget_share * budget,
        reduction=solver.reduction,
        max_iterations=solver.max_iterations,
        unit=options.scale,
        has_rhs=rhs is not None,
        shift=shift,
    )
    envs, means, (extend, _, pair, distant, _) = chain.envs, chain.means, chain.terms
    avoided = penalty.overlaps if penalty else None
    followers = [each for each in (avoided, rhs.overlaps if rhs else None) if each]
    is_small = chain.sites[0].shape[1] * chain.bond_dimension < _SMALL_STEP
    in_float64 = bare(local.optimise_pair) if is_small else local.optimise_pair
    may_use_float32 = solver.uses_float32 and not is_small

    def projectors_at(site: int, size: int) -> Array:
        count = len(avoided) if avoided else 0
        rows = np.empty((count + (rhs is not None), size))
        if avoided:
            avoided.project(site, rows[:count])
        if rhs:
            rhs.project(site, rows[count:])
        return rows

    def update(site: int, centre: Array, following: Array) -> Step:
        rows = projectors_at(site, len(centre) * centre.shape[1] * following[0].size) if followers else _NO_PROJECTORS
        if chain.labels:
            slices, inside = chain.labels.two_sites(site, centre, following)
            local.maximise_within(inside, slices, envs[site], envs[site + 2], pair[site], rows, records[0])
            step = chain.split(site, slices, records[0])
        else:
            # The same in one compiled call.
            is_large = may_use_float32 and len(centre) * following.shape[2] >= FLOAT32_BOND**2
            optimise = local.optimise_pair_in_float32 if is_large else in_float64
            terms = pair[site], extend[site], distant[site]
            step = optimise(centre, following, envs[site], envs[site + 2], *terms, means[site + 1], rows, records)
        for each in followers:
            each.passed(site, step[0])
        return step

    chain.half_sweep(update)
    for each in followers:
        each.turned(chain.sites[0])
    totals = records[0]
    return SweepStatistics(float(totals.gained), float(totals.discarded), float(totals.capped), int(totals.iterations))
