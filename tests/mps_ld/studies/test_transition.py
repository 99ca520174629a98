import json
import math
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from two_regions import TwoEasts

from mpo_builders import tilted_mpo
from mps_ld import (
    AA,
    ASEP,
    FA,
    ContactProcess,
    ConvergenceWarning,
    East,
    Model,
    Move,
    Transition,
    Unconstrained,
    find_transition,
    fit_scaling,
    solve,
)
from mps_ld.cli import run
from mps_ld.tasks.response.curve import Curve, Point, Resolution
from mps_ld.theory import free_fermion_psi
from scripts.calibration.transition import check


@dataclass(frozen=True)
class IsingRing(Model):
    L: int
    J: float
    field: float
    boundary = "periodic"

    def moves(self):
        for site in range(self.L):
            for n in (0, 1):

                def rate(a, b, n=n):
                    return 1 / (1 + math.exp(2 * (2 * n - 1) * (2 * self.J * (a + b - 1) + self.field)))

                yield Move(site, n, 1 - n, 1, (site - 1, site + 1), rate)


@dataclass(frozen=True)
class SoftFAWithSlowHalf(Model):
    L: int
    boundary = "facilitated"

    def moves(self):
        for site in range(self.L):
            speed = 0.5 if 2 * site < self.L else 0.005
            for n in (0, 1):
                yield Move(site, n, 1 - n, speed, (site - 1, site + 1), lambda a, b: 0.01 + a + b)


@pytest.mark.parametrize("model", [FA(9, 0.5, boundary="periodic"), East(9, 0.5), FA(9, 0.4), East(8, 0.2)], ids=str)
def test_the_peak_against_diagonalisation(model):
    found = find_transition(model)
    bounds = (found.s_c * 0.7, found.s_c * 1.3)
    peak = minimize_scalar(lambda s: -oracle.susceptibility(model, s), bounds=bounds, options={"xatol": 1e-10})
    assert found.resolved
    assert abs(found.s_c - peak.x) <= found.error < 0.01 * peak.x
    assert found.susceptibility == pytest.approx(-peak.fun, rel=0.01)


def test_a_sharp_peak_has_its_height_and_the_least_gap():
    model = FA(8, 0.77, boundary="facilitated")
    found = find_transition(model)
    bounds = (found.s_c * 0.99, found.s_c * 1.01)
    least = minimize_scalar(
        lambda s: -np.diff(oracle.levels(model, s)[0][:2])[0], bounds=bounds, options={"xatol": 1e-10}
    )
    assert found.resolved
    assert found.gap == pytest.approx(least.fun, rel=0.02)
    assert found.susceptibility == pytest.approx(oracle.susceptibility(model, least.x), rel=0.02)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("c", [0.78, 0.79])
def test_a_jump_does_not_hide_in_a_falling_curve(c, method):
    model = FA(8, c, boundary="facilitated")
    s_c = find_transition(model, method=method).s_c
    assert oracle.susceptibility(model, s_c) > max(oracle.susceptibility(model, s_c * side) for side in (0.98, 1.02))


def test_a_peak_narrower_than_any_grid():
    model = FA(200, 0.5, boundary="facilitated")
    found = find_transition(model, precision=1e-5)
    assert not found.resolved
    assert found.error < 1e-5 * found.s_c * 1.01
    assert [solve(model, found.s_c + side * found.error).phase for side in (-1, 1)] == ["active", "inactive"]


@pytest.mark.slow
@pytest.mark.parametrize(("L", "expected"), [(30, 0.0071), (50, 0.0036)])
def test_the_east_ring(L, expected):
    assert find_transition(East(L, 0.5, boundary="periodic"), rtol=1e-6).s_c == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("model", "bracket"), [(Unconstrained(20, 0.3), None), (FA(12, 0.5), (0.5, 1))])
def test_no_peak(model, bracket):
    result = find_transition(model, bracket=bracket)
    assert not result.found
    assert result.status.startswith("no peak")


def test_fit():
    points = [Transition(FA(L, 0.3), 2 * L**-1.25, 0.0, 1.0, True, True, "", 1) for L in (10, 20, 50)]
    assert fit_scaling(points) == pytest.approx((1.25, 0, 2))
    with pytest.raises(ValueError, match="two lengths"):
        fit_scaling(points[:1])


def test_command(capsys):
    assert run("transition east -L 8,12 -c 0.5 --json".split()) == 0
    record = json.loads(capsys.readouterr().out)
    first, second = (each["s_c"] for each in record["transitions"])
    assert record["fit"]["alpha"] == pytest.approx(math.log(first / second) / math.log(1.5))


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize(
    ("model", "h", "expected"),
    [
        (IsingRing(7, -1.5, 0.1), 0, -0.47327),
        (SoftFAWithSlowHalf(7), 0, 0.002893),
        (FA(7, 0.1, boundary="periodic"), 0.1, -0.32658),
    ],
    ids=["beside a slope", "near 0", "under the growth at negative s"],
)
def test_the_highest_peak_wins(model, h, expected, method):
    found = find_transition(model, h=h, method=method)
    assert found.s_c == pytest.approx(expected, rel=1e-3)
    assert found.resolved


def test_a_higher_peak_far_out_wins_and_the_other_is_named():
    found = find_transition(TwoEasts(14, 0.3, 0.8))
    assert found.s_c == pytest.approx(0.341629, rel=1e-3)
    other = float(found.status.split("other peaks near s = ")[1])
    assert other == pytest.approx(find_transition(East(7, 0.3), method="exact").s_c, rel=0.3)


@pytest.mark.parametrize("c", [0.45, 0.55])
def test_two_close_transitions_of_a_long_chain_are_both_seen(c):
    higher = max((find_transition(East(20, each)) for each in (0.5, c)), key=lambda part: part.susceptibility)
    found = find_transition(TwoEasts(40, 0.5, c))
    assert found.s_c == pytest.approx(higher.s_c, rel=3e-3)
    assert "other peaks" in found.status


@pytest.mark.parametrize("seed", range(20_000, 20_006))
def test_a_sample_of_the_calibration(seed):
    for row in check(seed):
        assert row["converged"]
        assert row["right"]
        assert row["names_others"] == (row["peaks"] > 1)


@pytest.mark.parametrize(
    "model", [AA(40, 1.5, 0.5), AA(33, 1, 0.02), pytest.param(AA(90, 1, 0.9), marks=pytest.mark.slow)], ids=str
)
def test_the_shallow_peak_of_a_continuous_transition(model):
    found = find_transition(model)

    def curvature(s):
        step = 2e-3 * found.s_c
        return np.diff([free_fermion_psi(model, s + k * step) for k in (-1, 0, 1)], 2)[0] / step**2 / model.L

    peak = minimize_scalar(lambda s: -curvature(s), bounds=(0.95 * found.s_c, 1.05 * found.s_c))
    assert found.s_c == pytest.approx(peak.x, rel=2e-3)
    assert found.susceptibility == pytest.approx(-peak.fun, rel=0.01)


@pytest.mark.parametrize("model", [ASEP(6, alpha=0.3, beta=0.7), ContactProcess(6, 3.5, 0.05)], ids=str)
def test_the_peak_of_a_driven_chain(model):
    found = find_transition(model)

    def curvature(s):
        matrices = [tilted_mpo(model, s + k * 2e-4, symmetrised=False).to_dense() for k in (-1, 0, 1)]
        values = np.linalg.eigvals(matrices).real.max(axis=1)
        return np.diff(values, 2)[0] / 2e-4**2

    peak = minimize_scalar(lambda s: -curvature(s), bounds=(0.7 * found.s_c, 1.3 * found.s_c))
    assert found.s_c == pytest.approx(peak.x, rel=2e-3)
    assert found.resolved


def test_a_solve_in_doubt_flags_the_transition_however_small_its_error():
    # One excitation and a full ring have the same escape rate.
    with pytest.warns(ConvergenceWarning, match="competing states tie"):
        found = find_transition(East(9, 0.9, boundary="periodic"), method="exact", bracket=(39, 40))
    assert not found.converged


@settings(max_examples=15)
@given(st.floats(-2.9, 2.9) | st.floats(1e-8, 1e-2))
def test_the_mesh_shows_a_small_kink_on_a_steep_curve(place):
    jump = 0.1 * math.exp(-place)

    def point(s, enough):
        return Point(math.expm1(-s) + jump * max(s - place, 0), 0.0, math.exp(-s) - jump * (s > place))

    mesh = Curve(point, -3, 3, Resolution(0.003, 0.003)).mesh
    assert any(mesh.s[top] <= place <= mesh.s[top + 1] for top in mesh.peaks())


@pytest.mark.parametrize(
    ("model", "h"),
    [
        (FA(6, 0.3, boundary="periodic"), -0.25),
        (East(6, 0.3), -0.1),
        (FA(6, 0.05, boundary="periodic"), -0.3),
        (FA(5, 0.3, boundary="open"), -0.17),
    ],
    ids=str,
)
def test_no_fit_passes_for_good_by_chance(model, h):
    found = find_transition(model, h=h, method="exact")

    def less_the_susceptibility(s):
        kept = np.ix_(*[oracle.in_sector(model)] * 2)
        values, vectors = np.linalg.eigh(oracle.symmetrised(model, s, h)[kept])
        jumps = oracle.symmetrised(model, s, h)[kept]
        elements = vectors[:, -1] @ (jumps - np.diag(jumps.diagonal())) @ vectors
        return -elements[-1] - 2 * np.sum(elements[:-1] ** 2 / (values[-1] - values[:-1]))

    bounds = found.s_c - 0.01, found.s_c + 0.01
    s_c = minimize_scalar(less_the_susceptibility, bounds=bounds, options={"xatol": 1e-9}).x
    assert abs(found.s_c - s_c) <= found.error <= 1e-3 * abs(s_c)


def test_the_exact_method_is_not_told_to_lower_its_tolerances():
    assert "lower rtol" not in find_transition(FA(6, 0.3), method="exact").status
