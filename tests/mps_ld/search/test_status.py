import math
import pickle

import pytest

from mps_ld import ASEP, ConvergenceWarning, East, Solution, evolve, find_transition, load, persistence, solve
from mps_ld.algorithms.result import Doubt, ErrorParts, Result, Stop
from mps_ld.problem.settings import Settings
from mps_ld.results.solution import result_of
from mps_ld.search import combine
from mps_ld.search.conclude import advice, conclude

SETTINGS = Settings("dmrg", 1e-8, 1e-11, None, 500, 0)


@pytest.mark.parametrize("limit", [Stop.FINISHED, Stop.MAX_BOND, Stop.MAX_SWEEPS])
@pytest.mark.parametrize("doubt", list(Doubt))
@pytest.mark.parametrize("error", [1e-12, 1e-3])
def test_no_limit_hides_a_doubt(limit, doubt, error, tmp_path):
    model = East(4, 0.5)
    outcome = Result(1.0, solve(model, 0).tensors, ErrorParts(error), limit, frozenset({doubt, Doubt.DEGENERATE}))
    made = Solution(model, 0.0, 0.0, SETTINGS, outcome, 0.0)
    made.save(tmp_path / "kept.h5")
    for found in (made, load(tmp_path / "kept.h5"), pickle.loads(pickle.dumps(made))):
        assert not found.converged
        assert result_of(found).doubts == {doubt, Doubt.DEGENERATE}
        assert found.stopped_by == (limit if error > 1e-8 and limit is not Stop.FINISHED else doubt).value


def test_a_tie_at_the_bond_limit_is_flagged_at_any_tolerance():
    with pytest.warns(ConvergenceWarning, match="competing states tie"):
        solve(East(9, 0.9, boundary="periodic"), 40, max_bond=2, rtol=0.5)


def test_a_seam_that_stays_is_not_blamed_on_max_sweeps(monkeypatch):
    monkeypatch.setattr(combine, "error_by_shift", lambda run: 1e-5)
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
    assert advice(Stop.MAX_BOND, SETTINGS) == "bond limit reached: raise max_bond"
    assert advice(Stop.FINISHED, SETTINGS, lacking=["atol"]) == "rounding limit reached: raise rtol"
    assert "again" not in advice(Doubt.CROWDED, SETTINGS, lacking=["start"])


@pytest.mark.parametrize("stop", [Stop.UNSTEADY, Stop.ORTHOGONAL])
def test_a_looser_tolerance_is_no_remedy_for_a_useless_result(stop):
    assert "raise rtol" in conclude(Result(-0.8, [], ErrorParts(1e-6), stop), SETTINGS).status
    assert "rtol" not in conclude(Result(-0.8, [], ErrorParts(0.1), stop), SETTINGS).status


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


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "options", "largest"),
    [
        (East(40, 0.3), {"max_bond": 3}, "truncation"),
        (East(40, 0.3), {"max_sweeps": 1}, "iteration"),
        (East(math.inf, 0.3), {"max_bond": 3}, "truncation"),
        (ASEP(30, alpha=1, beta=1), {"max_bond": 3}, "truncation"),
        (ASEP(30, alpha=1, beta=1), {"max_sweeps": 1}, "iteration"),
        (East(6, 0.3), {"method": "exact"}, None),
    ],
)
def test_error_parts_add_up_name_the_cause_and_are_stored(model, options, largest, tmp_path):
    found = solve(model, -0.1, **options)
    parts = found.error_parts
    assert list(parts) == ["truncation", "iteration", "seam", "mixing", "rounding"]
    assert min(parts.values()) >= 0 and sum(parts.values()) == pytest.approx(found.error, rel=1e-12, abs=0)
    assert largest in (None, max(parts, key=parts.get))
    found.save(tmp_path / "kept.h5")
    for copy in (load(tmp_path / "kept.h5"), pickle.loads(pickle.dumps(found))):
        assert (copy.error_parts, copy.error) == (parts, found.error)
