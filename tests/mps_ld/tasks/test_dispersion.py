import json
import math

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mps_ld
from mpo_builders.tables.bulk import rates_of
from mps_ld import AA, ASEP, FA, ConvergenceWarning, East, Unconstrained, dispersion, solve, spectrum
from mps_ld.algorithms.infinite.lanczos import Lanczos, lowest_eigenvalues
from mps_ld.algorithms.infinite.quasiparticle import Ansatz
from mps_ld.cli import run
from mps_ld.problem.infinite import InfiniteProblem
from mps_ld.problem.settings import Settings
from mps_ld.results.solution import result_of
from mps_ld.tensor.cell import with_period

ROWS = [row for row in oracle.reference_rows("spectra") if row["kind"] == "dispersion"]
flagged = pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")


def omega(k, k_prime, s, q):
    z = math.exp(-s)
    return np.hypot(k_prime - k + z * (k + k_prime) * np.cos(q), 2 * z * math.sqrt(k * k_prime) * np.sin(q))


@flagged
@pytest.mark.parametrize("row", ROWS, ids=oracle.row_name)
def test_the_reference_rates(row):
    found = dispersion(getattr(mps_ld, row["model"])(math.inf, **row["args"]), row["s"], row["momenta"])
    assert found.rates == pytest.approx(row["rates"], rel=1e-4)
    assert (abs(found.rates - row["rates"]) <= found.errors + 4 * np.array(row["uncertainty"])).all()
    assert found.converged == (row["model"] != "East") == ("continuum" not in found.status)


@settings(max_examples=5)
@given(st.floats(1.2, 3), st.floats(0.1, 0.5), st.floats(2, 3), st.floats(-7, 7))
def test_one_free_fermion(k, k_prime, s, q):
    found = dispersion(AA(math.inf, k, k_prime), s, [q])
    assert found.converged and abs(found.rates[0] - omega(k, k_prime, s, q)) <= found.errors[0]
    assert abs(found.gap - omega(k, k_prime, s, 0)) <= found.gap_error


def test_free_spins_have_one_rate():
    found = dispersion(Unconstrained(math.inf, 0.3), 0.4)
    assert found.momenta == pytest.approx(np.linspace(0, math.pi, 33))
    assert found.rates == pytest.approx(math.hypot(0.4, 2 * math.sqrt(0.21) * math.exp(-0.4)))


def test_a_pair_of_domain_walls_is_an_upper_bound():
    with pytest.warns(ConvergenceWarning, match="pair of domain walls, so the rate is an upper bound"):
        found = dispersion(AA(math.inf, 1.5, 0.5), -0.5, 0.0, rtol=1e-3)
    assert 0 < found.rates[0] - 2 * omega(1.5, 0.5, -0.5, 0) < found.errors[0]


@flagged
def test_the_gap_lies_between_the_momenta_asked_for():
    found = dispersion(FA(math.inf, 0.4), -0.4, 0.0)
    ring = spectrum(FA(15, 0.4, boundary="periodic"), -0.4, method="exact")
    near = dispersion(FA(math.inf, 0.4), -0.4, ring.momenta[1])
    assert found.gap < near.rates[0] == pytest.approx(ring.gap, rel=1e-4) and ring.gap < found.rates[0]


@pytest.mark.slow
@flagged
def test_the_gap_is_where_the_band_of_a_long_chain_ends():
    lengths = np.array([100, 200, 400])
    gaps = [-np.diff(spectrum(East(L, 0.2), -0.1, 3).values[::2])[0] for L in lengths.tolist()]
    limit = np.linalg.solve(lengths[:, None] ** np.array([0.0, -2, -3]), gaps)[0]
    assert dispersion(East(math.inf, 0.2), -0.1).gap == pytest.approx(limit, rel=1e-4)


def test_a_doubled_cell_folds_the_zone():
    model, leading = AA(math.inf, 1.5, 0.5), result_of(solve(AA(math.inf, 1.5, 0.5), 1.5))
    problem = InfiniteProblem.pose(rates_of(model), 1.5, 0.0, Settings("dmrg", 1e-8, 0.0, None, 1, 0))
    ansatz = Ansatz(with_period(leading.state, 2), problem.tensors(2), leading.value)
    size = ansatz.size(3)
    matrix = ansatz.apply(np.full(size, 1.4), np.eye(size, dtype=complex), 3)
    assert matrix == pytest.approx(matrix.conj().T, abs=1e-12)
    assert np.linalg.eigvalsh(matrix)[:2] == pytest.approx(omega(1.5, 0.5, 1.5, np.array([1.4, math.pi - 1.4])))


@given(st.integers(1, 60), st.integers(0, 100))
def test_lanczos_against_dense_matrices(size, seed):
    matrices = np.random.default_rng(seed).standard_normal((3, size, 2 * size)).view(complex)
    matrices += matrices.conj().swapaxes(1, 2)

    def apply(numbers, columns):
        return np.einsum("nab,bn->an", matrices[numbers], columns)

    values, errors = lowest_eigenvalues(apply, size, np.zeros(3), Lanczos(1e-9, 1e-12))
    assert (abs(values - np.linalg.eigvalsh(matrices)[:, 0]) <= errors + 1e-11).all()


def test_a_time_limit_flags_what_is_known():
    with pytest.warns(ConvergenceWarning, match="time limit"):
        found = dispersion(East(math.inf, 0.2), -0.1, max_seconds=1e-6)
    assert not found.converged and np.isinf(found.errors).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dispersion(East(20, 0.3), -0.1), "L=math.inf"),
        (lambda: dispersion(ASEP(math.inf, alpha=1, beta=1), -0.1), "detailed balance"),
        (lambda: dispersion(East(math.inf, 0.3), -0.1, []), "from 1 to"),
        (lambda: dispersion(East(math.inf, 0.3), -0.1, [math.nan]), "A momentum"),
        (lambda: dispersion(East(math.inf, 0.3), -0.1, rtol=0), "rtol"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_command(tmp_path, capsys):
    line = ["dispersion", "aa", "-L", "inf", "-k", "1.5", "--k-prime", "0.5", "-s", "2.5", "--momenta", "0,1"]
    assert run([*line, "--json", "--plot", str(tmp_path / "rates.png")]) == 0
    assert json.loads(capsys.readouterr().out)["rates"] == pytest.approx(omega(1.5, 0.5, 2.5, np.array([0, 1])))
    assert (tmp_path / "rates.png").stat().st_size


def test_a_gap_far_below_psi_gets_a_finer_leading_state():
    found = dispersion(AA(math.inf, 1.05, 1.0), 5.3, 0.0)
    assert abs(found.rates[0] - omega(1.05, 1.0, 5.3, 0.0)) <= found.errors[0] < 1e-5 * found.rates[0]
