"""A scan's folder in real surroundings: grids that round differently, file systems without locks, damaged text."""

import csv
import errno
import fcntl
import json
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import FA, East, Model, Move, Tilted, load, scan, solve, susceptibility
from mps_ld.io import lock
from mps_ld.io.folder import ScanFolder
from mps_ld.io.places import merged
from mps_ld.plots import plot_scan
from mps_ld.studies.grids import parse_integers, parse_numbers

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "version1"
MODEL = East(8, 0.3)


def computed(*arguments, **options):
    totals = []
    scan(*arguments, workers=1, progress=lambda done, total: totals.append(total), **options)
    return totals[-1]


def test_grids_that_differ_by_rounding_share_their_points(tmp_path):
    stepped = np.arange(-0.1, 0.11, 0.02)
    assert scan(MODEL, stepped, out=tmp_path, workers=1).sel(s=stepped[5])["converged"]
    assert computed(MODEL, "-0.1:0.1:11", out=tmp_path) == 0
    middle = load(tmp_path)["susceptibility"].isel(L=0, s=5)
    assert middle == pytest.approx(susceptibility(MODEL, 0), rel=0.1)
    assert computed(MODEL, [0, 1e-13], out=tmp_path) == 1
    assert computed(MODEL, 0, out=tmp_path, states=True) == 1
    assert (load(tmp_path).sizes["s"], len(list((tmp_path / "points").iterdir()))) == (12, 12)


def test_the_same_goes_for_h_and_for_parameters(tmp_path):
    assert computed([East(4, 0.1 * 3)], 0.1, h=np.arange(-0.1, 0.11, 0.02), out=tmp_path) == 11
    assert computed([East(4, 0.3)], 0.1, h="-0.1:0.1:11", out=tmp_path) == 0


def test_a_folder_that_holds_a_point_twice(tmp_path):
    scan(MODEL, [-0.02, 0, 0.02], out=tmp_path, workers=1)
    folder = ScanFolder(tmp_path)
    (zero,) = (point for point in folder.points(False).values() if json.loads(point["place"])["s"] == 0)
    folder.write_point(zero | {"place": json.dumps(json.loads(zero["place"]) | {"s": 2.0**-56})}, None)
    assert load(tmp_path)["s"].values.tolist() == [-0.02, 0, 0.02]
    assert load(tmp_path)["susceptibility"].min() > 1


@given(st.integers(-999, 0), st.integers(1, 999), st.integers(2, 600), st.sampled_from([1e-6, 1e-3, 1e-2]))
def test_three_ways_to_make_one_grid(first, last, count, unit):
    low, high = float(f"{first * unit:.3g}"), float(f"{last * unit:.3g}")
    stepped = low + (high - low) / (count - 1) * np.arange(count)
    values = [*stepped.tolist(), *np.linspace(low, high, count).tolist(), *parse_numbers("s", f"{low}:{high}:{count}")]
    assert len(set(merged("s", values).values())) == count


@pytest.mark.parametrize(
    "values", [[0, 1e-13, 2e-13, 1], [1e-4, 1e-4 + 1e-13, 0.5], [0, *np.logspace(-20, 0, 50).tolist()]], ids=len
)
def test_deliberate_values_stay_apart(values):
    assert len(set(merged("s", values).values())) == len(values)


def test_a_folder_of_version_1_resumes_and_extends(tmp_path):
    shutil.copytree(VERSION_1 / "scan", tmp_path / "scan")
    assert computed(FA(5, 0.3), [0.1, 0.2], out=tmp_path / "scan") == 1
    assert load(tmp_path / "scan")["converged"].values.tolist() == [[True, True]]


@pytest.mark.parametrize("text", [b'"c": 0.2', b"East", b"dmrg", b"rounding"])
def test_a_flipped_bit_in_text_is_revealed(tmp_path, text):
    solve(East(6, 0.2), 0.1).save(path := tmp_path / "one.h5")
    path.write_bytes(path.read_bytes().replace(text, text[:-1] + bytes([text[-1] ^ 1])))
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_flipped_bit_in_an_old_points_place_is_revealed(tmp_path):
    shutil.copytree(VERSION_1 / "scan", tmp_path / "scan")
    (path,) = (tmp_path / "scan" / "points").iterdir()
    path.write_bytes(path.read_bytes().replace(b'"c": 0.3', b'"c": 0.2'))
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "scan")


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    def intrude(done, total):
        with pytest.raises(ValueError, match=r"Another scan is writing.*delete .*\.lease"):
            scan(MODEL, 0.2, out=tmp_path, workers=1)

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.02)
    scan(MODEL, 0.1, out=tmp_path, workers=1, progress=intrude)
    assert not (tmp_path / lock.LEASE).exists()
    (tmp_path / lock.LEASE).write_text("another-node 1 killed")
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.1)
    assert computed(MODEL, [0.1, 0.2], out=tmp_path) == 1


@dataclass(frozen=True)
class Labelled(Model):
    L: int
    half: int
    labels: tuple[float, ...]

    def moves(self):
        return [Move(site, n, 1 - n, 1.0) for site in range(self.L) for n in (0, 1)]


def test_the_table_has_whole_counts_and_readable_cells(tmp_path):
    labels = tuple(np.random.default_rng(0).random(9000).tolist())
    models = [Labelled(L, L // 2, (*labels, last)) for L in (4, 6) for last in (0, 1)]
    scan(models, 0.1, out=tmp_path, workers=1)
    with (tmp_path / "scan.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert all(row[name].isdecimal() for row in rows for name in ("L", "half", "sweeps", "bond_dimension"))
    assert len({row["labels"] for row in rows}) == 2


def test_no_flipped_bit_in_the_texts_heap_hangs_or_changes_the_result(tmp_path):
    saved = solve(East(4, 0.3), -0.1)
    saved.save(path := tmp_path / "one.h5")
    whole = path.read_bytes()
    for place in range(start := whole.index(b"GCOL"), start + 320):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert (loaded.model, loaded.options, loaded.status) == (saved.model, saved.options, saved.status)


def test_a_parameter_that_rounding_keeps_from_zero(tmp_path):
    for fields in (np.arange(-0.1, 0.03, 0.02)[3:], [-0.04, -0.02, 0.0, 0.02]):
        scan([Tilted(East(4, 0.3), entropy_field=field) for field in fields], 0.1, out=tmp_path, workers=1)
    assert load(tmp_path)["psi"].size == 4


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_do_not_keep_the_lock(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        scan(MODEL, [-0.1, 0.1], out=tmp_path, executor=pool)
        assert scan(MODEL, [-0.1, 0.1, 0.2], out=tmp_path, executor=pool)["psi"].size == 3


@dataclass(frozen=True)
class Seeded(Model):
    L: int
    seed: int

    def moves(self):
        rates = np.random.default_rng(self.seed).uniform(0.5, 1, self.L)
        return [Move(site, n, 1 - n, rates[site]) for site in range(self.L) for n in (0, 1)]


@pytest.mark.parametrize("first", [1_700_000_000_000, 2**53, 2**63 - 2, 2**100])
def test_long_seeds_stay_apart(tmp_path, first):
    models = [Seeded(3, first + k) for k in range(3)]
    for data in (scan(models, -0.1, out=tmp_path, workers=1), load(tmp_path)):
        assert data["seed"].values.tolist() == [model.seed for model in models]
        assert data["psi"].values.ravel() == pytest.approx([solve(model, -0.1).psi for model in models])
    with (tmp_path / "scan.csv").open(encoding="utf-8") as table:
        assert [int(row["seed"]) for row in csv.DictReader(table)] == [model.seed for model in models]
    assert len(set(plot_scan(data).get_legend_handles_labels()[1])) == 3


@given(st.integers(-(10**30), 10**30))
def test_whole_numbers_are_read_exactly(first):
    assert parse_integers("seed", f"{first},{first}:{first + 4}:3") == [first, first, first + 2, first + 4]
