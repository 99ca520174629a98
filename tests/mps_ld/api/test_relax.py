import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mps_ld
from mps_ld import (
    AA,
    ASEP,
    FA,
    ConvergenceWarning,
    East,
    Local,
    Unconstrained,
    autocorrelation,
    persistence,
    solve,
    spectrum,
)
from mps_ld.cli import run

ROWS = json.loads((Path(__file__).parents[2] / "reference" / "correlations.json").read_text())
TIMES = np.append(0, np.geomspace(0.1, 1e4, 11))


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}{row['s']}")
def test_reference(row, method):
    model, where = getattr(mps_ld, row["model"])(**row["args"]), {"times": row["times"], "site": row["site"]}
    results = [autocorrelation(solve(model, row["s"], method=method), **where)]
    results += [persistence(model, method=method, **where)] if "persistence" in row else []
    for result in results:
        assert abs(result.values - row[result.quantity]).max() <= result.error + 1e-11 < 1e-5


def test_independent_spins():
    model, times = Unconstrained(200, 0.3), np.array([0, 0.1, 1, 5, 1e6])
    result = autocorrelation(solve(model, 0), times)
    assert result.values == pytest.approx(0.21 * np.exp(-times), abs=1e-10)
    assert (result.site, result.relaxation_time) == (100, pytest.approx(1))
    expected = 0.7 * np.exp(-0.3 * times) + 0.3 * np.exp(-0.7 * times)
    assert persistence(model, times).values == pytest.approx(expected, abs=1e-9)


@settings(max_examples=8)
@given(st.sampled_from([FA, East]), st.floats(0.1, 0.6), st.floats(-0.5, 0.5), st.integers(0, 7))
def test_the_error_covers(kind, c, s, site):
    model = kind(8, c, boundary="facilitated")
    swept, exact = (autocorrelation(solve(model, s, method=method), TIMES, site=site) for method in ("dmrg", "exact"))
    assert abs(swept.values - exact.values).max() <= swept.error + exact.error


def test_the_late_decay_is_the_gap():
    model = East(12, 0.4)
    gap = spectrum(model, 0, method="exact").gap
    first, second = autocorrelation(solve(model, 0), [10 / gap, 11 / gap], site=11, rtol=1e-6).values
    assert math.log(first / second) == pytest.approx(1, abs=0.03)


def test_lanczos_agrees_with_the_mps():
    swept, exact = (persistence(FA(13, 0.2), TIMES, method=method) for method in ("dmrg", "exact"))
    assert swept.values == pytest.approx(exact.values, abs=swept.error)
    assert persistence(FA(13, 0.2), exact.relaxation_time, method="exact").values == pytest.approx(1 / math.e)


@pytest.mark.parametrize("function", [lambda n: 3 - 6 * n, Local((7, 0, 3), lambda a, b, c: a * b + 2 * c)])
def test_a_function_of_ones_own(function):
    model = AA(8, 1.5, 0.5, boundary="periodic")
    swept, exact = (autocorrelation(solve(model, 0.2, method=m), TIMES, function=function) for m in ("dmrg", "exact"))
    assert swept.values == pytest.approx(exact.values, abs=swept.error)
    if callable(function):
        assert swept.values == pytest.approx(36 * autocorrelation(solve(model, 0.2), TIMES).values, abs=1e-4)


def test_a_driven_particle_comes_round_its_ring():
    model, times = ASEP(6, boundary="periodic", particles=1), np.array([0, 1, 5.0, 20])
    waves = np.exp(np.outer(times, np.exp(2j * np.pi * np.arange(1, 6) / 6) - 1)).sum(axis=1).real
    assert autocorrelation(solve(model, 0), times).values == pytest.approx(waves / 36, abs=1e-10)
    # The site is empty until the particle has made 1 to 5 hops, or full until it has made one.
    waits = [sum(times**k / math.factorial(k) for k in range(hops)) * np.exp(-times) for hops in (1, 1, 2, 3, 4, 5)]
    result = persistence(model, times)
    assert abs(result.values - np.mean(waits, axis=0)).max() <= result.error < 1e-5


def test_a_starved_run_says_so_and_its_error_covers():
    with pytest.warns(ConvergenceWarning, match="bond limit"):
        rough = persistence(East(12, 0.3), TIMES, site=10, max_bond=4)
    assert abs(rough.values - persistence(East(12, 0.3), TIMES, site=10, method="exact").values).max() < rough.error


def test_a_time_far_beyond_those_asked_for_is_not_given():
    assert math.isnan(persistence(East(10, 0.1), [0.1, 1]).relaxation_time)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: persistence(East(6, 0.3), [-1]), "at least 0"),
        (lambda: persistence(East(6, 0.3), []), "from 1 to"),
        (lambda: persistence(East(6, 0.3), 1, site=6), "at most 5"),
        (lambda: persistence(East(math.inf, 0.3), 1), "finite L"),
        (lambda: persistence(ASEP(40, alpha=1, beta=1), 1), "sample_trajectory"),
        (lambda: autocorrelation(East(6, 0.3), 1), "Solution"),
        (lambda: autocorrelation(solve(East(6, 0.3), 0), 1, function=3), "function of"),
        (lambda: autocorrelation(spectrum(East(6, 0.3), 0).solutions[1], 1), "leading level"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_the_commands(capsys, tmp_path):
    assert run("autocorrelation unconstrained -L 4 -c 0.3 -t 0,1 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["values"] == pytest.approx([0.21, 0.21 / math.e])
    assert run(f"persistence east -L 6 -c 0.3 -t 0,log:1:100:3 --plot {tmp_path}/p.png".split()) == 0
    assert "relaxation time" in capsys.readouterr().out
    assert (tmp_path / "p.png").exists()


def test_the_error_covers_at_a_frozen_site():
    exact = autocorrelation(solve(East(8, 0.1), 2, method="exact"), [0, 1], site=4)
    with pytest.warns(ConvergenceWarning):
        swept = autocorrelation(solve(East(8, 0.1), 2), [0, 1], site=4)
    assert abs(swept.values - exact.values).max() < swept.error
