import math

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import AA
from mps_ld.theory import free_fermion_psi, free_fermion_psi_per_site

rates = st.floats(0.1, 3)


@pytest.mark.parametrize("parity", ["even", "odd"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@given(st.integers(1, 8), rates, rates, oracle.fields)
def test_against_dense_diagonalisation(boundary, parity, L, k, k_prime, s):
    model = AA(max(L, 3) if boundary == "periodic" else L, k, k_prime, boundary=boundary, parity=parity)
    assert free_fermion_psi(model, s) == pytest.approx(oracle.levels(model, s)[0][0], abs=1e-11)


@pytest.mark.parametrize("s", [-1, 0, math.log(2), 2])
def test_long_rings_tend_to_the_integral(s):
    ring = free_fermion_psi(AA(10**6, 1.5, 0.5, boundary="periodic"), s) / 10**6
    assert free_fermion_psi_per_site(1.5, 0.5, s) == pytest.approx(ring, abs=1e-11)


def test_refuses_an_interacting_chain():
    with pytest.raises(ValueError, match="Leave D unset"):
        free_fermion_psi(AA(5, 1, 1, 2), 0.1)
