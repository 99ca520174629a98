import errno
import itertools
import json
import struct
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from mps_ld import AA, FA, ConvergenceWarning, East, Solution, load, solve
from mps_ld.algorithms.result import ErrorParts, Stop
from mps_ld.cli import run
from mps_ld.io import checkpoint
from mps_ld.problem.settings import Settings
from mps_ld.results.solution import result_of

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("model", [FA(1, 0.3), East(8, T=1), AA(7, 1, 0.2, parity="odd")], ids=str)
def test_a_solution_comes_back_whole(tmp_path, model, method):
    saved = solve(model, 0.1, h=0.02, method=method)
    saved.save(tmp_path / "one.h5")
    loaded = load(tmp_path / "one.h5")
    for name in ("model", "s", "h", "psi", "error", "status", "options", "sweeps", "activity", "variance"):
        assert getattr(loaded, name) == getattr(saved, name)
    assert loaded.entanglement_profile.tolist() == saved.entanglement_profile.tolist()


def test_files_of_format_version_1_still_open():
    for name in ("dmrg", "exact"):
        solution = load(FIXTURES / "version1" / f"{name}.h5")
        assert solution.model == East(6, 0.3)
        assert solution.activity == pytest.approx(solve(East(6, 0.3), -0.1).activity, abs=1e-7)
    dataset = load(FIXTURES / "version1" / "scan")
    assert dataset["solution"].item().psi == dataset["psi"].item() == pytest.approx(solve(FA(5, 0.3), 0.1).psi)
    assert dataset["levels"].size == 2
    trajectory = load(FIXTURES / "version1" / "trajectory.h5")
    assert trajectory.activity == pytest.approx(trajectory.jumps / 60)


def test_files_that_cannot_be_read(tmp_path):
    path = tmp_path / "one.h5"
    with pytest.raises(FileNotFoundError):
        load(path)
    solve(East(30, 0.3), -0.1).save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + bytes(64) + whole[middle + 64 :], b"text"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged"):
            load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="newer format version 99"):
        load(path)
    h5py.File(path, "w").close()
    with pytest.raises(ValueError, match="not written by mps-ld"):
        load(path)


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    first = solve(East(6, 0.3), -0.1)
    first.save(tmp_path / "one.h5")

    def fill(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        solve(East(6, 0.3), 0.2).save(tmp_path / "one.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["one.h5"]
    assert load(tmp_path / "one.h5").psi == first.psi


def test_an_interrupted_solve_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    model, path = East(40, 0.15), tmp_path / "run.h5"

    def interrupt(now):
        if now.sweep == 2.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(model, -0.01, checkpoint=path, progress=interrupt)
    partial, seen = load(path), []
    assert partial.status.startswith("unfinished")
    resumed = solve(model, -0.01, checkpoint=path, progress=seen.append)
    assert seen[0].psi > partial.psi
    assert load(path).psi == resumed.psi == pytest.approx(solve(model, -0.01).psi, rel=1e-8)
    with pytest.raises(ValueError, match="Use another file"):
        solve(model, 0.3, checkpoint=path)
    with pytest.warns(ConvergenceWarning):
        solve(model, -0.01, checkpoint=path, max_bond=2)
    assert load(path).psi == resumed.psi


def test_continuing_at_a_larger_bond_from_the_command(tmp_path, capsys):
    line, path = "solve east -L 30 -c 0.2 -s -0.1 --json".split(), str(tmp_path / "one.h5")
    assert run([*line, "--max-bond", "4", "--save", path]) == 3
    assert run([*line, "--start", path]) == 0
    starved, full = (json.loads(text)["psi"] for text in capsys.readouterr().out.splitlines())
    assert load(path).psi == starved < full
    np.testing.assert_allclose(full, solve(East(30, 0.2), -0.1).psi, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_losing_branch_does_not_overwrite_the_checkpoint(tmp_path):
    model, path = East(30, 0.3), tmp_path / "kept.h5"
    rough = solve(model, -0.1, max_bond=2, checkpoint=path)
    # A frozen phase is lower, and known far more precisely.
    quiet = replace(result_of(rough), value=-0.3, error_parts=ErrorParts(rounding=1e-14), stop=Stop.FINISHED)
    checkpoint.Checkpoint(path, model, -0.1, 0.0).keep(Solution(model, -0.1, 0.0, Settings(**rough.options), quiet, 0))
    assert load(path).psi == rough.psi


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_checkpoint_never_falls_while_a_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    path, held = tmp_path / "kept.h5", []
    result = solve(FA(30, 0.3), 0.004, checkpoint=path, progress=lambda now: held.append(load(path)))
    assert all(new.psi + new.error >= old.psi for old, new in itertools.pairwise(held))
    assert load(path).status == result.status


def test_a_file_that_h5py_has_open_is_sound(tmp_path):
    saved = solve(East(6, 0.5), -0.1)
    saved.save(tmp_path / "one.h5")
    with h5py.File(tmp_path / "one.h5"):
        assert load(tmp_path / "one.h5").psi == saved.psi


def test_a_number_may_hold_the_signature_of_a_text_heap(tmp_path):
    (s,) = struct.unpack("<d", b"GCOL\x01" + struct.pack("<d", -0.1)[5:])
    solve(East(6, 0.5), s).save(tmp_path / "one.h5")
    assert load(tmp_path / "one.h5").s == s


def test_an_error_of_the_system_is_not_called_damage(tmp_path, monkeypatch):
    solve(East(6, 0.5), -0.1).save(tmp_path / "one.h5")

    def exhausted(*arguments):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(h5py, "File", exhausted)
    with pytest.raises(OSError, match="Too many open files"):
        load(tmp_path / "one.h5")
