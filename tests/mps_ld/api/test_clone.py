import itertools
import json
import math
import warnings
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from scipy.sparse import dok_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigs

from mps_ld import (
    AA,
    ASEP,
    FA,
    AncestryWarning,
    East,
    EastLattice,
    FALattice,
    KobAndersen,
    Model,
    Move,
    TriangularGas,
    Unconstrained,
    clone,
    load,
    solve,
)
from mps_ld.cli import run

MODELS = [
    FA(8, 0.3),
    FA(8, 0.3, boundary="periodic", constraint="sum"),
    East(7, 0.4),
    AA(7, 1.0, 0.2, 0.9, boundary="periodic", parity="odd"),
    Unconstrained(5, 0.2),
    FALattice((3, 3), 0.25),
    FALattice((2, 2, 3), 0.25, boundary="open"),
    EastLattice((3, 3), 0.3, boundary="facilitated"),
    EastLattice((2, 2, 3), T=0.91),
    KobAndersen((4, 3), density=0.5),
    TriangularGas((4, 3), 6),
]


@pytest.mark.parametrize("s", [-0.15, 0.15])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_against_diagonalisation(model, s):
    estimate, exact = clone(model, s, h=0.02, clones=150), solve(model, s, h=0.02, method="exact")
    assert abs(estimate.psi - exact.psi) < 4 * estimate.error < 0.03 * abs(exact.psi)
    for name in ("activity", "escape_rate", "density"):
        assert abs(getattr(estimate, name) - getattr(exact, name)) < 4 * getattr(estimate, f"{name}_error") + 1e-9


def test_averages_are_over_time_and_not_at_the_end():
    estimate, exact = clone(Unconstrained(6, 0.2), -0.5), solve(Unconstrained(6, 0.2), -0.5)
    assert abs(estimate.density - exact.density) < 4 * estimate.density_error
    assert abs(estimate.density - exact.final_density_profile.mean()) > 20 * estimate.density_error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "s", "options"), [(FA(8, 0.3), -0.2, {}), (East(6, 0.4), 0.1, {"clones": 100, "time": 300})]
)
def test_two_sigma_covers_the_truth(model, s, options):
    exact = solve(model, s, method="exact").psi
    runs = [clone(model, s, seed=seed, **options) for seed in range(100)]
    covered = sum(abs(each.psi - exact) <= 2 * each.error for each in runs)
    assert 90 <= covered <= 98


def test_extrapolation_removes_the_bias_of_a_small_population():
    model = East(8, 0.3)
    exact, estimate = solve(model, -0.2).psi, clone(model, -0.2, clones=160, replicas=40, extrapolate=True)
    assert (
        abs(estimate.psi - exact)
        < 3 * estimate.error
        < exact - (estimate.psi - estimate.correction) + 2 * estimate.error
    )
    assert estimate.correction > 0


def test_seeds_repeat_with_any_number_of_workers():
    seen = []
    first = clone(FA(10, 0.3), 0.1, clones=50, workers=1, progress=lambda done, total: seen.append(done))
    again, other = (clone(FA(10, 0.3), 0.1, clones=50, workers=2, seed=seed) for seed in (0, 1))
    assert (first.psi, first.density) == (again.psi, again.density) != (other.psi, other.density)
    assert seen[-1] == 100
    assert seen == sorted(seen)


def test_no_field_gives_zero():
    assert clone(East(10, 0.3), 0, clones=10).psi == pytest.approx(0, abs=1e-12)


def test_a_run_shorter_than_the_relaxation_is_reported():
    with pytest.warns(AncestryWarning, match="still drifting"):
        clone(East(12, 0.5), 0.1, time=40, start="1" * 12)


def test_estimates_stay_physical_when_replicas_find_different_phases():
    with pytest.warns(AncestryWarning):
        estimate = clone(EastLattice((5, 5, 5), T=0.91), 0.05, clones=50, replicas=6)
    assert estimate.psi < 0 < estimate.density < 0.25


def test_a_collapsed_ancestry_is_reported():
    with pytest.warns(AncestryWarning, match="raise clones"):
        clone(FA(60, 0.3), -1, clones=20, replicas=4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FA(4, 0.3), {"clones": 1}, "at least 2"),
        (FA(4, 0.3), {"time": 0}, "positive"),
        (FA(4, 0.3), {"time": 1e30}, "Lower time"),
        (FA(4, 0.3), {"start": "0000"}, "outside the model's sector"),
        (FA(4, 0.3), {"start": [0, 2, 0, 0]}, "state from 0 to 1"),
        (FA(1, 0.3), {}, "frozen"),
        (KobAndersen((3, 3), 6), {"start": "111111000"}, "frozen"),
        (FA(1000, 0.3), {"clones": 10**9}, "memory"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        clone(model, 0.1, **options)


def lattice_jumps(model):
    """The paper's rules, from coordinates."""
    points = list(itertools.product(*map(range, model.shape)))
    units = np.eye(len(model.shape), dtype=int).tolist()
    steps = [*units, *([[1, 1]] if isinstance(model, TriangularGas) else [])]
    steps = [np.negative(step) for step in steps] + ([] if isinstance(model, EastLattice) else steps)
    near = [{points.index(tuple(np.add(point, step) % model.shape)) for step in steps} for point in points]

    def jumps(n):
        for i in range(model.L):
            if isinstance(model, FALattice | EastLattice):
                yield {i: 1 - n[i]}, any(n[j] for j in near[i]) * (1 - model.c if n[i] else model.c)
                continue
            for j in (j for j in near[i] if n[i] > n[j]):
                if isinstance(model, KobAndersen):
                    allowed = not all(n[k] for k in near[i] - {j}) and not all(n[k] for k in near[j] - {i})
                else:
                    allowed = not any(n[k] for k in near[i] & near[j])
                yield {i: 0, j: 1}, allowed

    return jumps


@pytest.mark.parametrize(
    "model",
    [FALattice((3, 3), 0.3), EastLattice((3, 2, 2), 0.3), KobAndersen((4, 3), 7), TriangularGas((4, 4), 3)],
    ids=str,
)
def test_lattices_against_their_definitions(model):
    every = [tuple(n) for n in oracle.configurations(model.L).tolist() if sum(n) == getattr(model, "particles", sum(n))]
    index, jumps = {n: place for place, n in enumerate(every)}, lattice_jumps(model)
    rates = dok_array((len(every),) * 2)
    for n in every:
        for changes, rate in jumps(n):
            if rate:
                rates[index[tuple(changes.get(site, state) for site, state in enumerate(n))], index[n]] += rate
    parts = connected_components(rates)[1]
    keep = np.flatnonzero(parts == np.bincount(parts).argmax())
    tilted = (math.exp(-0.2) * rates).tolil()
    tilted.setdiag(-rates.sum(axis=0))
    expected = eigs(tilted.tocsr()[keep][:, keep], 1, which="LR", v0=np.ones(len(keep)))[0][0].real
    assert solve(model, 0.2, method="exact").psi == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("s", [-0.2, 0.05, 0.5])
@pytest.mark.parametrize(
    "model", [FALattice((2, 6), 0.3), FALattice((4, 3), 0.3, boundary="open"), EastLattice((4, 3), 0.3)], ids=str
)
def test_dmrg_takes_narrow_strips(model, s):
    assert solve(model, s).psi == pytest.approx(solve(model, s, method="exact").psi, rel=1e-8)


@pytest.mark.parametrize(
    "model", [FALattice((8, 8), 0.3), EastLattice((3, 3, 3), 0.3), KobAndersen((4, 3), 6)], ids=str
)
def test_dmrg_refuses_the_rest(model):
    with pytest.raises(ValueError, match="Use clone"):
        solve(model, 0.1)


def test_a_lattice_solution_can_be_saved(tmp_path):
    saved = solve(TriangularGas((3, 4), 6), 0.1, method="exact")
    saved.save(tmp_path / "gas.h5")
    assert (load(tmp_path / "gas.h5").model, load(tmp_path / "gas.h5").activity) == (saved.model, saved.activity)


def test_commands(capsys):
    assert run("clone kob-andersen --shape 4x3 --density 0.5 -s -0.1 --clones 50 --time 40 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["psi"] == clone(KobAndersen((4, 3), 6), -0.1, clones=50, time=40).psi
    assert run("compare fa -L 10 -c 0.3 -s -0.05 --clones 50,100 --json".split()) == 0
    first, *clonings = json.loads(capsys.readouterr().out)["runs"]
    assert first["psi"] == solve(FA(10, 0.3), -0.05).psi
    assert [abs(each["deviation"]) < 4 * each["error"] for each in clonings] == [True, True]


@pytest.mark.parametrize(("s", "phase"), [(0.002, "active"), (0.01, "inactive")])
def test_the_phase_that_grows_fastest_is_kept(s, phase):
    model = East(50, 0.5)
    truth, estimate = solve(model, s), clone(model, s, clones=200, replicas=8)
    assert (truth.phase, estimate.status) == (phase, "ok")
    assert estimate.psi == pytest.approx(truth.psi, rel=0.03)
    assert estimate.activity == pytest.approx(truth.activity, rel=0.15)


@pytest.mark.slow
# The quiet phase of FA relaxes more slowly than a block lasts. The status says so, and the errors must still cover.
@pytest.mark.filterwarnings("ignore:.*the averages have not settled")
@pytest.mark.parametrize("times", [2, 4])
@pytest.mark.parametrize(
    ("model", "s_c"),
    [
        (East(50, 0.5), 0.003536),
        (East(100, 0.5), 0.001569),
        (FA(50, T=0.91), 0.00072),
        (FA(100, T=0.91), 0.0002755),
    ],
    ids=str,
)
def test_just_past_the_transition(model, s_c, times):
    truth, estimate = solve(model, times * s_c), clone(model, times * s_c)
    assert abs(estimate.psi - truth.psi) < max(4 * estimate.error, 0.03 * abs(truth.psi))
    assert abs(estimate.density - truth.density) < 4 * estimate.density_error


def test_two_phases_that_tie_are_said_to():
    with pytest.warns(AncestryWarning, match="two phases grow equally fast"):
        clone(East(60, 0.5), 0.00287, clones=60, replicas=6, time=300)


def test_a_lattice_finds_its_quiet_phase():
    # Staying in the quietest configuration, one excitation, costs at most its escape rate.
    model = EastLattice((4, 4, 4), T=0.91)
    with warnings.catch_warnings(action="ignore", category=AncestryWarning):
        assert clone(model, 0.3, clones=100, replicas=4).psi > -3 * model.c


@dataclass(frozen=True)
class Blockaded(Model):
    """A spin flips between empty neighbours, and very slowly elsewhere."""

    L: int

    def moves(self):
        for i in range(self.L):
            for old, rate in enumerate((0.25, 0.75)):
                yield Move(i, old, 1 - old, rate, (i - 1, i + 1), lambda a, b: 0.003 + (a == b == 0))


def test_averages_that_are_read_too_early_say_so():
    # The run lasts about one relaxation time, and its activity is over twice the true one.
    with pytest.warns(AncestryWarning, match="raise time"):
        clone(Blockaded(9), 0.02)


@pytest.mark.slow
def test_replicas_that_fall_into_the_quiet_phase_do_not_displace_those_that_start_in_it():
    model = EastLattice((5, 5, 5), T=0.91)
    near, far = (clone(model, s, clones=500, replicas=6) for s in (0.05, 0.08))
    assert near.status == "ok"
    assert near.psi > far.psi + near.error + far.error


@pytest.mark.parametrize(("model", "s"), [(East(12, 0.3), 0.05), (East(12, 0.5), 0.02)], ids=str)
def test_errors_of_the_averages_cover_slow_modes(model, s):
    # The first has a last spin that hardly ever flips, and the second lies on the crossing.
    estimate, exact = clone(model, s, workers=1), solve(model, s, method="exact")
    assert abs(estimate.density - exact.density) < 3 * estimate.density_error
    assert abs(estimate.activity - exact.activity) < 3 * estimate.activity_error


@dataclass(frozen=True)
class Ferromagnet(Model):
    """Glauber flips between two states. If those are 1 and 2, a site is also emptied and filled."""

    L: int
    states: int = 2

    def moves(self):
        down, up = self.states - 2, self.states - 1
        for i in range(self.L):
            near = tuple(j for j in (i - 1, i + 1) if 0 <= j < self.L)
            for old, new in ((down, up), (up, down)):
                yield Move(i, old, new, 1, near, lambda *n, a=old, b=new: 1 / (1 + math.exp(n.count(a) - n.count(b))))
                if down:
                    yield from (Move(i, old, 0, 0.05), Move(i, 0, old, 1))


@pytest.mark.parametrize("model", [Ferromagnet(10), Ferromagnet(6, 3)], ids=str)
def test_the_density_keeps_a_symmetry_that_the_population_breaks(model):
    estimate, exact = clone(model, 2, clones=100), solve(model, 2, method="exact")
    assert abs(estimate.density - exact.density) < 4 * estimate.density_error + 1e-9 < 0.01


@dataclass(frozen=True)
class SoftRing(Model):
    """East on a ring, with rare spontaneous flips."""

    L: int
    boundary = "periodic"

    def moves(self):
        for i in range(self.L):
            for old, rate in enumerate((0.3, 0.7)):
                yield Move(i, old, 1 - old, rate, i - 1, lambda n: n + 1e-4)


def test_jumps_too_rare_to_be_seen_are_within_the_errors():
    estimate, exact = clone(SoftRing(8), 0.1), solve(SoftRing(8), 0.1, method="exact")
    assert abs(estimate.density - exact.density) < 3 * estimate.density_error
    assert abs(estimate.activity - exact.activity) < 3 * estimate.activity_error
    # One jump among 20 replicas of 160 jump times moves the density of 8 sites by this much.
    assert estimate.density_error < 2 / (20 * 160 * 8)


def test_a_gas_with_rare_deep_basins_says_so():
    # This seed stays active at −0.397, with a small error. Seed 1 finds a basin at −0.30.
    with pytest.warns(AncestryWarning, match="basins are too many"):
        clone(TriangularGas((6, 6), density=0.5), 0.03, clones=100, replicas=4)


@pytest.mark.slow
def test_a_correction_of_several_errors_is_reported():
    # ψ is about −0.766, and the estimate −0.814 ± 0.011.
    with pytest.warns(AncestryWarning, match="correction for a finite population"):
        clone(ASEP(100, alpha=1, beta=1), 0.04)
