import csv
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import AA, FA, ConvergenceWarning, East, load, scan, solve, spectrum
from mps_ld.cli import run
from mps_ld.plots import plot_scan
from mps_ld.studies.grids import parse_numbers
from mps_ld.studies.scanning import point

GRID = [0.0005, 0.001, 0.002, 0.004]
MODELS = [FA(L, 0.5, boundary="facilitated") for L in (100, 200)]


def assert_agrees_with_lone_solves(dataset, models=MODELS):
    for model in models:
        for s in dataset["s"].values:
            lone, scanned = solve(model, s), dataset.sel(L=model.L, s=s)
            assert scanned["converged"]
            assert abs(scanned["psi"] - lone.psi) <= scanned["error"] + lone.error
            np.testing.assert_allclose(scanned["density_profile"][: model.L], lone.density_profile, atol=1e-3)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.h5")}


@pytest.mark.parametrize("workers", [1, 2])
def test_no_hysteresis_across_the_transition(workers):
    assert_agrees_with_lone_solves(scan(MODELS, GRID[::-1], workers=workers))


def test_ranges():
    assert parse_numbers("s", "-0.02:0.02:5,1") == [-0.02, -0.01, 0, 0.01, 0.02, 1]
    assert parse_numbers("s", "log:-1e-1:-1e-3:3") == [-0.1, -0.01, -0.001]
    for text in ("1:2", "0:1:1", "0:1:2.5", "log:-1:1:5", "log:1", "a", "", "0:inf:3", "0:1:1e9"):
        with pytest.raises(ValueError, match=r"range|takes numbers"):
            parse_numbers("s", text)


@given(st.integers(-99, 0), st.integers(1, 99), st.integers(1, 40))
def test_a_finer_range_contains_the_coarser(first, last, steps):
    coarse, fine = (parse_numbers("s", f"{first}e-3:{last}e-3:{count + 1}") for count in (steps, 2 * steps))
    assert fine[::2] == coarse


def test_dimensions_are_what_varies():
    models = [AA(L, k, 0.5, parity=parity) for L in (4, 6) for k in (1.0, 1.5) for parity in ("even", "odd")]
    dataset = scan(models, 0.1, h=[0, 0.1], workers=1, levels=2, states=True)
    assert dataset["psi"].dims == ("k", "parity", "h", "L", "s")
    chosen = dataset.sel(k=1.5, parity="odd", h=0.1, L=4, s=0.1)
    assert (chosen["D"], chosen["solution"].item().model) == (1, AA(4, 1.5, 0.5, parity="odd"))
    np.testing.assert_allclose(chosen["levels"], spectrum(AA(4, 1.5, 0.5, parity="odd"), 0.1, h=0.1).values)
    assert scan([FA(4, 0.3), East(4, 0.3)], 0.1, workers=1)["psi"].dims == ("model", "L", "s")


def test_refinement_closes_in_on_the_jump():
    dataset = scan(MODELS[1], [0, 0.004], refine=6, workers=1).isel(L=0)
    jump = int(np.argmax(dataset["phase"].values == "inactive"))
    assert np.diff(dataset["s"])[jump - 1] == pytest.approx(0.004 / 64)


def test_a_failure_is_recorded_and_retried(tmp_path, monkeypatch):
    real = point.solve_quietly

    def failing(model, s, *rest, **options):
        return 1 / 0 if s == 0.2 else real(model, s, *rest, **options)

    monkeypatch.setattr(point, "solve_quietly", failing)
    with pytest.warns(ConvergenceWarning, match="1 of 3"):
        dataset = scan(East(6, 0.3), [0.1, 0.2, 0.3], out=tmp_path, workers=1).isel(L=0)
    assert dataset["converged"].values.tolist() == [True, False, True]
    assert dataset["status"][1].item().startswith("failed: ZeroDivisionError")
    monkeypatch.undo()
    assert scan(East(6, 0.3), [0.1, 0.2, 0.3], out=tmp_path, workers=1)["converged"].all()


def test_a_folder_is_extended_and_reused(tmp_path):
    def computed(models, s, **options):
        totals = []
        scan(models, s, out=tmp_path, workers=1, progress=lambda done, total: totals.append(total), **options)
        return totals[-1]

    model = East(70, 0.4)
    assert computed(model, "-0.3:-0.1:3", rtol=1e-4) == 3
    assert computed(model, np.linspace(-0.3, -0.1, 5), rtol=1e-4) == 2
    assert computed(model, [-0.3, -0.2], rtol=1e-9) == 2
    assert computed(model, [-0.3], rtol=1e-4, states=True) == 1
    assert computed([East(6, 0.4), East(6, 0.2)], [-0.3]) == 2
    stored = load(tmp_path)
    tight = stored.sel(c=0.4, L=70, s=-0.3)
    assert tight["error"] < 1e-9 * tight["psi"]
    with (tmp_path / "scan.csv").open() as table:
        assert len(list(csv.DictReader(table))) == stored["psi"].count() == 7


def test_a_folder_is_never_overwritten(tmp_path):
    def refused(message, model):
        before = files(tmp_path)
        with pytest.raises(ValueError, match=message):
            scan(model, [0.1, 0.5], out=tmp_path, workers=1)
        assert files(tmp_path) == before

    model = FA(6, 0.3)
    scan(model, 0.1, out=tmp_path, workers=1, progress=lambda done, total: refused("Another scan is writing", model))
    refused("another model's scan, with model = FA", East(6, 0.3))
    refused("another model's scan, with c = 0.3", FA(6, 0.4))
    (path,) = (tmp_path / "points").iterdir()
    path.write_bytes(path.read_bytes()[:900])
    refused("truncated", model)
    (tmp_path / "scan.h5").unlink()
    refused("it is no scan", model)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_killed_scan_resumes(tmp_path, number, status):
    line = [*"scan east -L 40 -c 0.3 -s -0.2:0.2:100 --workers 2 --out".split(), str(tmp_path)]
    # A shell's background jobs inherit an ignored SIGINT.
    code = "import signal, mps_ld.cli as c; signal.signal(signal.SIGINT, signal.default_int_handler); c.main()"
    process = subprocess.Popen([sys.executable, "-c", code, *line], start_new_session=True, stderr=subprocess.DEVNULL)
    while len(list(tmp_path.glob("points/[0-9a-f]*.h5"))) < 3:
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, number)
    assert process.wait() == status
    before = files(tmp_path / "points")
    assert load(tmp_path)["converged"].sum() == len(before) < 100
    assert run(line) == 0
    assert load(tmp_path)["converged"].sum() == 100
    assert before.items() <= files(tmp_path / "points").items()


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from mps_ld import *\nprint(int(scan(FA(6, 0.3), '0:1:4', workers=2).converged.sum()))")
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout == "4\n"


def test_any_executor():
    with ThreadPoolExecutor(2) as executor:
        assert_agrees_with_lone_solves(scan(MODELS[0], GRID, executor=executor), MODELS[:1])


@pytest.mark.filterwarnings("ignore:Port 8787", "ignore:.*is already in use")
def test_a_dask_cluster_that_loses_a_worker(tmp_path, capsys):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def kill(done, total):
            if done == 2:
                os.kill(victim, signal.SIGKILL)

        assert_agrees_with_lone_solves(scan(MODELS, GRID, executor=client, out=tmp_path, progress=kill))
        assert run([*"scan fa -L 6 -c 0.3 -s 0,0.1 --scheduler".split(), cluster.scheduler_address]) == 0
    assert capsys.readouterr().out.count("converged") == 2


def test_commands_leave_a_table_and_figures(tmp_path):
    assert run([*"scan fa -L 6,8 -T 0.91 -s -0.1:0.1:5 --levels 2 --workers 1 --out".split(), str(tmp_path)]) == 0
    assert {"scan.csv", "scan.png"} < {path.name for path in tmp_path.iterdir()}
    assert run(["plot", str(tmp_path)]) == 0
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "scan",
        "profiles",
        "entanglement",
        "gaps",
        "rate_function",
    }


def test_unconverged_points_are_marked():
    with pytest.warns(ConvergenceWarning):
        dataset = scan(East(30, 0.2), [-0.1, 0], max_bond=2, workers=1)
    (crosses,) = (line for line in plot_scan(dataset, "density").lines if line.get_label() == "not converged")
    assert list(crosses.get_xdata()) == [-0.1]


@pytest.mark.parametrize("options", [{"s": []}, {"s": [0, 99]}, {"workers": 0}, {"levels": 99}, {"refine": -1}])
def test_bad_arguments_touch_no_folder(tmp_path, options):
    with pytest.raises(ValueError, match=r"must|needs|only"):
        scan(FA(4, 0.3), out=tmp_path / "run", **{"s": 0.1, **options})
    assert not (tmp_path / "run").exists()


@pytest.mark.filterwarnings("ignore:Port 8787", "ignore:.*is already in use")
def test_a_scan_says_when_no_worker_is_left(monkeypatch):
    from distributed import Client, LocalCluster

    notices = []
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def retire(done, total):
            if done == 1:
                cluster.scale(0)
                cluster.sync(cluster._correct_state)  # noqa: SLF001

        def renew(record):
            notices.append(record.getMessage())
            cluster.scale(1)

        monkeypatch.setattr(logging.getLogger("mps_ld"), "filters", [renew])
        data = scan(FA(6, 0.3), "0:1:12", method="exact", executor=client, progress=retire)
    assert data["converged"].all()
    assert sum("No Dask worker is left" in notice for notice in notices) == 1
