import dataclasses
import math

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import (
    AA,
    FA,
    BosonicA,
    BosonicAA,
    BosonicFA,
    East,
    FALattice,
    ModelWarning,
    Unconstrained,
    evolve,
    scan,
    solve,
)
from mps_ld.theory import (
    a_model,
    a_model_history,
    mean_field_aa,
    mean_field_fa,
    variational_bound,
    variational_free_energy,
)


@pytest.mark.parametrize("s", [-0.3, 0, 0.5])
def test_bosonic_a(s):
    result = solve(BosonicA(30, 0.3, cap=14), s)
    assert result.psi / 30 == pytest.approx(0.3 * (math.exp(-2 * s) - 1), abs=1e-11)
    assert result.density == pytest.approx(0.3 * math.exp(-2 * s), abs=1e-6)


@pytest.mark.parametrize("function", [solve, scan, lambda model, s: evolve(model, s, 1)])
def test_a_cap_that_matters_is_reported(function):
    with pytest.warns(ModelWarning, match="raise cap"):
        function(BosonicA(4, 0.5, cap=3), -0.5)


@pytest.mark.filterwarnings("ignore::mps_ld.ModelWarning")
@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("s", [-0.3, 0.4])
def test_bosons_against_their_definitions(method, s):
    def fa(n):
        for i in range(4):
            mobility = n[i - 1] + n[(i + 1) % 4]
            yield from [({i: n[i] + 1}, 0.4 * mobility), ({i: n[i] - 1}, n[i] * mobility)]

    def aa(n):
        for i, j in ((0, 1), (1, 2), (2, 3)):
            for a, b, rate in ((-1, 1, 0.7 * n[i]), (1, -1, 0.7 * n[j]), (-1, -1, n[i] * n[j]), (1, 1, 0.2)):
                yield {i: n[i] + a, j: n[j] + b}, rate

    counts = oracle.configurations(4, 4).sum(axis=1)
    cases = [
        (BosonicFA(4, 0.4, boundary="periodic", cap=3), fa, counts > 0),
        (BosonicAA(4, 1, 0.2, 0.7, cap=3), aa, counts % 2 == 0),
    ]
    for model, jumps, keep in cases:
        rates = oracle.rate_matrix(
            4, lambda n, jumps=jumps: [j for j in jumps(n) if set(j[0].values()) <= {0, 1, 2, 3}], 4
        )
        tilted = (math.exp(-s) * rates - np.diag(rates.sum(axis=0)))[np.ix_(keep, keep)]
        assert solve(model, s, method=method).psi == pytest.approx(np.linalg.eigvals(tilted).real.max(), abs=1e-9)


@pytest.mark.parametrize(
    ("family", "s"),
    [
        (lambda L: BosonicFA(L, 0.2, cap=8), -0.1),
        (lambda L: BosonicAA(L, 1, 0.1, 0.5, cap=8), -0.1),
        (lambda L: BosonicAA(L, 1, 0.1, 0.5, cap=8), 0.3),
        (lambda L: FA(L, 0.3), -0.3),
        (lambda L: FA(L, 0.3, constraint="sum"), -0.3),
        (lambda L: East(L, 0.4), -0.3),
        (lambda L: AA(L, 1, 0.2, 0.9), -0.3),
    ],
)
@pytest.mark.slow
def test_the_variational_bound_lies_just_below_dmrg(family, s):
    # The difference of two lengths is the bulk value, which the bound is for.
    short, long = (solve(family(L), s, rtol=1e-5).psi for L in (16, 24))
    bulk, bound = (long - short) / 8, variational_bound(family(16), s).psi
    assert bulk - 0.3 * abs(bulk) < bound < bulk


@given(oracle.chains(5, 5), st.floats(0, 1), oracle.fields)
def test_the_variational_free_energy_is_the_product_states_value(model, rho, s):
    ring = model if isinstance(model, Unconstrained) else dataclasses.replace(model, boundary="periodic")
    vector = np.sqrt(np.where(oracle.configurations(5), rho, 1 - rho).prod(axis=1))
    energy = variational_free_energy(ring, rho, s)
    assert energy == pytest.approx(-vector @ oracle.symmetrised(ring, s) @ vector / 5, abs=1e-10)
    assert variational_bound(ring, s).psi >= -energy - 1e-12


@pytest.mark.parametrize("s", [-0.4, 0.1, 2])
@pytest.mark.parametrize(
    "model", [BosonicA(4, 0.3), BosonicFA(4, 0.3), BosonicAA(4, 1, 0.2), FALattice((3, 3), 0.3)], ids=str
)
def test_the_bound_is_the_minimum(model, s):
    grid = np.linspace(0, 1 if isinstance(model, FALattice) else 3, 300_001)
    energies, bound = variational_free_energy(model, grid, s), variational_bound(model, s)
    assert bound.psi == pytest.approx(-energies.min(), abs=1e-8)
    assert bound.density == pytest.approx(grid[energies.argmin()], abs=1e-4)


@pytest.mark.parametrize("s", [-0.3, 0.2])
@pytest.mark.parametrize(
    "model", [lambda N, s: mean_field_fa(N, 0.3, s), lambda N, s: mean_field_aa(N, 1, 0.2, 0.5, s)]
)
def test_mean_field_tends_to_the_variational_value(model, s):
    misses = abs(np.array([model(N, s) for N in (100, 1000, 10_000)]) - model(math.inf, s))
    assert (misses[1:] < misses[:-1] / 5).all()
    assert misses[-1].max() < 1e-3
    assert model(50, 0).psi == pytest.approx(0, abs=1e-13)


def test_mean_field_fa_is_the_chains_bound_per_neighbour():
    assert 2 * mean_field_fa(math.inf, 0.3, -0.2).psi == variational_bound(BosonicFA(5, 0.3), -0.2).psi


@pytest.mark.parametrize("model", [Unconstrained(3, 0.2), BosonicA(2, 0.2, cap=14)], ids=str)
def test_closed_forms_of_the_a_model(model):
    result, history = solve(model, -0.5), evolve(model, -0.5, 4, start=0.1)
    assert a_model(model, -0.5) == pytest.approx((result.psi / model.L, result.density), abs=1e-6)
    log_z, density = a_model_history(model, -0.5, 4, history.tau, start=0.1)
    assert (log_z, *density) == pytest.approx((history.log_Z / model.L, *history.density), abs=1e-6)
