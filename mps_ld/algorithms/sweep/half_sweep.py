"""One half sweep of DMRG steps."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import bare
from ...tensor.chain import Chain
from ...tensor.labels import LabelledChain
from . import local
from .float32 import FLOAT32_BOND
from .guides import Guides

_SMALL_STEP = 2 * FLOAT32_BOND  # states times bond
_NOTHING = np.zeros((0, 0))


class Effort(NamedTuple):
    """How far each step goes."""

    negligible: float  # a gain not worth a step, as a share of one bond's budget
    reduction: float  # the same, as a share of what the step has gained so far
    max_steps: int


# Slow modes move only if each step is solved well.
BRISK, WARY = Effort(1 / 30, 0.02, 30), Effort(1 / 300, 0.003, 40)


def optimise_any(may_narrow: bool, *arguments: Array) -> tuple[Array, Array, Array]:
    """One step, in single precision if it may be and is large enough to gain."""
    is_large = may_narrow and len(arguments[0]) * arguments[1].shape[2] >= FLOAT32_BOND**2
    return (local.optimise_large_pair if is_large else local.optimise_pair)(*arguments)


def sweep(
    chain: Chain, guides: Guides | None, effort: Effort, budget_per_bond: float, **rules: float
) -> local.SweepRecord:
    """Optimise each pair in turn. `rules` are further fields of the ledger, which comes back with its totals."""
    rules |= effort._asdict() | {"negligible": effort.negligible * budget_per_bond, "max_bond": chain.max_bond}
    records, envs, means, (extend, _, pair, distant, _) = (
        local.new_sweep_records(**rules),
        chain.envs,
        chain.means,
        chain.terms,
    )

    # Small steps cannot afford the guards of a call.
    is_small = chain.sites[0].shape[1] * chain.bond_dimension < _SMALL_STEP
    optimise = bare(local.optimise_pair) if is_small else partial(optimise_any, "unit" in rules)

    def update(site: int, centre: Array, following: Array) -> tuple[Array, Array, Array]:
        others = guides.vectors(site, len(centre) * centre.shape[1] * following[0].size) if guides else _NOTHING
        if isinstance(chain, LabelledChain):
            result = chain.optimise(site, centre, following, others, records[0])
        else:
            terms = pair[site], extend[site], distant[site]
            result = optimise(centre, following, envs[site], envs[site + 2], *terms, means[site + 1], others, records)
        if guides:
            guides.passed(site, result[0])
        return result

    chain.half_sweep(update)
    if guides:
        guides.turned()
    return records[0]
