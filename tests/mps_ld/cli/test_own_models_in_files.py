import json
import math
import shlex

import pytest

from mps_ld import East, load, solve
from mps_ld.cli import run

SOURCE = """
from __future__ import annotations
from dataclasses import dataclass
from mps_ld import East, Model, Move, Tilted

@dataclass(frozen=True)
class SoftEast(Model):
    L: int
    c: float
    epsilon: float
    weights: tuple[float, ...] = (1.0,)
    reach: int = 1
    is_broken: bool = False
    boundary = "facilitated"

    def moves(self):
        for i in range(self.L):
            for before, rate in ((0, self.c), (1, (1 - self.c) / (not self.is_broken))):
                weight = self.weights[i % len(self.weights)]
                yield Move(i, before, 1 - before, rate, i - self.reach, lambda n: n + self.epsilon, weight)

def doubled(L, c=0.4):
    return Tilted(East(L, c), weight=2)

def seeded(L, seed):
    return East(L, seed % 100 / 100)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "windows.py").write_text(SOURCE, encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "typo.py").write_text("class Soft(:\n")
    return lambda line: (run(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("words", "s"),
    [
        ("mine.py:SoftEast -c 0.4 --set epsilon=0", -0.2),
        ("windows.py:SoftEast --set c=0.4 --set epsilon=0 --set reach=1 --set 'weights=(2,2)'", -0.1),
        ("mine.py:doubled", -0.1),
        ("mps_ld:East -c 0.4", -0.2),
        ("east --set c=0.4", -0.2),
    ],
)
@pytest.mark.parametrize("L", [8, math.inf])
def test_solve(command, words, s, L):
    status, out, _ = command(f"solve {words} -L {L} -s {s} --json")
    assert status == 0
    assert json.loads(out)["psi_per_site"] == pytest.approx(solve(East(L, 0.4), -0.2).psi_per_site, rel=1e-7)


@pytest.mark.parametrize(
    "line",
    [
        "spectrum -s 0.1",
        "transition",
        "clone -s -0.1 --clones 30 --time 60 --workers 1",
        "compare -s -0.1 --clones 30 --time 60 --workers 1",
        "evolve -s -0.1 -t 1",
        "sample -s -0.1 -t 1",
    ],
)
def test_every_subcommand(command, line):
    assert command(f"{line} mine.py:SoftEast -L 6 -c 0.4 --set epsilon=0.01")[0] == 0


def test_a_scan_over_a_parameter_in_workers(command):
    assert command("scan mine.py:SoftEast -L 6,inf -c 0.4 --set epsilon=0,0.02 -s -0.2 --out runs")[0] == 0
    values = load("runs")["psi_per_site"].sel(epsilon=0, s=-0.2).values
    assert values == pytest.approx([solve(East(L, 0.4), -0.2).psi_per_site for L in (6, math.inf)], rel=1e-7)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mine.py", "Name the model's class"),
        ("gone.py:Soft", "does not exist"),
        ("mine.py:Soft", "It defines SoftEast"),
        ("typo.py:Soft", "typo.py, line 1"),
        ("mine.py:SoftEast -c 0.4", "needs --set epsilon"),
        ("mine.py:SoftEast -c 0.4 --set epsilon", "NAME=VALUES"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=0 --set eps=1", "has no --set eps"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=small", "takes numbers"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=0 --set c=0.3", "twice"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=0 --set reach=1.5", "whole numbers"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=0 --set weights=1,2", "brackets"),
        ("mine.py:SoftEast -c 0.4 --set epsilon=0 --set is_broken=true", "mine.py, line 18: ZeroDivisionError"),
    ],
)
def test_bad_input_gets_one_line(command, words, message):
    status, _, error = command(f"solve {words} -L 6 -s 0.1")
    assert (status, error.count("\n")) == (2, 1)
    assert message in error


def test_an_edited_model_cannot_extend_a_scan_to_another_length(command, tmp_path):
    line = "scan mine.py:SoftEast -c 0.4 --set epsilon=0 -s -0.2 --out runs -L"
    assert command(f"{line} 4")[0] == command(f"{line} 5")[0] == 0
    (tmp_path / "mine.py").write_text(SOURCE.replace("1 - self.c", "2 - self.c"))
    status, _, error = command(f"{line} 6")
    assert (status, "other rates" in error) == (2, True)


@pytest.mark.slow
def test_a_chosen_grid_closes_in_on_the_drop_of_an_infinite_chain(command):
    assert command("scan mine.py:SoftEast -L inf -c 0.4 --set epsilon=0.01 --rtol 1e-6 --out runs --workers 1")[0] == 0
    assert load("runs").sel(s=slice(0.011, 0.031)).sizes["s"] >= 3


def test_a_long_whole_number_reaches_the_model_unchanged(command):
    status, out, _ = command("solve mine.py:seeded -L 4 --set seed=12345678901234567 -s -0.2 --json")
    assert (status, json.loads(out)["psi"]) == (0, pytest.approx(solve(East(4, 0.67), -0.2).psi))
