"""The symmetry group from the tables, against the dense rates."""

import dataclasses
import itertools

import numpy as np
import pytest

from mpo_builders import Sector
from mpo_builders.operators.sparse import sector_basis, tilted_matrix
from mpo_builders.tables import tables_of
from mpo_builders.tables.symmetry import Symmetry, symmetries
from scripts.calibration import user_models


@pytest.mark.parametrize("seed", range(30))
def test_every_symmetry_is_found_and_no_other(seed):
    dice = user_models.Dice(seed)
    kind = dice.pick("flips", "facilitated flips", "hops", "hops and pairs")
    tables = tables_of(user_models.random_model(dice, kind, length=6, disorders=(0, 0, 0, 1e-9)))
    inside = sector_basis(tables).codes
    basis, h, d = (
        sector_basis(dataclasses.replace(tables, sector=Sector(), memo={})),
        dice.pick(0.0, 0.3),
        tables.states,
    )
    matrix, configurations = tilted_matrix(basis, 0.3, h).toarray(), basis.configurations(slice(None))

    def holds(symmetry):
        moved = np.empty_like(configurations)
        moved[:, symmetry.sites(6)] = np.array(symmetry.states)[configurations]
        codes = moved @ d ** np.arange(6)[::-1]
        if not np.isin(codes[inside], inside).all():
            return False
        return np.allclose(matrix[np.ix_(codes, codes)], matrix, rtol=1e-13, atol=1e-15)

    group, identity = symmetries(tables, h), tuple(range(d))
    assert (group.cell == 1) == holds(Symmetry(identity, False, 1))
    for states, mirrored in itertools.product(itertools.permutations(identity), (False, True)):
        if (states, mirrored) != (identity, False):
            assert (Symmetry(states, mirrored) in group.others) == holds(Symmetry(states, mirrored))
