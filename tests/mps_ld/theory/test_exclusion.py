import pytest

from mps_ld import ASEP, solve
from mps_ld.theory import asep_low_density_psi, asep_maximal_current_psi, asep_ring_psi


@pytest.mark.parametrize("s", [0.0, -0.01, -1.0])
@pytest.mark.parametrize(
    ("formula", "model"),
    [
        (asep_maximal_current_psi, ASEP(7, alpha=1, beta=0.6)),
        (asep_maximal_current_psi, ASEP(6, 2.0, 0.8, alpha=1.2, beta=1.5, gamma=0.3, delta=0.1)),
        (asep_ring_psi, ASEP(9, 2.0, boundary="periodic", particles=4)),
        (asep_ring_psi, ASEP(8, boundary="periodic", particles=5)),
    ],
)
def test_against_diagonalisation(formula, model, s):
    assert formula(model, s) == pytest.approx(solve(model, s, method="exact").psi, abs=1e-11)


def test_low_density():
    assert asep_low_density_psi(ASEP(100, alpha=0.1, beta=0.9), -0.003) == pytest.approx(0.03076353577112698, abs=1e-15)


@pytest.mark.parametrize(
    ("formula", "model", "s"),
    [
        (asep_low_density_psi, ASEP(100, alpha=0.1, beta=0.9), -0.1),
        (asep_low_density_psi, ASEP(100, alpha=0.9, beta=0.1), 0.0),
        (asep_maximal_current_psi, ASEP(100, alpha=0.1, beta=0.9), -0.1),
        (asep_maximal_current_psi, ASEP(100, alpha=1, beta=1), 0.1),
        (asep_ring_psi, ASEP(10, 1, 0.5, boundary="periodic", particles=5), -0.1),
    ],
)
def test_a_formula_is_refused_outside_its_range(formula, model, s):
    with pytest.raises(ValueError, match=r"phase|needs"):
        formula(model, s)
