import numpy as np
import oracle
import pytest
from hypothesis import given

from mpo_builders import AA, FA, BosonicAA, BosonicFA, East, Unconstrained, tilted_mpo
from mpo_builders.operators.sparse import sector_basis, symmetrised_matrix
from mpo_builders.tables import tables_of
from mpo_builders.tables.symmetry import Symmetry, symmetries


@given(oracle.chains(), oracle.fields, oracle.density_fields)
def test_mpo_and_sparse_matrix_equal_the_definition(model, s, h):
    expected = oracle.symmetrised(model, s, h)
    np.testing.assert_allclose(tilted_mpo(model, s, h).to_dense(), expected, atol=1e-12)
    basis, keep = sector_basis(tables_of(model)), oracle.in_sector(model)
    assert basis.codes.tolist() == np.flatnonzero(keep).tolist()
    assert basis.tables.sector.size(model.L, 2) == keep.sum()
    np.testing.assert_allclose(symmetrised_matrix(basis, s, h).toarray(), expected[np.ix_(keep, keep)], atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        Unconstrained(8, 0.2),
        East(8, 0.2),
        East(8, 0.2, boundary="periodic"),
        FA(8, 0.2),
        FA(8, 0.2, constraint="sum"),
        FA(8, 0.2, boundary="periodic"),
        AA(8, 1.1, 0.3),
        AA(8, 1.1, 0.3, 0.9),
        AA(8, 1.1, 0.3, boundary="periodic"),
    ],
    ids=str,
)
def test_bond_is_the_operator_schmidt_rank(model):
    halves = oracle.symmetrised(model, 0.3).reshape(16, 16, 16, 16).transpose(0, 2, 1, 3).reshape(256, 256)
    assert tilted_mpo(model, 0.3).max_bond() == np.linalg.matrix_rank(halves, tol=1e-9)


def test_quimb_can_solve_the_mpo():
    import quimb.tensor as qtn

    model = East(8, 0.3)
    solver = qtn.DMRG2(-tilted_mpo(model, -0.4), bond_dims=16, cutoffs=1e-14)
    solver.solve(tol=1e-10)
    assert -solver.energy == pytest.approx(oracle.levels(model, -0.4)[0][0], abs=1e-6)


@given(oracle.chains(shortest=3))
def test_symmetries_match_the_dense_operator(model):
    L = model.L
    tensor = oracle.symmetrised(model, 0.2).reshape((2,) * 2 * L)

    def invariant(order):
        return np.allclose(tensor, tensor.transpose(*order, *(L + site for site in order)))

    group = symmetries(tables_of(model), 0.1)
    assert (Symmetry((0, 1), mirrored=True) in group.others) == invariant(range(L - 1, -1, -1))
    # Free spins join no two sites, so they make no ring.
    assert (group.cell == 1) == (invariant([*range(1, L), 0]) and not isinstance(model, Unconstrained))


@pytest.mark.parametrize(
    ("model", "rank"),
    [(BosonicFA(5, 0.25), 2), (BosonicFA(5, 0.37, cap=20), 2), (BosonicAA(5, 1.3, 0.4), 4)],
    ids=str,
)
def test_rounding_adds_no_channel(model, rank):
    assert tilted_mpo(model, -0.05).max_bond() == rank + 2
