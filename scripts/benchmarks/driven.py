"""Time to ψ within 1e-8 on driven chains, beside block2's non-Hermitian mode, and the time against L at low density."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from mps_ld import ASEP
from mps_ld.theory import asep_low_density_psi, asep_maximal_current_psi

from ..common import parse, save
from .dmrg import ACCURACY, ONE_THREAD, time_ours, write_case

CASES = {
    "tasep-weak": (ASEP(100, alpha=1, beta=1), -0.002, asep_maximal_current_psi),
    "tasep-strong": (ASEP(50, alpha=1, beta=1), -0.1, asep_maximal_current_psi),
    "low-density": (ASEP(100, alpha=0.1, beta=0.9), -0.003, asep_low_density_psi),
}
# The field on the current through one bond, held as L grows.
LOW_DENSITY_FIELD = -0.303


def time_block2(python: str, case: Path, exact: float, limit: float) -> tuple[float | None, str]:
    """One try, at bond 64 and cutoff 1e-14. A run that stops short, or is stopped, counts with its time."""
    if subprocess.run([python, "-c", "import pyblock2"], capture_output=True).returncode:
        return None, "missing"
    command = [python, str(Path(__file__).parent / "run_peer.py"), "block2-driven", str(case), "1e-14", "2"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=os.environ | ONE_THREAD)
    except subprocess.TimeoutExpired:
        return limit, "stopped"
    if done.returncode:
        return None, f"failed with status {done.returncode}"
    seconds, psi = json.loads(done.stdout.splitlines()[-1])
    return seconds, "reached" if (miss := abs(psi / exact - 1)) <= ACCURACY else f"stops {miss:.0e} off"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--limit", type=float, default=60, help="seconds for block2's try")
    parser.add_argument("--block2", default=sys.executable, metavar="PYTHON", help="the Python that has block2")
    options = parse(__doc__, parser, "benchmarks")
    cases = {"small": (ASEP(8, alpha=1, beta=1), -0.1, asep_maximal_current_psi)} if options.quick else CASES
    timed = []
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as scratch:
        for name, (model, s, formula) in cases.items():
            write_case(case := Path(scratch) / "case.npz", model, s, exact := formula(model, s))
            timed.append((name, "mps-ld", *time_ours(model, s, exact)))
            timed.append((name, "block2", *time_block2(options.block2, case, exact, options.limit)))
    for L in [] if options.quick else [100, 300, 1000]:
        model, s = ASEP(L, alpha=0.1, beta=0.9), LOW_DENSITY_FIELD / (L + 1)
        timed.append((f"low density, L={L}", "mps-ld", *time_ours(model, s, asep_low_density_psi(model, s))))
    rows = [
        {"case": name, "solver": solver, "seconds": seconds and float(f"{seconds:.3g}"), "note": note}
        for name, solver, seconds, note in timed
    ]
    save(options.out, "driven", rows)


if __name__ == "__main__":
    main()
