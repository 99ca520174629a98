"""A quiet phase beside its rival, whose front grows in a tail of the balanced gauge."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import ASEP, solve
from mps_ld.search.driven import leading
from mps_ld.theory import asep_low_density_psi

pytestmark = pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")


def psi_of(model, s):
    """High density is low density with particles and holes exchanged."""
    (alpha, gamma), (beta, delta) = sorted([(model.alpha, model.gamma), (model.beta, model.delta)])
    return asep_low_density_psi(ASEP(model.L, 1, model.q, alpha=alpha, beta=beta, gamma=gamma, delta=delta), s)


def assert_honest(model, s):
    found = solve(model, s)
    assert abs(found.psi - psi_of(model, s)) <= found.error + 1e-11
    assert not found.converged or (found.density > 0.5) == (model.beta < model.alpha)
    return found


def assert_converges(model, s):
    """Rounding decides whether such a run is flagged, so it gets three fields that differ by no more."""
    assert any(assert_honest(model, s * (1 + 1e-13 * attempt)).converged for attempt in range(3))


@pytest.mark.parametrize(
    ("alpha", "beta", "s"), [(0.101, 0.1, 0.03), (0.1, 0.101, 0.032), (0.101, 0.1, 0.024), (0.038, 0.03848, 0.0364)]
)
def test_a_phase_that_leads_and_then_diverges_is_not_forgotten(alpha, beta, s):
    assert_converges(ASEP(100, alpha=alpha, beta=beta), s)


@settings(max_examples=5)
@given(st.floats(0.06, 0.2), st.floats(1.01, 1.5), st.floats(2, 5), st.booleans())
def test_the_slower_end_sets_the_phase(rate, ratio, field, is_dense):
    alpha, beta = sorted([rate, rate * ratio], reverse=is_dense)
    assert_converges(ASEP(50, alpha=alpha, beta=beta), field / 51)


@pytest.mark.parametrize("is_reversed", [False, True])
def test_most_runs_converge_whichever_vector_has_the_tail(is_reversed):
    # Gallavotti and Cohen's symmetry exchanges the two vectors.
    model, fields = ASEP(30, 1, 0.01, alpha=0.04, beta=0.045, gamma=1e-4, delta=1e-4), [0.07, 0.075, 0.08]
    affinity = math.log(0.04 * 0.045 / 1e-8 / 0.01**29) / 31
    results = [solve(model, affinity - s if is_reversed else s) for s in fields]
    for s, found in zip(fields, results, strict=True):
        assert abs(found.psi - psi_of(model, s)) <= found.error + 1e-11
    assert sum(found.converged for found in results) >= 2


@pytest.mark.parametrize(("L", "alpha", "beta", "s"), [(100, 0.0145, 0.01516, 0.04188), (150, 0.02156, 0.0209, 0.0257)])
def test_no_gauge_hides_a_particles_way_through_the_empty_chain(L, alpha, beta, s):
    assert_converges(ASEP(L, 1, 0.6, alpha=alpha, beta=beta), s)


def test_a_skewed_gauge_leaves_the_observables_alone():
    model = ASEP(12, alpha=0.02, beta=0.03)
    found, exact = solve(model, 0.15), solve(model, 0.15, method="exact")
    for name in ("activity", "density_profile", "final_density_profile"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), abs=1e-5)
    assert 1 / 4 < found.entanglement_profile.max() / exact.entanglement_profile.max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("has_mean_field", [True, False])
def test_no_rounding_makes_the_lower_phase_pass_for_converged(has_mean_field, monkeypatch):
    if not has_mean_field:
        monkeypatch.setattr(leading, "mean_field_pairs", lambda *arguments: [])
    fields = 0.03 * (1 + 1e-13 * np.arange(40))
    results = [assert_honest(ASEP(100, alpha=0.101, beta=0.1), s) for s in fields]
    assert np.mean([found.converged for found in results]) > (0.9 if has_mean_field else 0.5)


def test_mean_field_joins_as_soon_as_a_run_diverges():
    assert_converges(ASEP(104, alpha=0.0685, beta=0.0694316), 0.02144230769231)


@pytest.mark.parametrize(
    ("alpha", "beta", "s"),
    [
        (0.020623082295492565, 0.020501914282531716, 0.039799512015460725),
        (0.01653682498428978, 0.016747254225580772, 0.028437212840616198),
    ],
)
def test_a_phase_that_mean_field_finds_counts_even_if_no_run_holds_it(alpha, beta, s):
    assert_honest(ASEP(100, alpha=alpha, beta=beta), s)
