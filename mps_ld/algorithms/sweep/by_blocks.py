"""A DMRG step on block-sparse tensors. It does what `local.py` does, but never touches a zero."""

import numpy as np

from mpo_builders.tables import Array

from ...tensor.block_mps import BlockSite
from ...tensor.block_steps import BlockStep, BlockSteps
from ...tensor.chain import Chain
from ...tensor.cut import Cut
from ...tensor.kernels import blocks as kernels
from . import local
from .penalty import NO_PROJECTORS


def step_by_blocks(
    chain: Chain,
    steps: BlockSteps,
    sites: int,
    record: local.SweepRecord,
    cut: Cut,
    site: int,
    centre: BlockSite,
    following: BlockSite,
    projectors: Array = NO_PROJECTORS,
) -> BlockStep:
    """On one site or two. `projectors` are dense, and on as many."""
    tensor = steps.local_tensor(site, centre, following, sites)
    layout, terms = tensor.layout, (chain.terms.pair if sites == 2 else chain.terms.single)[site]
    operator = layout.table, chain.envs[site].blocks, chain.envs[site + sites].blocks, terms
    if len(projectors):
        shape = *layout.shape[:2], len(centre), (following if sites == 2 else centre).shape[2]
        projectors = np.ascontiguousarray(projectors[:, layout.places_in(shape)])

    def apply(vector: Array, image: Array) -> None:
        image[:] = 0.0
        kernels.apply(vector, *operator, (layout.table, image))

    kernels.add_diagonal(diagonal := np.zeros(layout.size), *operator)
    local.maximise_with_diagonal(tensor.entries, apply, diagonal, projectors, record)
    return steps.split(site, tensor, following, cut)
