import json

import numpy as np
import oracle
import pytest
from scipy.stats import chisquare

from mps_ld import AA, FA, East, load, sample_configurations, sample_trajectory, solve, spectrum
from mps_ld.cli import run


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("model", [FA(5, 0.4), AA(5, 1.0, 0.5, parity="odd")], ids=str)
def test_configurations_follow_the_square_of_the_state(model, method):
    solution, keep = solve(model, -0.2, method=method), oracle.in_sector(model)
    samples = sample_configurations(solution, 20_000, seed=1)
    counts = np.bincount(samples @ 2 ** np.arange(5)[::-1], minlength=32)
    assert not counts[~keep].any()
    assert chisquare(counts[keep], 20_000 * oracle.levels(model, -0.2)[1][keep] ** 2).pvalue > 1e-3
    assert (samples == sample_configurations(solution, 20_000, seed=1)).all()


@pytest.mark.parametrize(
    ("model", "s", "t"),
    [
        (East(10, 0.3), -0.2, 2e4),
        (FA(10, 0.3), 0.2, 1e5),
        (AA(10, 1.0, 0.2, 0.9, boundary="periodic"), 0.3, 1e4),
        (East(100, 0.3), -0.1, 3e3),
        (FA(100, 0.3, boundary="facilitated"), 0.05, 5e4),
    ],
    ids=str,
)
def test_histories_are_typical(model, s, t):
    solution = solve(model, s)
    history = sample_trajectory(solution, t)
    assert abs(history.activity_deviation) < 4
    assert abs(history.density - solution.density) < 4 * history.density_error < 0.15 * solution.density
    assert history.sign_changes == 0


def test_every_jump_is_allowed():
    model = East(6, 0.3, boundary="periodic")
    history = sample_trajectory(solve(model, 0.1), 500, seed=3)
    codes = history.configurations([0, *history.times]) @ 2 ** np.arange(6)[::-1]
    assert history.jumps > 50
    assert (oracle.rates(model)[codes[1:], codes[:-1]] > 0).all()


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_crude_state_still_gives_its_own_density():
    solution = solve(East(30, 0.1), -0.05, max_bond=3)
    history = sample_trajectory(solution, 2e5)
    assert np.isfinite(history.activity_deviation)
    assert abs(history.density - solution.density) < 4 * history.density_error


def test_command_and_file(tmp_path, capsys):
    paths = ["--save", str(tmp_path / "one.h5"), "--plot", str(tmp_path / "one.png")]
    assert run([*"sample fa -L 20 -c 0.3 -s -0.1 -t 100 --seed 5 --json".split(), *paths]) == 0
    loaded, again = load(tmp_path / "one.h5"), sample_trajectory(solve(FA(20, 0.3), -0.1), 100, seed=5)
    assert json.loads(capsys.readouterr().out)["jumps"] == loaded.jumps == again.jumps
    assert (loaded.model, loaded.density) == (again.model, again.density)
    assert (loaded.configurations([50, 0]) == again.configurations([50, 0])).all()


def test_a_lower_level_has_no_dynamics(tmp_path):
    spectrum(FA(6, 0.3), 0.1).solutions[1].save(tmp_path / "one.h5")
    with pytest.raises(ValueError, match="Only the leading level"):
        sample_trajectory(load(tmp_path / "one.h5"), 10)


@pytest.mark.parametrize(("t", "message"), [(-1, "positive"), (1e15, "Lower t")])
def test_bad_lengths(t, message):
    with pytest.raises(ValueError, match=message):
        sample_trajectory(solve(FA(5, 0.3), 0.1), t)
