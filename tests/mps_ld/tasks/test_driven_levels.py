from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import ASEP, ContactProcess, ConvergenceWarning, Model, Move, load, scan, spectrum
from mps_ld.api import spectrum as api
from scripts.calibration.driven_levels import case_of

ROWS = [row for row in oracle.reference_rows("spectra") if row["kind"] == "gap"]


def by_sweeps(*arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "LARGEST_DIAGONALISED", 0)
        return spectrum(*arguments, **options)


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[pytest.mark.slow] * ("particles" in row["args"])) for row in ROWS],
    ids=oracle.row_name,
)
def test_the_reference_gaps(row):
    levels = spectrum(oracle.model_of(row), row["s"])
    assert levels.converged and abs(levels.gap - row["gap"]) <= levels.errors.sum() + 1e-12 <= 1.01e-4 * row["gap"]
    assert levels.solutions[1].frequency == pytest.approx(row["frequency"])


@settings(max_examples=8)
@given(st.floats(0.3, 1.5), st.floats(0.3, 1.5), st.floats(0, 0.7), st.floats(-0.3, 0))
def test_open_chains_against_diagonalisation(alpha, beta, q, s):
    model = ASEP(9, 1, q, alpha=alpha, beta=beta)
    swept, exact = by_sweeps(model, s), spectrum(model, s)
    assert swept.converged and (abs(swept.values - exact.values) <= swept.errors + exact.errors).all()


def test_a_complex_pair_with_its_momentum():
    model = ASEP(10, boundary="periodic", particles=3)
    swept, exact = by_sweeps(model, 0, 3), spectrum(model, 0, 3)
    assert swept.converged and swept.values[1].imag > 0
    assert (abs(swept.values - exact.values) <= swept.errors + exact.errors).all()
    assert swept.momenta == pytest.approx(exact.momenta)


@pytest.mark.parametrize(("model", "s"), [(ContactProcess(10, 1.49, 0), -0.8), (ContactProcess(10, 3.5, 0.05), 0.01)])
def test_close_levels_come_in_order_with_their_parities(model, s):
    swept, exact = by_sweeps(model, s, 3), spectrum(model, s, 3)
    assert swept.converged and (abs(swept.values - exact.values) <= swept.errors + exact.errors).all()
    assert swept.parities.tolist() == exact.parities.tolist()


def test_a_lower_level_has_its_vectors_in_a_file_too(tmp_path):
    model = ASEP(8, alpha=0.7, beta=0.9)
    by_sweeps(model, -0.1).solutions[1].save(tmp_path / "level.h5")
    level, exact = load(tmp_path / "level.h5"), spectrum(model, -0.1).solutions[1].vectors
    left, right = oracle.dense(level.left_state), oracle.dense(level.right_state)
    assert level.converged and left @ right == pytest.approx(1)
    assert (left @ exact.right) * (exact.left @ right) == pytest.approx(1, abs=1e-4)


@dataclass(frozen=True)
class Cycles(Model):
    """Independent sites, each driven round its three states at rates of its own."""

    L: int
    seed: int
    states = 3

    @property
    def rates(self):
        return np.random.default_rng(self.seed).uniform(0.3, 2, (self.L, 3)).round(1)

    def moves(self):
        return (Move(site, n, (n + 1) % 3, float(self.rates[site, n])) for site in range(self.L) for n in range(3))


@pytest.mark.parametrize(("seed", "count"), [(9, 2), (21, 4)])
def test_a_complex_pair_on_one_site_is_not_skipped(seed, count):
    model = Cycles(12, seed)
    single = [np.linalg.eigvals(np.roll(np.diag(own), 1, axis=0) - np.diag(own)) for own in model.rates]
    expected = np.sort([value.real for own in single for value in own if abs(value) > 1e-9])[:-count:-1]
    levels = spectrum(model, 0, count)
    assert levels.converged and (abs(levels.values.real[1:] - expected) <= levels.errors[1:]).all()


@pytest.mark.parametrize("seed", [20228, 21180, 22071], ids=["a-true-one", "a-drifting-run", "one-of-two-edges"])
def test_only_a_true_metastable_phase_is_a_level(seed):
    model, s, h, exact, _ = case_of(seed)
    swept = by_sweeps(model, s, h=h)
    assert abs(swept.values[1] - exact) <= swept.errors[1] < 1e-4


@pytest.mark.parametrize(("options", "words"), [({"max_bond": 4}, "bond limit"), ({"max_seconds": 1e-6}, "time limit")])
def test_a_level_that_is_not_resolved_is_flagged(options, words):
    with pytest.warns(ConvergenceWarning, match=words):
        levels = spectrum(ASEP(19, alpha=1, beta=1), 0, **options)
    assert not levels.solutions[1].converged and not abs(levels.gap - 0.043094744) > levels.errors.sum()


def test_a_scan_of_the_gap_is_not_made_twice(tmp_path):
    data, again = (scan(ASEP(19, alpha=1, beta=1), s=[-0.05], levels=2, workers=1, out=tmp_path) for _ in range(2))
    assert data.converged.all() and np.ravel(data.gap) == pytest.approx(0.054612758926, rel=1e-4)
    assert (data.seconds == again.seconds).all()
