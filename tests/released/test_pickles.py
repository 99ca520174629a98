"""What users pickled with a release still loads, and can still be measured.

The first fixture holds one object of each public kind from release 0.1.0. Some of its solutions were measured first, so
that their caches are in it too.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import pytest

from mps_ld import FA, East, load, sample_configurations, solve


@pytest.fixture(scope="module")
def old():
    return pickle.loads((Path(__file__).parent.parent / "fixtures" / "release-0.1.0.pickle").read_bytes())


@pytest.mark.filterwarnings("ignore:A site is at the cap")
def test_models(old):
    assert old["models"][:2] == [FA(5, 0.3), East(6, 0.3)]
    for model, psi in zip(old["models"], old["their psi"], strict=True):
        assert solve(model, -0.1, method="exact").psi == pytest.approx(psi, abs=1e-10)


@pytest.mark.parametrize("name", ["dmrg", "exact", "measured dmrg", "measured exact"])
def test_solutions(old, name, tmp_path):
    psi, vector = oracle.levels(East(6, 0.3), -0.1)
    old[name].save(tmp_path / "again.h5")
    for solution in (old[name], load(tmp_path / "again.h5"), pickle.loads(pickle.dumps(old[name]))):
        assert (solution.psi, solution.status) == (pytest.approx(psi[0]), "converged")
        np.testing.assert_allclose(solution.density_profile, vector**2 @ oracle.configurations(6), atol=1e-6)
        assert solution.psi == pytest.approx(6 * (solution.activity - solution.escape_rate))
        assert (solution.phase, sample_configurations(solution, 3).shape) == ("active", (3, 6))
        assert solve(solution.model, -0.1, start=solution).psi == pytest.approx(psi[0])


def test_other_results(old):
    assert old["starved"].status == "bond limit reached: raise max_bond above 2"
    np.testing.assert_allclose(old["spectrum"].values, oracle.levels(East(6, 0.3), -0.1)[0][:2], atol=1e-8)
    assert old["history"].converged and old["transition"].found
    assert abs(old["estimate"].psi - old["dmrg"].psi) < 5 * old["estimate"].error
    assert old["trajectory"].activity == pytest.approx(old["trajectory"].jumps / 60)
    assert (len(old["cumulants"].values), old["fit"].alpha > 0, old["rows"][0].method) == (3, True, "dmrg")
    assert old["progress"].sweep == 0.5
    assert [type(each).__name__ for each in old["warnings"]] == [
        "ConvergenceWarning",
        "AncestryWarning",
        "ModelWarning",
    ]
    assert old["function"] is solve


def test_the_mpo_function_loads_without_mps_ld():
    code = r"import pickle; print(pickle.loads(b'cmpo_builders.mpo\ntilted_mpo\n.').__name__)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "tilted_mpo\n"


def test_solutions_of_the_second_release():
    old = pickle.loads((Path(__file__).parent.parent / "fixtures" / "release-0.2.0.pickle").read_bytes())
    assert old.keys() == {"dmrg", "driven", "infinite"}
    for solution in old.values():
        again = solve(solution.model, solution.s)
        assert solution.status == "converged"
        assert solution.psi_per_site == pytest.approx(again.psi_per_site)
        assert solution.density == pytest.approx(again.density, abs=1e-4)
