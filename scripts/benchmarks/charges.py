"""Time to bring ψ of symmetric exclusion within 1e-8, for mps-ld and for TeNPy, which also stores by blocks."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from mps_ld import solve

from ..common import parse, save
from .dmrg import ACCURACY, ONE_THREAD
from .research_set import exclusion_ring

# L, and ψ at s = −0.5 from a solve at rtol=1e-9.
RINGS = {40: 15.269610659, 64: 24.40772211}
FIELD = -0.5
CUTOFF = 1e-11


def time_tenpy(python: str, L: int, exact: float) -> float | None:
    """None if it is missing, or stops short."""
    runner = Path(__file__).parent / "run_tenpy_with_charges.py"
    command = [python, str(runner), *map(str, (L, "periodic", FIELD, CUTOFF, exact))]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    seconds, psi = (None, 0.0) if done.returncode else json.loads(done.stdout.splitlines()[-1])
    return round(seconds, 2) if abs(psi / exact - 1) <= ACCURACY else None


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--tenpy", default=sys.executable, metavar="PYTHON", help="the Python that has TeNPy")
    options, rows = parse(__doc__, parser, "benchmarks"), []
    rings = {8: solve(exclusion_ring(8), FIELD, method="exact").psi} if options.quick else RINGS
    solve(exclusion_ring(8 if options.quick else 24), FIELD)
    for L, exact in rings.items():
        with threadpool_limits(1):
            began, psi = time.process_time(), solve(exclusion_ring(L), FIELD).psi
        ours = round(time.process_time() - began, 2) if abs(psi / exact - 1) <= ACCURACY else None
        rows.append({"L": L, "mps_ld_seconds": ours, "tenpy_seconds": time_tenpy(options.tenpy, L, exact)})
        print(*rows[-1].values(), flush=True)
    save(options.out, "charges", rows)


if __name__ == "__main__":
    main()
