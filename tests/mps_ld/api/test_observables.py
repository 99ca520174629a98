import math
from dataclasses import dataclass

import numpy as np
import oracle
import pytest

from mps_ld import (
    AA,
    FA,
    East,
    Local,
    Model,
    Move,
    Tilted,
    clone,
    cumulants,
    evolve,
    kolmogorov_sinai_entropy,
    landau_free_energy,
    load,
    scan,
    solve,
)
from mps_ld.theory import variational_free_energy


def top(matrix, model):
    keep = oracle.in_sector(model)
    return np.linalg.eigvals(matrix[np.ix_(keep, keep)]).real.max()


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("s", [-0.4, 0.4])
def test_weights_and_local_functions(method, s):
    model, n = FA(7, 0.3), oracle.configurations(7)
    rates, flipped = oracle.rates(model), n[:, None] - n[None]
    # Jumps on the first three sites count 1, and each creation anywhere a further 1/2.
    weights = abs(flipped[:, :, :3]).sum(axis=2) + 0.5 * (flipped.sum(axis=2) > 0)
    pairs = (n[:, :-1] * n[:, 1:]).sum(axis=1)

    def exact(s, h):
        return top(np.exp(-s * weights) * rates - np.diag(rates.sum(axis=0) + h * pairs), model)

    terms = [Local((i, i + 1), lambda a, b: a * b) for i in range(6)]
    tilted = Tilted(model, weight=lambda move: (move.sites < 3) + 0.5 * move.after, integrand=terms)
    result = solve(tilted, s, h=0.2, method=method)
    assert result.psi == pytest.approx(exact(s, 0.2), abs=1e-9)
    assert 7 * result.activity == pytest.approx((exact(s - 1e-5, 0.2) - exact(s + 1e-5, 0.2)) / 2e-5, abs=1e-5)
    assert 7 * result.integrand == pytest.approx((exact(s, 0.2 - 1e-5) - exact(s, 0.2 + 1e-5)) / 2e-5, abs=1e-5)
    estimate = clone(tilted, s, h=0.2, clones=200)
    assert abs(estimate.psi - result.psi) < 4 * estimate.error
    assert abs(estimate.activity - result.activity) < 4 * estimate.activity_error
    assert evolve(tilted, s, 3, h=0.2).log_Z == pytest.approx(
        evolve(tilted, s, 3, h=0.2, method="exact").log_Z, abs=1e-6
    )


@pytest.mark.parametrize("s", [-0.2, 0.05])
@pytest.mark.parametrize("model", [East(60, 0.3), FA(60, 0.3), AA(60, 1, 0.2, 0.9)], ids=str)
def test_activity_and_escape_rate_are_one_ensemble(model, s):
    phi = solve(Tilted(model, integrand="escape_rate"), 0, h=math.exp(s) - 1).psi
    assert solve(model, s).psi == pytest.approx(math.exp(-s) * phi, rel=2e-8)


def test_the_variances_of_activity_and_escape_rate():
    model, step = FA(20, 0.4), 2e-4
    below, centre, above = (
        solve(Tilted(model, integrand="escape_rate"), 0, h=h, rtol=0, atol=1e-14).psi for h in (-step, 0, step)
    )
    mean, variance = (below - above) / (2 * step), (below - 2 * centre + above) / step**2
    assert cumulants(model, order=2).values[1] == pytest.approx(variance + mean, rel=1e-3)


@pytest.mark.parametrize("s", [-0.1, 0.1])
def test_complexity(s, tmp_path):
    model = East(7, 0.3)
    rates, tilted = oracle.rates(model), Tilted(model, weight="complexity")
    escape = rates.sum(axis=0)
    result, estimate = solve(tilted, s, method="exact"), clone(tilted, s, clones=200)
    assert result.psi == pytest.approx(top(rates ** (1 - s) * escape**s - np.diag(escape), model), abs=1e-10)
    assert abs(estimate.psi - result.psi) < 4 * estimate.error
    assert abs(estimate.activity - result.activity) < 4 * estimate.activity_error
    result.save(tmp_path / "one.h5")
    assert load(tmp_path / "one.h5").activity == result.activity
    with pytest.raises(ValueError, match="whole chain's escape rate"):
        solve(tilted, s)


@pytest.mark.parametrize("method", ["exact", "clone"])
def test_kolmogorov_sinai_entropy(method):
    model = East(6, 0.3)
    rates, equilibrium = oracle.rates(model), np.where(oracle.configurations(6), 0.3, 0.7).prod(axis=1)
    expected = -np.sum(equilibrium * rates * np.log(np.where(rates > 0, rates / rates.sum(axis=0), 1)))
    value, error = kolmogorov_sinai_entropy(model, method=method)
    assert abs(value - expected) < 4 * error + 1e-10 < 0.02 * expected


def test_the_fluctuation_symmetry_of_a_driven_chain():
    @dataclass(frozen=True)
    class Driven(Model):
        L: int

        def moves(self):
            for i in range(self.L - 1):
                yield Move((i, i + 1), (1, 0), (0, 1), 1.0)
                yield Move((i, i + 1), (0, 1), (1, 0), 0.6)
            yield from (
                Move(0, 0, 1, 0.7),
                Move(0, 1, 0, 0.2),
                Move(self.L - 1, 0, 1, 0.1),
                Move(self.L - 1, 1, 0, 0.8),
            )

    def psi(field):
        return solve(Tilted(Driven(6), entropy_field=field), 0.1, method="exact").psi

    assert psi(0.2) == pytest.approx(psi(0.8), abs=1e-11)
    assert psi(0) == pytest.approx(psi(1), abs=1e-11)
    assert psi(0.2) < psi(0) - 0.01
    # At the symmetric point the tilted rates obey detailed balance, so DMRG applies.
    assert solve(Tilted(Driven(6), entropy_field=0.5), 0.1).psi == pytest.approx(psi(0.5), abs=1e-9)
    for field in (0.2, 0.8):
        estimate = clone(Tilted(Driven(6), entropy_field=field), 0.1, clones=200)
        assert abs(estimate.psi - psi(0.2)) < 4 * estimate.error


def test_the_landau_free_energy_lies_below_the_variational_one():
    model = FA(60, 0.3, boundary="facilitated")
    energy = landau_free_energy(scan(model, 0, h="-0.2:0:5,0.02", workers=1)).squeeze()
    assert energy.sel(h=0) == pytest.approx(0, abs=1e-12)
    assert (energy >= -1e-12).all()
    active = energy.sel(h=slice(None, -0.01))
    assert (active < variational_free_energy(model, active["density"], 0)).all()
    slopes = np.diff(energy) / np.diff(energy["density"])
    assert (np.diff(slopes) < 0).all()


def test_a_weight_that_returns_nothing_is_refused():
    with pytest.raises(TypeError, match="not None"):
        solve(Tilted(East(6, 0.3), weight=lambda move: 1 if move.sites < 3 else None), 0.1)


def test_the_entropy_current_needs_every_reverse_move():
    @dataclass(frozen=True)
    class OneWay(Model):
        L: int = 1
        states = 3

        def moves(self):
            return [Move(0, state, (state + 1) % 3, 1.0) for state in range(3)]

    with pytest.raises(ValueError, match="has no reverse, so the entropy current"):
        solve(Tilted(OneWay(), entropy_field=0.3), 0.1, method="exact")
