"""One half sweep, each of whose steps raises the Rayleigh quotient.

A two-site step finds the states that its bond lacks, and shows what truncation costs. A one-site step is cheaper, by
about the number of states of a site. It gets new bond states by subspace expansion (Hubig et al., PRB 91, 155115).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import bare
from ...runtime.time_limit import require_time
from ...tensor.chain import ALL_INSIDE, Chain, Step
from ...tensor.cut import Cut
from ...tensor.kernels.factor import GRAM_NOISE
from ...tensor.overlaps import Superposition
from . import local
from .by_blocks import step_by_blocks
from .float32 import FLOAT32_BOND
from .penalty import NO_PROJECTORS, Penalty

# Below this bond times states, a step is too quick to afford the guards of a call.
_SMALL_STEP = 2 * FLOAT32_BOND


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
    sites: int = 2  # that a step optimises. With one, a mixer of 0 keeps the bonds as they are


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
    require_time()
    solver, budget = options.solver, options.cutoff * options.scale if options.budget is None else options.budget
    cut = Cut(options.cutoff, chain.mixer if options.mixer is None else options.mixer)
    records = local.new_sweep_records(
        cutoff=cut.cutoff,
        max_bond=chain.max_bond,
        mixer=cut.mixer,
        negligible=solver.budget_share * budget,
        reduction=solver.reduction,
        max_iterations=solver.max_iterations,
        unit=options.scale,
        has_rhs=rhs is not None,
        shift=shift,
    )
    envs, means, terms, record = chain.envs, chain.means, chain.terms, records[0]
    avoided = penalty.overlaps if penalty else None
    followers = [each for each in (avoided, rhs.overlaps if rhs else None) if each]
    is_small = chain.sites[0].shape[1] * chain.bond_dimension < _SMALL_STEP
    optimise_pair = bare(local.optimise_pair) if is_small else local.optimise_pair
    least_for_float32 = FLOAT32_BOND**2 if solver.uses_float32 and not is_small else math.inf

    def projectors_at(site: int, centre: Array, following: Array) -> Array:
        count = len(avoided) if avoided else 0
        (left, d, _), right = centre.shape, following.shape[2]
        rows = np.empty((count + (rhs is not None), d * d * left * right))
        if avoided:
            avoided.project(site, rows[:count])
        if rhs:
            rhs.project(site, rows[count:])
        if options.sites == 1:
            rows = np.tensordot(rows.reshape(-1, d, d, left, right), following, ([2, 4], [1, 2]))
        return rows.reshape(len(rows), -1)

    def two_site_step(site: int, centre: Array, following: Array, rows: Array = NO_PROJECTORS) -> Step:
        if not chain.labels and len(centre) * following.shape[2] < least_for_float32:
            # All that follows, in one compiled call.
            own = terms.pair[site], terms.extend[site], terms.distant[site]
            return optimise_pair(centre, following, envs[site], envs[site + 2], *own, means[site + 1], rows, records)
        slices, inside = chain.two_sites(site, centre, following)
        maximise = partial(local.maximise_in_float64, inside) if chain.labels else local.maximise_in_float32
        maximise(slices, envs[site], envs[site + 2], terms.pair[site], rows, record)
        return chain.split(site, slices, cut)

    def one_site_step(site: int, centre: Array, following: Array, rows: Array = NO_PROJECTORS) -> Step:
        (left, d, middle), slices = centre.shape, centre.swapaxes(0, 1).copy()
        in_float64 = partial(local.maximise_in_float64, ALL_INSIDE)
        maximise = in_float64 if left * middle < least_for_float32 else local.maximise_in_float32
        maximise(slices, envs[site], envs[site + 1], terms.single[site], rows, record)
        if not options.mixer:
            return chain.shift(site, slices.swapaxes(0, 1).copy(), following)
        passed, rest, env = chain.split(site, slices, cut, (terms.extend[site], terms.crossing[site]))
        return passed, (rest[:, 0] @ following.reshape(middle, -1)).reshape(len(rest), d, -1), env

    chain.store(by_blocks=chain.has_large_blocks and options.cutoff >= GRAM_NOISE)
    make_step: Callable[..., Step] = two_site_step if options.sites == 2 else one_site_step
    if steps := chain.block_steps:
        make_step = partial(step_by_blocks, chain, steps, options.sites, record, cut)

    def update(site: int, centre: Array, following: Array) -> Step:
        step = make_step(site, centre, following, projectors_at(site, centre, following))
        for each in followers:
            each.passed(site, np.asarray(step[0]))
        return step

    chain.half_sweep(update if followers else make_step, by_blocks=steps is not None)
    for each in followers:
        each.turned(chain.sites[0])
    discarded, capped = cut.discarded + float(record.discarded), cut.capped + float(record.capped)
    return SweepStatistics(float(record.gained), discarded, capped, int(record.iterations))
