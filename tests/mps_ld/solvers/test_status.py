import math
import pickle

import pytest

from mps_ld import ASEP, ConvergenceWarning, East, Solution, evolve, find_transition, load, persistence, solve
from mps_ld.problem.settings import Outcome, Settings, Stop
from mps_ld.results.solution import outcome_of
from mps_ld.search import combine

SETTINGS = Settings("dmrg", 1e-8, 1e-11, None, 500, 0)


@pytest.mark.parametrize("limit", [Stop.FINISHED, Stop.MAX_BOND, Stop.MAX_SWEEPS])
@pytest.mark.parametrize("doubt", [Stop.DEGENERATE, Stop.CROWDED, Stop.SPURIOUS])
@pytest.mark.parametrize("error", [1e-12, 1e-3])
def test_no_limit_hides_a_doubt(limit, doubt, error, tmp_path):
    model = East(4, 0.5)
    outcome = Outcome(1.0, error, limit, 1, solve(model, 0).tensors, doubt=doubt)
    made = Solution(model, 0.0, 0.0, SETTINGS, outcome, 0.0)
    made.save(tmp_path / "kept.h5")
    for found in (made, load(tmp_path / "kept.h5"), pickle.loads(pickle.dumps(made))):
        assert not found.converged
        assert outcome_of(found).doubt is doubt
        assert found.stopped_by == (limit if error > 1e-8 and limit is not Stop.FINISHED else doubt).word


def test_a_tie_at_the_bond_limit_is_flagged_at_any_tolerance():
    with pytest.warns(ConvergenceWarning, match="competing states tie"):
        solve(East(9, 0.9, boundary="periodic"), 40, max_bond=2, rtol=0.5)


def test_a_seam_that_stays_is_not_blamed_on_max_sweeps(monkeypatch):
    monkeypatch.setattr(combine, "error_by_shift", lambda branch: 1e-5)
    with pytest.warns(ConvergenceWarning, match="do not settle: raise rtol"):
        solve(East(8, 0.5, boundary="periodic"), -0.1)


@pytest.mark.parametrize(
    "call",
    [lambda: persistence(East(12, 0.3), [10.0], max_bond=1), lambda: find_transition(East(12, 0.3), max_bond=2)],
)
def test_advice_names_the_bond_limit_that_held(call):
    with pytest.warns(ConvergenceWarning, match=r"raise max_bond above \d"):
        call()


def test_advice_offers_only_what_the_caller_has():
    assert SETTINGS.advice(Stop.MAX_BOND) == "bond limit reached: raise max_bond"
    assert SETTINGS.advice(Stop.FINISHED, lacking=["atol"]) == "rounding limit reached: raise rtol"
    assert "again" not in SETTINGS.advice(Stop.CROWDED, lacking=["start"])


@pytest.mark.parametrize("stop", [Stop.UNSTEADY, Stop.ORTHOGONAL])
def test_a_looser_tolerance_is_no_remedy_for_a_useless_result(stop):
    assert "raise rtol" in SETTINGS.status(Outcome(-0.8, 1e-6, stop, 1, []))
    assert "rtol" not in SETTINGS.status(Outcome(-0.8, 0.1, stop, 1, []))


def test_progress_counts_whole_sweeps_of_the_infinite_chain():
    seen = []
    found = solve(East(math.inf, 0.3), -0.1, progress=seen.append)
    assert seen[-1].sweep == found.sweeps


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: evolve(ASEP(6, 1, 1, boundary="periodic", particles=3), 0.1, 1), "observable counts a current"),
        (lambda: evolve(ASEP(6, 1, 0, boundary="periodic", particles=3), 0.1, 1), "has no reverse"),
    ],
)
def test_a_refusal_names_what_breaks_detailed_balance(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
