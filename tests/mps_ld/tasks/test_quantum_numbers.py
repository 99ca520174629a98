import json
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import AA, ASEP, FA, East, Model, Move, scan, spectrum
from mps_ld.cli import run

RING = {"boundary": "periodic"}
ROWS = [row for row in oracle.reference_rows("spectra") if row["kind"] == "momenta"]


def check_states(levels, cell=1):
    """Each state is an eigenvector of the shift and of the reflection, as its numbers say."""
    L = levels.solutions[0].model.L
    vectors = np.array([oracle.dense(level.state) for level in levels.solutions])
    assert vectors @ vectors.T == pytest.approx(np.eye(len(vectors)), abs=1e-4)
    for vector, q, sign in zip(vectors.reshape(-1, *[2] * L), levels.momenta, levels.parities, strict=True):
        if np.isfinite(q):
            shifted = [vector.transpose(np.roll(range(L), step)) for step in (cell, -cell)]
            assert np.linalg.norm(sum(shifted) / 2 - np.cos(q * cell) * vector) < 0.02
        if np.isfinite(sign):
            assert np.linalg.norm(vector.T - sign * vector) < 0.02


@pytest.mark.parametrize("method", ["exact", "dmrg"])
@pytest.mark.parametrize("row", ROWS, ids=oracle.row_name)
def test_the_reference_momenta(row, method):
    levels = spectrum(oracle.model_of(row), row["s"], len(row["levels"]), method=method)
    assert levels.values == pytest.approx(row["levels"], rel=1e-7)
    assert levels.momenta == pytest.approx(row["momenta"])
    check_states(levels)


@settings(max_examples=25)
@given(oracle.chains(shortest=5, longest=8), oracle.fields, st.integers(2, 7), st.sampled_from(["exact", "dmrg"]))
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_every_state_has_the_numbers_of_the_model(model, s, count, method):
    levels = spectrum(model, s, count, method=method)
    assert (np.isfinite(levels.momenta) == (getattr(model, "boundary", "") == "periodic")).all()
    assert (np.isfinite(levels.parities) != isinstance(model, East)).all()
    check_states(levels)


@pytest.mark.parametrize("method", ["exact", "dmrg"])
@pytest.mark.parametrize(("model", "s", "count"), [(East(10, 0.2, **RING), 1.5, 5), (AA(10, 1.5, 0.5, **RING), 0.3, 4)])
def test_a_part_of_a_degenerate_set_of_several_momenta(model, s, count, method):
    levels = spectrum(model, s, count, method=method)
    assert levels.converged and np.isfinite(levels.momenta).all()
    check_states(levels)


def test_a_driven_level_has_the_momentum_of_its_walker():
    levels = spectrum(ASEP(7, 1, 0.25, particles=1, **RING), 0, 7)
    assert levels.values.real == pytest.approx(1.25 * (np.cos(levels.momenta) - 1))
    assert np.isnan(levels.parities).all()


@dataclass(frozen=True)
class Alternating(Model):
    L: int = 8
    boundary = "periodic"

    def moves(self):
        for site in range(self.L):
            yield Move((site, site + 1), (0, 0), (1, 1), 0.3 + site % 2)
            yield Move((site, site + 1), (1, 1), (0, 0), 0.3 + site % 2)
            yield from (Move(site, state, 1 - state, 0.2) for state in (0, 1))


@pytest.mark.parametrize("method", ["exact", "dmrg"])
def test_a_cell_of_two_sites_folds_the_zone(method):
    levels = spectrum(Alternating(), -0.3, 5, method=method)
    assert 0 < levels.momenta.max() <= np.pi / 2
    check_states(levels, cell=2)


def test_scans_and_the_command_give_them(capsys):
    levels = spectrum(FA(6, 0.3, **RING), 0.1, 3)
    data = scan(FA(6, 0.3, **RING), s=[0.1], levels=3, workers=1).squeeze()
    assert data.level_momenta.values == pytest.approx([0, np.pi / 3, np.pi / 3])
    assert data.level_parities.values == pytest.approx(levels.parities)
    line = ["spectrum", "fa", "-L", "6", "-c", "0.3", "--boundary", "periodic", "-s", "0.1", "--levels", "3"]
    assert run(line) == 0
    assert "|q| = 1.0472   parity -1" in capsys.readouterr().out
    assert run([*line, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["momenta"], printed["parities"]) == (levels.momenta.tolist(), levels.parities.tolist())
