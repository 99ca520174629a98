"""Numbers as notebooks have them, and the state of the caller's process."""

import numpy as np
import pytest
import xarray

from mps_ld import FA, East, Tilted, clone, evolve, sample_trajectory, scan, solve, spectrum


@pytest.mark.parametrize("wrap", [np.array, xarray.DataArray])
def test_arrays_of_no_dimensions_are_numbers(wrap):
    model, plain = FA(wrap(6), wrap(0.3), boundary=wrap("open")), solve(FA(6, 0.3), 0.1)
    result = solve(model, wrap(0.1), h=wrap(0), rtol=wrap(1e-8), max_bond=wrap(50), method=wrap("dmrg"))
    assert (result.model, result.psi) == (plain.model, plain.psi)
    assert result.expectation(np.diag([0, 1]), wrap(2)) == pytest.approx(plain.density_profile[2])
    assert scan(model, wrap(0.1), workers=wrap(1))["psi"].item() == plain.psi
    assert solve(Tilted(model, weight=wrap(2)), 0.05).psi == pytest.approx(plain.psi)
    assert len(spectrum(model, wrap(0.1), wrap(3)).values) == 3
    assert (
        evolve(model, wrap(0.1), wrap(1), tau=wrap(0.5), start=wrap(0.4)).log_Z
        == evolve(model, 0.1, 1, tau=0.5, start=0.4).log_Z
    )


@pytest.mark.parametrize("arguments", [(East(6, 0.3), [0, 1]), (East(6, 0.3), np.zeros(2)), ([East(6, 0.3)], 0.1)])
def test_a_list_names_scan(arguments):
    with pytest.raises(TypeError, match="use scan"):
        solve(*arguments)


def test_nothing_draws_from_the_global_random_state():
    model, before = East(11, 0.3), np.random.get_state()
    evolve(model, 0.1, 100, method="exact")
    spectrum(model, 0.1, method="exact")
    spectrum(East(6, 0.3), 0.1)
    solve(Tilted(model, weight="complexity"), 0.1, method="exact")
    clone(model, -0.1, clones=50, replicas=2)
    sample_trajectory(solve(model, 0.1), 5)
    np.testing.assert_equal(np.random.get_state(), before)
