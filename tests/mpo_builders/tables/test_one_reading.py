"""One instance has one set of rates, wherever it is used."""

import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from mps_ld import Local, Model, Move, Tilted, scan, solve

SPEED = 1.0


@dataclass(frozen=True)
class Drawn(Model):
    """Free spins, at rates that are drawn anew whenever the moves are listed."""

    L: int

    def moves(self):
        for site, rate in enumerate(SPEED * np.random.default_rng().uniform(0.5, 2, self.L)):
            yield from (Move(site, n, 1 - n, rate) for n in (0, 1))


@dataclass(frozen=True)
class Graded(Model):
    """Free spins, whose constraint reads the loop's variable."""

    L: int

    def moves(self):
        for site in range(self.L):
            for n in (0, 1):
                yield Move(site, n, 1 - n, 1.0, site + 1, lambda _: 1 + site)  # noqa: B023


def speed(_):
    return SPEED


def total_rate(psi, s):
    """Free spins that flip both ways at one rate jump as a Poisson process."""
    return psi / np.expm1(-s)


def test_a_constraint_sees_the_loop_as_it_was_when_yielded():
    assert total_rate(solve(Graded(5), 0.3).psi, 0.3) == pytest.approx(1 + 2 + 3 + 4 + 5)


def test_workers_copies_and_wrappers_share_the_sample(monkeypatch):
    model, grid = Drawn(5), np.array([0.1, 0.2, 0.3])
    expected = pytest.approx(total_rate(solve(model, 0.5).psi, 0.5))
    monkeypatch.setitem(globals(), "SPEED", 10.0)
    assert all(each == expected for each in total_rate(scan(model, grid, workers=2)["psi"].values[0], grid))
    assert total_rate(solve(Tilted(model, weight=lambda move: 2), 0.1).psi, 0.2) == expected
    copy = pickle.loads(pickle.dumps(model))
    assert total_rate(solve(copy, 0.5).psi, 0.5) == expected
    assert total_rate(solve(Tilted(copy, weight=2), 0.1).psi, 0.2) == expected


@pytest.mark.parametrize("wrap", [lambda model: model, Tilted])
def test_a_copy_made_before_the_first_use(wrap):
    model = wrap(Drawn(4))
    assert solve(pickle.loads(pickle.dumps(model)), 0.1).psi == solve(model, 0.1).psi


def test_a_constraint_that_reads_a_global_of_the_loop(monkeypatch):
    def moves(self):
        for site in range(self.L):
            monkeypatch.setitem(globals(), "SPEED", 1.0 + site)
            yield from (Move(site, n, 1 - n, 1.0, site + 1, speed) for n in (0, 1))

    monkeypatch.setattr(Graded, "moves", moves)
    assert total_rate(solve(Graded(5), 0.3).psi, 0.3) == pytest.approx(15)


def test_an_integrand_from_a_generator():
    terms = (Local(site, lambda n: site) for site in range(4))  # noqa: B023
    assert solve(Tilted(Graded(4), integrand=terms), 0, h=1).psi == pytest.approx(-(0 + 1 + 2 + 3))


def test_a_notebooks_model_with_a_cached_property():
    code = """from dataclasses import dataclass
from functools import cached_property
from mps_ld import *
@dataclass(frozen=True)
class Own(Model):
    L: int
    rate = cached_property(lambda self: 0.5)
    def moves(self):
        return [Move(site, n, 1 - n, self.rate) for site in range(self.L) for n in (0, 1)]
print(int(scan(Own(4), "0:1:3", workers=2).converged.sum()))"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "3\n"
