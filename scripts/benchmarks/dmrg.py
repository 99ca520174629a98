"""Time to bring ψ within 1e-8, for mps-ld at its defaults and for other DMRG packages at their loosest settings.

With --research or --large, the time of that set instead, beside that of another checkout.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mpo_builders import tilted_mpo
from mps_ld import AA, ASEP, FA, East, solve

from ..common import panels, parse, save
from . import research_set

ACCURACY = 1e-8
RESEARCH_LIMIT = 240.0
CASES = {
    "east-active": (East(200, 0.2), -0.1, 2.279418419816),
    "east-inactive": (East(200, 0.2), 0.01, -0.0070645889734),
    "fa-active": (FA(200, T=0.91, boundary="facilitated"), -0.01, 0.365834136144),
    "fa-edge": (FA(100, T=0.91, boundary="facilitated"), 0.015, -0.035075399993),
    "fa-ring": (FA(100, T=0.91, boundary="periodic"), -0.05, 1.051080221834),
    "aa-critical": (AA(200, 1.5, 0.5), float(np.log(2)), -77.76101296473846),
    "east-cold": (East(100, 0.05), -0.001, 0.00123788224),
}
PEERS = {"block2": "pyblock2", "tenpy": "tenpy", "quimb": "quimb"}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def write_case(path: Path, model: Any, s: float, exact: float) -> None:
    """The MPO with a first and a last channel at both ends, the equilibrium spin, and the answer."""
    mpo = tilted_mpo(model, s, symmetrised=not isinstance(model, ASEP))
    mpo.permute_arrays("lrud")
    first, *middle, last = (np.asarray(array) for array in mpo.arrays)
    first, last = np.array([first, 0 * first]), np.stack([0 * last, last], axis=1)
    first[-1, -1] = last[0, 0] = np.eye(2)
    c = 1 / (1 + np.sqrt(model.k / model.k_prime)) if isinstance(model, AA) else getattr(model, "c", 0.5)
    np.savez(path, first, *middle, last, spin=np.sqrt([1 - c, c]), psi=exact)


def time_peer(peer: str, python: str, case: Path, exact: float, limit: float) -> tuple[float | None, str]:
    """The time at the loosest settings that reach the accuracy, and a note on them or on the failure."""
    if subprocess.run([python, "-c", f"import {PEERS[peer]}"], capture_output=True).returncode:
        return None, "missing"
    runner, misses = Path(__file__).parent / "run_peer.py", []
    # Cutoffs from loose to tight; then noise for longer, in case the run is stuck.
    settings = [(10.0**-power, 2) for power in range(10, 17)] + [(1e-12, 20)] * (peer != "quimb")
    for cutoff, noisy in settings:
        command = [python, str(runner), peer, str(case), str(cutoff), str(noisy)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=os.environ | ONE_THREAD)
        except subprocess.TimeoutExpired:
            return None, f"over {limit:g} s at cutoff {cutoff:g}" + (
                f"; {min(misses):.0e} off before" if misses else ""
            )
        if done.returncode:
            return None, f"failed with status {done.returncode}"
        seconds, psi = json.loads(done.stdout.splitlines()[-1])
        misses.append(abs(psi / exact - 1))
        if misses[-1] <= ACCURACY:
            return seconds, f"cutoff {cutoff:g}" + (f", noise for {noisy} sweeps" if noisy > 2 else "")
    return None, f"stops {min(misses):.0e} off"


def time_ours(model: Any, s: float, exact: float) -> tuple[float | None, str]:
    """The median of three solves at the defaults, after one to warm up."""
    results = [solve(model, s) for _ in range(4)][1:]
    miss = abs(results[0].psi / exact - 1)
    seconds = float(np.median([result.seconds for result in results]))
    return (seconds, f"bond {results[0].bond_dimension}") if miss <= ACCURACY else (None, f"stops {miss:.0e} off")


def time_research_case(name: str, checkout: Path) -> tuple[float, float | None, int | None]:
    """The seconds, result and MB of one case in a fresh, warm process. A run that is stopped counts as the limit."""
    command, variables = [sys.executable, research_set.__file__, name], ONE_THREAD | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | variables) as process:
        assert process.stdout and process.stdout.readline() == "warm\n"
        try:
            process.wait(RESEARCH_LIMIT)
        except subprocess.TimeoutExpired:
            process.kill()
            return RESEARCH_LIMIT, None, None
        seconds, result, megabytes = json.loads(process.stdout.read())
    return seconds, result, megabytes


def research(options: argparse.Namespace) -> None:
    """Time the research set or the large one, and the baseline on it if there is one."""
    rows, cases = [], research_set.LARGE_CASES if options.large else research_set.CASES
    for name in [name for name in cases if (name == "small") == options.quick]:
        seconds, result, megabytes = time_research_case(name, Path(__file__).resolve().parents[2])
        row = {"case": name, "seconds": float(f"{seconds:.3g}"), "result": result, "MB": megabytes}
        if options.baseline:
            before, result, megabytes = time_research_case(name, options.baseline)
            row |= {
                "baseline_seconds": float(f"{before:.3g}"),
                "baseline_result": result,
                "baseline_MB": megabytes,
                "ratio": round(before / seconds, 2),
            }
        rows.append(row)
        print(*row.values(), flush=True)
    if options.baseline:
        print(f"geometric mean of the ratio: {np.exp(np.mean(np.log([row['ratio'] for row in rows]))):.1f}")
    save(options.out, "large" if options.large else "research", rows)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--limit", type=float, default=150, help="seconds for one try of a peer")
    for peer in PEERS:
        parser.add_argument(f"--{peer}", default=sys.executable, metavar="PYTHON", help=f"the Python that has {peer}")
    parser.add_argument("--research", action="store_true", help="time the research set, and no peer")
    parser.add_argument("--large", action="store_true", help="the same for the large set")
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="another checkout to time on it")
    options = parse(__doc__, parser, "benchmarks")
    if options.research or options.large:
        research(options)
        return
    small = East(8, 0.4)
    cases = {"small": (small, -0.5, solve(small, -0.5, method="exact").psi)} if options.quick else CASES
    rows = []
    # block2 writes its environments to its scratch folder, which therefore belongs in memory.
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as scratch:
        for name, (model, s, exact) in cases.items():
            write_case(case := Path(scratch) / "case.npz", model, s, exact)
            for solver in ("mps-ld", *PEERS):
                if solver in PEERS:
                    seconds, note = time_peer(solver, getattr(options, solver), case, exact, options.limit)
                else:
                    seconds, note = time_ours(model, s, exact)
                rows.append(
                    {"case": name, "solver": solver, "seconds": seconds and float(f"{seconds:.3g}"), "note": note}
                )
                print(*rows[-1].values(), flush=True)

    figure, (ax,) = panels(1, 1, "Time to ψ within 1e-8, one thread (×: not reached, or missing)")
    figure.set_size_inches(8, 3.8)
    for place, solver in enumerate(("mps-ld", *PEERS)):
        times = np.array([row["seconds"] or np.nan for row in rows if row["solver"] == solver])
        positions = np.arange(len(cases)) + 0.2 * (place - 1.5)
        ax.bar(positions, times, 0.2, label=solver, color=f"C{place}")
        ax.plot(positions, np.where(np.isnan(times), 0.007, np.nan), "x", color=f"C{place}")
    ax.set(yscale="log", ylabel="seconds", ylim=(0.005, 1000), xticks=range(len(cases)), xticklabels=list(cases))
    ax.legend(ncols=4)
    save(options.out, "dmrg", rows, figure)


if __name__ == "__main__":
    main()
