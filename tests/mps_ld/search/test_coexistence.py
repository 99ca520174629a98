"""The start with an active domain in a quiet background."""

import pytest
from two_regions import TwoEasts

from mps_ld import East, find_transition, solve
from mps_ld.search import racer


@pytest.mark.parametrize(
    ("model", "s"),
    [(TwoEasts(120, 0.5, 0.505), 0.00289), (TwoEasts(120, 0.505, 0.5), 0.00289), (TwoEasts(100, 0.7, 0.72), 0.0121)],
    ids=str,
)
def test_unlike_regions_can_be_in_unlike_phases(model, s):
    parts = [solve(East(model.L // 2, c), s) for c in (model.first, model.second)]
    assert {part.phase for part in parts} == {"active", "inactive"}
    assert solve(model, s).psi == pytest.approx(sum(part.psi for part in parts), rel=3e-8)


def test_their_two_transitions_do_not_pass_for_one_between_them():
    found = find_transition(TwoEasts(120, 0.5, 0.505), bracket=(1e-3, 1e-2))
    assert found.s_c == pytest.approx(find_transition(East(60, 0.505), bracket=(1e-3, 1e-2)).s_c, rel=2e-3)


@pytest.mark.parametrize("s", [0.006, 0.008, 0.00996484375, 0.012])
def test_runs_that_differ_only_in_a_frozen_spectator_are_no_tie(s):
    found, parts = solve(TwoEasts(120, 0.5, 0.505), s), [solve(East(60, c), s).psi for c in (0.5, 0.505)]
    assert found.converged and found.psi == pytest.approx(sum(parts), rel=3e-8)


def test_a_wall_that_would_creep_is_placed_at_once(monkeypatch):
    model, s = East(300, 0.2), 4e-5
    found = solve(model, s, rtol=1e-5)
    monkeypatch.setattr(racer, "can_coexist", lambda problem: False)
    crept = solve(model, s, rtol=1e-5)
    assert abs(found.psi - crept.psi) <= found.error + crept.error
    assert found.sweeps < crept.sweeps / 2
