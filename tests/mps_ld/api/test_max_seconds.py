"""`max_seconds`, by a clock on which each half sweep takes a second."""

import itertools
import json
import math

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import (
    AA,
    ASEP,
    FA,
    ConvergenceWarning,
    East,
    cumulants,
    evolve,
    find_transition,
    load,
    scan,
    solve,
    spectrum,
    susceptibility,
)
from mps_ld.cli import run
from mps_ld.runtime import time_limit
from mps_ld.tasks.response import derivatives
from mps_ld.theory import free_fermion_psi, free_fermion_psi_per_site


@pytest.fixture(autouse=True, scope="module")
def _counting_clock():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time_limit, "clock", itertools.count().__next__)
        yield


def out_of_time():
    return pytest.warns(ConvergenceWarning, match="time limit reached: raise max_seconds")


@settings(max_examples=25)
@given(oracle.chains(shortest=4, longest=9), oracle.fields, st.integers(1, 25))
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_the_error_covers_wherever_time_is_up(model, s, seconds):
    found = solve(model, s, max_seconds=seconds)
    assert -1e-12 <= oracle.levels(model, s)[0][0] - found.psi <= found.error + 1e-12


@pytest.mark.parametrize(
    ("model", "s", "exact"),
    [
        (AA(80, 1.5, 0.5), 0.7, free_fermion_psi(AA(80, 1.5, 0.5), 0.7)),
        (AA(math.inf, 1.5, 0.5), 0.68, free_fermion_psi_per_site(1.5, 0.5, 0.68)),
        (ASEP(10, alpha=0.6, beta=0.8), -0.2, None),
    ],
    ids=["reversible", "infinite", "driven"],
)
def test_no_half_sweep_begins_after_the_limit(model, s, exact, tmp_path):
    rounds = []
    with out_of_time():
        found = solve(model, s, max_seconds=4, progress=rounds.append)
    value = found.psi_per_site if math.inf == model.L else found.psi
    assert 1 < len(rounds) <= 5
    assert abs(value - (exact or solve(model, s, method="exact").psi)) <= found.error
    found.save(tmp_path / "late.h5")
    assert load(tmp_path / "late.h5").stopped_by == "max_seconds"


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_winner_that_was_not_checked_does_not_pass_for_converged():
    whole, results = solve(FA(10, 0.3), 0.1), (solve(FA(10, 0.3), 0.1, max_seconds=each) for each in range(1, 200))
    late, in_time = next(pair for pair in itertools.pairwise(results) if pair[1].converged)
    assert in_time.psi == whole.psi == pytest.approx(late.psi, rel=1e-8)


def test_a_spectrum_keeps_the_levels_found_so_far():
    model, s = East(10, 0.3), -0.2
    with out_of_time():
        found = spectrum(model, s, 8, max_seconds=60)
    assert 1 < len(found.values) < 8
    assert (abs(found.values - oracle.levels(model, s)[0][: len(found.values)]) <= found.errors).all()


def test_a_history_is_its_finest_whole_run():
    model, exact, errors = East(8, 0.3), evolve(East(8, 0.3), 0.1, 20, method="exact", start=0.9), []
    for seconds in (1, 150, 400):
        with out_of_time():
            found = evolve(model, 0.1, 20, start=0.9, rtol=1e-9, atol=1e-11, max_seconds=seconds)
        assert not abs(found.log_Z - exact.log_Z) > found.error
        errors.append(found.error)
    assert errors[0] == math.inf and errors[-1] < 1e-3


def test_derivatives_are_those_of_the_neighbours_so_far(monkeypatch):
    model, whole = East(10, 0.3), cumulants(East(10, 0.3), 0.02, 2)
    monkeypatch.setattr(derivatives, "_JACKKNIFE", 1e4)  # so that three states are not enough
    with out_of_time():
        assert math.isnan(susceptibility(model, 0.02, max_seconds=2))
    for seconds in itertools.count(2, 2):
        with out_of_time():
            found = cumulants(model, 0.02, 2, max_seconds=seconds)
        if np.isfinite(found.values).all():
            break
    assert (abs(found.values - whole.values) <= found.errors + whole.errors).all()


def test_a_transition_is_bracketed_as_far_as_the_mesh_got():
    model = East(12, 0.5)
    with out_of_time():
        found = find_transition(model, max_seconds=300)
    assert abs(found.s_c - find_transition(model, method="exact").s_c) <= found.error < 1
    assert not found.converged and not found.resolved


def test_a_scan_retries_the_points_that_ran_out_of_time(tmp_path):
    model, grid = East(12, 0.3), [-0.1, 0.05]
    with out_of_time():
        assert not scan(model, grid, out=tmp_path, workers=1, levels=2, max_seconds=2)["converged"].any()
    assert scan(model, grid, out=tmp_path, workers=1, levels=2)["converged"].all()


def test_a_scan_that_chooses_its_grid_survives_the_limit():
    with out_of_time():
        assert not scan(East(12, 0.3), workers=1, max_seconds=0.5)["converged"].any()


@pytest.mark.parametrize("command", ["solve -s 0.1", "spectrum -s 0.1", "evolve -s 0.1 -t 9", "transition"])
def test_the_commands(command, capsys):
    name, *rest = command.split()
    assert run([name, "east", "-L", "12", "-c", "0.3", "--max-seconds", "2", "--json", *rest]) == 3
    assert json.loads(capsys.readouterr().out)["status"].startswith("time limit reached")


@pytest.mark.parametrize(
    ("options", "words"), [({"max_seconds": -1}, "positive"), ({"max_seconds": 5, "method": "exact"}, "makes none")]
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        solve(East(6, 0.3), 0.1, **options)
