"""A scan's points spare each other the search, but only where a bound proves that it would find nothing."""

import math

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import FA, East, Tilted, scan, solve, spectrum
from mps_ld.problem.settings import Settings
from mps_ld.results.solution import top_two_of
from mps_ld.search import leading
from mps_ld.studies.scanning.neighbours import Bounds
from mps_ld.studies.scanning.point import Job


def job_at(model, s):
    return Job(model, 0, "", s, 0.0, Settings("dmrg", 1e-8, 0.0, None, 1, 0), 1, False, False)


def bound_between(model, known, s):
    bounds = Bounds()
    for place, top_two in known.items():
        bounds.add(job_at(model, place), top_two)
    return bounds.applied_to(job_at(model, s)).top_two


@given(oracle.chains(shortest=3), st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.sampled_from([1.0, -0.5]))
def test_the_chord_bounds_the_top_two_levels(model, fields, weight):
    low, middle, high = sorted(fields)
    sums = {s: oracle.levels(model, s * weight)[0][:2].sum() for s in (low, middle, high)}
    bound = bound_between(Tilted(model, weight=lambda move: weight), {low: sums[low], high: sums[high]}, middle)
    assert bound >= sums[middle] - 1e-10 * (1 + abs(sums[middle]))
    assert math.isfinite(bound) or middle == low


def test_there_is_no_bound_outside_the_neighbours_or_with_unequal_weights():
    known = {0.1: 1.0, 0.2: 1.0}
    assert bound_between(East(5, 0.3), known, 0.15) == 1
    assert bound_between(East(5, 0.3), known, 0.3) == math.inf
    assert bound_between(Tilted(East(5, 0.3), weight=lambda move: 1.0 + move.after), known, 0.15) == math.inf


@pytest.mark.slow
@pytest.mark.parametrize("model", [FA(17, 0.4), East(17, 0.5)], ids=repr)
def test_a_search_reports_a_true_bound(model, monkeypatch):
    monkeypatch.setattr(leading, "_is_plain", lambda problem, finish: False)
    assert spectrum(model, 0.003, method="exact").values.sum() <= top_two_of(solve(model, 0.003)) < math.inf


def test_points_between_searched_ones_skip_the_check_but_not_across_the_crossing(monkeypatch):
    model, fields, checked, check = FA(40, 0.3), np.linspace(1e-4, 3.3e-3, 17), [], leading.missed_level
    alone = [solve(model, s) for s in fields]
    monkeypatch.setattr(leading, "missed_level", lambda winner: checked.append(winner.problem.s) or check(winner))
    data = scan(model, s=fields, workers=1)
    assert fields[0] in checked
    assert not set(fields[1:4]) & set(checked)
    assert alone[0].phase != alone[-1].phase
    assert (abs(data.psi.values.ravel() - [each.psi for each in alone]) <= [each.error for each in alone]).all()
    np.testing.assert_allclose(data.density.values.ravel(), [each.density for each in alone], atol=1e-6)
