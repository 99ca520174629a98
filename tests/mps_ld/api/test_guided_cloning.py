import json
import math

import pytest

from mps_ld import (
    AA,
    ASEP,
    FA,
    AncestryWarning,
    BosonicFA,
    ContactProcess,
    East,
    Tilted,
    clone,
    compare,
    load,
    solve,
    spectrum,
)
from mps_ld.cli import run

pytestmark = pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")


@pytest.mark.filterwarnings("ignore:.*the averages have not settled")
@pytest.mark.parametrize(
    ("model", "s", "guide_s", "bond", "start"),
    [
        (East(8, 0.3), -0.2, -0.2, 1, "10100100"),
        (FA(8, 0.3, boundary="periodic"), -0.1, -0.2, 4, "10100100"),
        pytest.param(AA(8, 1.2, 0.4), -0.2, -0.2, 2, "10100000", id="a guide with zeros"),
        (ASEP(8, alpha=0.6, beta=0.8), 0.2, 0.17, 3, "10100100"),
        (ContactProcess(6, 2.0, 0), 0.1, 0.1, 3, "111000"),
        (BosonicFA(4, 0.2), -0.1, -0.1, 2, "1000"),
    ],
    ids=str,
)
def test_a_rough_guide_gives_the_exact_values(model, s, guide_s, bond, start):
    # With a start, no plain population runs that could take the guided one's place.
    exact, guide = solve(model, s, h=0.05, method="exact"), solve(model, guide_s, max_bond=bond)
    found = clone(model, s, h=0.05, guide=guide, start=start, clones=40, workers=1)
    assert found.guided
    assert abs(found.psi - exact.psi) < 3.5 * found.error < 0.01
    for name in ("activity", "escape_rate", "density"):
        assert abs(getattr(found, name) - getattr(exact, name)) < 3.5 * getattr(found, f"{name}_error")


@pytest.mark.parametrize(
    "model", [FA(6, 0.3), ASEP(6, alpha=0.6, beta=0.8), Tilted(East(6, 0.3), weight="complexity")], ids=str
)
def test_the_exact_guide_leaves_no_noise(model):
    exact = solve(model, -0.3, method="exact")
    found = clone(model, -0.3, guide=exact, clones=10, workers=1)
    assert found.psi == pytest.approx(exact.psi, abs=1e-7)
    assert found.error < 1e-7


def test_a_good_guide_checks_dmrg_to_five_decimals():
    model = East(16, 0.3)
    guide, psi = solve(model, -0.05, max_bond=7), solve(model, -0.05).psi
    found = clone(model, -0.05, guide=guide, clones=50, workers=1)
    assert abs(found.psi - psi) < 3.5 * found.error < 1e-5


@pytest.mark.filterwarnings("ignore::mps_ld.AncestryWarning")
@pytest.mark.parametrize(("model", "s"), [(ContactProcess(10, 3.15, 0), -0.25), (FA(12, 0.224), 0.092)], ids=str)
def test_the_false_nodes_of_a_rough_guide_do_not_hold_the_clones_back(model, s):
    found = clone(model, s, guide=solve(model, s, max_bond=2), clones=50, workers=1)
    assert abs(found.psi - solve(model, s, method="exact").psi) < 3.5 * found.error < 0.02


@pytest.mark.filterwarnings("ignore::mps_ld.AncestryWarning")
@pytest.mark.parametrize(("s", "guide_s"), [(0.3, -0.1), (-0.1, 2.0)])
def test_a_guide_from_the_other_phase_does_not_hold_the_result_there(s, guide_s):
    model = FA(20, 0.4, boundary="facilitated")
    found = clone(model, s, guide=solve(model, guide_s, max_bond=2), clones=50, replicas=10, workers=1)
    assert abs(found.psi - solve(model, s).psi) < 4 * found.error < 0.1


def test_a_guide_that_pins_a_wandering_shock_is_flagged():
    model = ASEP(14, 1, 0.3, boundary="periodic", particles=7)
    with pytest.warns(AncestryWarning, match="the guide is too rough"):
        clone(model, 0.157, guide=solve(model, 0.157, max_bond=6), clones=20, workers=1)
    found = clone(model, 0.157, guide=solve(model, 0.157, method="exact"), clones=20, workers=1)
    assert found.status == "ok"


@pytest.mark.parametrize(
    ("guide", "words"),
    [
        (lambda: 8, "must be the Solution"),
        (lambda: solve(East(7, 0.3), -0.1), "sites or sector differ"),
        (lambda: solve(East(math.inf, 0.3), -1), "sites or sector differ"),
        (lambda: spectrum(East(6, 0.3), -0.1).solutions[1], "Only the leading"),
    ],
)
def test_bad_guides(guide, words):
    with pytest.raises((TypeError, ValueError), match=words):
        clone(East(6, 0.3), -0.1, guide=guide())


def test_compare_and_the_commands(tmp_path, capsys):
    plain, guided = (compare(FA(10, 0.3), -0.1, clones=20, guide_bond=bond)[1] for bond in (None, 8))
    assert guided.method == "20 guided clones"
    assert abs(guided.deviation) < 4 * guided.error < plain.error
    line = "fa -L 10 -c 0.3 -s -0.1 --clones 20 --guide-bond 8 --json".split()
    assert run(["compare", *line]) == 0
    assert json.loads(capsys.readouterr().out)["runs"][1]["psi"] == guided.psi
    assert run(["clone", *line, "--save", str(tmp_path / "run.h5")]) == 0
    assert load(tmp_path / "run.h5").psi == guided.psi
