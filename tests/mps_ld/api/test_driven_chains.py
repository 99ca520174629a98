"""All that takes a reversible model, on driven ones, against the exact method."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from mpo_builders import tilted_mpo
from mps_ld import (
    ASEP,
    ContactProcess,
    East,
    Tilted,
    compare,
    cumulants,
    evolve,
    find_transition,
    load,
    rate_function,
    sample_configurations,
    sample_trajectory,
    scan,
    solve,
    spectrum,
)
from mps_ld.cli import run

TESTS = Path(__file__).parents[2]
ROWS = [row for row in json.loads((TESTS / "reference" / "driven.json").read_text()) if "gap" in row]
OPEN = ASEP(8, 1, 0.3, alpha=0.6, beta=0.8, gamma=0.1, delta=0.05)
RING = ASEP(8, 0.7, 0.2, boundary="periodic", particles=3)
CONTACT = ContactProcess(8, 3.5, 0.05)


@pytest.mark.parametrize("model", [OPEN, RING, CONTACT, ASEP(8, alpha=0.3, beta=0.3)], ids=str)
def test_observables(model):
    swept, exact = solve(model, 0.1, h=0.05), solve(model, 0.1, h=0.05, method="exact")
    for name in ("activity_profile", "escape_rate_profile", "final_density_profile", "site_probabilities", "integrand"):
        assert getattr(swept, name) == pytest.approx(getattr(exact, name), abs=2e-6), name
    assert swept.correlation() == pytest.approx(exact.correlation(), abs=2e-6)
    both = np.diag([0, 0, 0, 1])
    assert swept.expectation(both, [5, 2]) == pytest.approx(exact.expectation(both, [5, 2]), abs=2e-6)
    assert swept.variance < 1e-9
    assert swept.entanglement_profile == pytest.approx(exact.entanglement_profile, abs=0.05)
    with pytest.raises(ValueError, match="diagonal"):
        swept.expectation([[0, 1], [1, 0]], 0)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("model", [OPEN, CONTACT, East(7, 0.3)], ids=str)
def test_left_and_right_states_are_eigenvectors_of_the_generator(model, method):
    result, matrix = solve(model, 0.1, method=method), np.array(tilted_mpo(model, 0.1, symmetrised=False).to_dense())
    left, right = (np.ravel(state.to_dense()) for state in (result.left_state, result.right_state))
    assert (left @ right, right.sum()) == pytest.approx((1, 1))
    assert abs(matrix @ right - result.psi * right).max() < 1e-5 * right.max()
    assert abs(left @ matrix - result.psi * left).max() < 1e-4 * left.max()


@pytest.mark.parametrize("row", ROWS[::3], ids=lambda row: f"{row['model']}{row['s']}")
def test_gaps(row):
    model = (ASEP if row["model"] == "ASEP" else ContactProcess)(**row["args"])
    assert spectrum(model, row["s"]).gap == pytest.approx(row["gap"], abs=1e-8)


@pytest.mark.parametrize("L", [9, 14])
def test_the_levels_of_one_particle_on_a_ring_are_complex(L):
    levels = spectrum(ASEP(L, 0.7, 0.2, boundary="periodic", particles=1), 0.0, levels=3)
    wave = np.exp(2j * np.pi / L)
    value = 0.7 * (wave - 1) + 0.2 * (1 / wave - 1)
    assert levels.converged
    assert levels.values == pytest.approx([0, value, value.conjugate()], abs=1e-12)


def test_large_spectra_are_iterated():
    levels = spectrum(ASEP(11, alpha=0.7, beta=0.4), -0.1, levels=4)
    matrix = np.array(tilted_mpo(levels.solutions[0].model, -0.1, symmetrised=False).to_dense())
    for level in levels.solutions[1:]:
        value, right = complex(level.psi, level.frequency), level.vectors.right
        assert abs(matrix @ right - value * right).max() < 1e-10


def test_cumulants_of_an_equilibrium_chains_current():
    # The symmetric exclusion process has a variance of 2ρ(1 − ρ)·bonds per unit time in the summed current.
    model = ASEP(12, 1, 1, alpha=0.3, gamma=0.7, delta=0.3, beta=0.7)
    assert cumulants(model, order=2).values == pytest.approx([0, 2 * 0.21 * 13], abs=1e-5)


def test_a_transition_at_negative_s():
    model = Tilted(ContactProcess(8, 5.0, 0.02), weight=-1.0)
    found, exact = find_transition(model), find_transition(model.model, method="exact")
    assert found.s_c == pytest.approx(-exact.s_c, rel=5e-3)


def test_the_entropy_fields_symmetry():
    values = [solve(Tilted(OPEN, weight=0.0, entropy_field=field), 0.0).psi for field in (0.2, 0.8)]
    assert values[0] == pytest.approx(values[1], abs=1e-9)
    assert values[0] < -0.01


def test_files_starts_and_checkpoints(tmp_path):
    result = solve(OPEN, -0.2, checkpoint=tmp_path / "kept.h5")
    for copy in (load(tmp_path / "kept.h5"), pickle.loads(pickle.dumps(result))):
        assert (copy.model, copy.psi, copy.activity) == (OPEN, result.psi, result.activity)
    assert solve(OPEN, -0.2, checkpoint=tmp_path / "kept.h5").psi == pytest.approx(result.psi, rel=1e-9)
    assert solve(OPEN, -0.21, start=result).psi == pytest.approx(solve(OPEN, -0.21, method="exact").psi, rel=1e-9)
    level = spectrum(RING, 0.1).solutions[1]
    level.save(tmp_path / "level.h5")
    assert load(tmp_path / "level.h5").frequency == level.frequency != 0


def test_a_stored_file_still_opens():
    stored = load(TESTS / "fixtures" / "version1" / "driven.h5")
    assert stored.density_profile == pytest.approx(solve(OPEN, -0.2, method="exact").density_profile, abs=1e-6)


def test_a_scan_and_its_rate_function(tmp_path):
    data = scan(RING, [-0.2, 0, 0.2], levels=2, out=tmp_path, workers=1)
    assert data["converged"].all()
    assert rate_function(data).values.ravel() == pytest.approx([0.01, 0, 0.01], abs=0.01)
    assert load(tmp_path)["level_frequencies"].sel(level=1).min() > 0


@pytest.mark.parametrize("method", ["dmrg", "exact"])
def test_sampled_histories_have_the_biased_current(method):
    result = solve(OPEN, -0.3, method=method)
    history = sample_trajectory(result, 3000)
    assert history.activity == pytest.approx(result.activity, rel=0.04)
    assert sample_configurations(result, 4000).mean(axis=0) == pytest.approx(result.density_profile, abs=0.03)


def test_cloning_agrees():
    swept, cloned = compare(OPEN, -0.1, clones=100, workers=1)
    assert abs(cloned.psi - swept.psi) < 4 * cloned.error


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: evolve(OPEN, 0.1, 1), 'method="exact"'),
        (lambda: solve(ASEP(math.inf, alpha=1, beta=1), 0.1), "finite L"),
        (lambda: solve(Tilted(OPEN, weight="complexity"), 0.1), 'method="exact"'),
        (lambda: spectrum(OPEN, 0.1).solutions[1].density, "vectors"),
    ],
)
def test_what_is_left_out_names_the_way_round(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_command(capsys):
    assert run("solve asep -L 8 -q 0.3 --alpha 0.6 --beta 0.8 --gamma 0.1 --delta 0.05 -s 0.1 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["psi"] == pytest.approx(solve(OPEN, 0.1, method="exact").psi)
    assert run("spectrum asep -L 8 --boundary periodic --particles 3 -s 0 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["frequencies"][1] > 0
    assert run("solve contact-process -L 8 --infection 3.5 --spontaneous 0.05 -s 0.1".split()) == 0


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    ("model", "s"), [(ASEP(8, 1, 0.3, alpha=0.65, beta=0.4), -0.1), (ContactProcess(8, 3.3, 0.02), 0.0)], ids=str
)
def test_cumulants_from_the_two_sided_subspace(model, s, order):
    solves = []
    found, exact = (
        cumulants(model, s, order, method=method, progress=lambda count, _, method=method: solves.append(method))
        for method in ("dmrg", "exact")
    )
    assert (abs(found.values - exact.values) <= found.errors + 3 * exact.errors).all()
    assert (found.errors < 2e-3 * abs(found.values)).all()
    assert solves.count("dmrg") <= 10


def test_the_error_of_a_mean_current_covers_its_interpolation_in_s():
    model = ASEP(6, 1, 0.3, alpha=1, beta=1)
    found = cumulants(model, s=0.02, order=4)
    assert abs(found.values[0] - 6 * solve(model, 0.02, method="exact").activity) <= found.errors[0]
