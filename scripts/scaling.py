"""Time and memory against L, threads, the arithmetic rate at bond 128, and the cost of a whole small command."""

import json
import os
import subprocess
import sys
import time
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from common import parse, save

from mps_ld import ConvergenceWarning, East, solve

MEASURE = """
import json, resource
from mps_ld import *
solve(East(8, 0.2), -0.1)
seconds = min(solve({0}).seconds for _ in range({1}))
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""


def in_new_process(arguments: str, repeats: int, threads: str | None = None) -> list[float]:
    """The best time of a solve, and the peak memory in MB on Linux."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment |= {"OPENBLAS_NUM_THREADS": threads} if threads else {}
    command = [sys.executable, "-W", "ignore", "-c", MEASURE.format(arguments, repeats)]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def command_seconds(line: str) -> float:
    """The best of three runs of a whole process."""
    stamps = [time.perf_counter()]
    for _ in range(3):
        subprocess.run([sys.executable, "-m", "mps_ld", *line.split()], capture_output=True, check=True)
        stamps.append(time.perf_counter())
    return min(after - before for before, after in pairwise(stamps))


def dgemm_rate(size: int) -> float:
    """GFLOP/s of numpy's matrix product on one thread."""
    from threadpoolctl import threadpool_limits

    matrix, stamps = np.random.default_rng(0).random((size, size)), []
    other = matrix.copy()
    with threadpool_limits(1):
        for _ in range(200):
            stamps.append(time.perf_counter())
            matrix @ other
    return 2e-9 * size**3 / float(np.median(np.diff(stamps)))


def sweep_rate(model: East, bond: int) -> float:
    """GFLOP/s of a whole solve at a bond limit, counting only the operator's products with a pair of sites."""
    # Counting needs a look inside, so this one measurement leaves the public API.
    from mps_ld.solvers.dmrg import local

    sides = ["ahead", "spins_out"], ["behind", "spins_in"]
    step, flops = local.optimise_pair, []

    def counted(*arguments: Any) -> Any:
        centre, following, terms, ledger = arguments[0], arguments[1], arguments[4], arguments[-1][0]
        before, began = ledger.steps, time.perf_counter()
        result = step(*arguments)
        seconds, left, right = time.perf_counter() - began, len(centre), following.shape[2]
        if left == right == bond:
            products = sum(len({(a, b) for a, b in terms[side].tolist() if a}) for side in sides)
            flops.append((2 * bond**3 * products * (1 + ledger.steps - before), seconds))
        return result

    local.optimise_pair = counted
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        solve(model, -0.001, max_bond=bond, max_sweeps=6, atol=1e-13)
    local.optimise_pair = step
    return 1e-9 * sum(count for count, _ in flops) / sum(seconds for _, seconds in flops)


def main() -> None:
    options = parse(__doc__)
    figures = {}
    for L in [20] if options.quick else [200, 1000, 10_000]:
        figures[f"East L={L}, seconds"], figures[f"East L={L}, MB"] = in_new_process(f"East({L}, 0.2), -0.1", 3)
    cases = {"bond 17": ("East(200, 0.2), -0.1", 20), "bond 150": ("East(100, 0.05), -0.001", 2)}
    cases["bond 512"] = ("East(22, 0.05, boundary='periodic'), -0.0028, atol=1e-14, max_bond=512, max_sweeps=5", 1)
    for name, (arguments, repeats) in {} if options.quick else cases.items():
        one, default = (in_new_process(arguments, repeats, threads)[0] for threads in ("1", None))
        figures[f"{name}, time at default threads over time at one"] = default / one
    bond = 8 if options.quick else 128
    figures[f"sweep at bond {bond}, GFLOP/s"] = sweep_rate(East(16 if options.quick else 60, 0.05), bond)
    figures[f"dgemm at size {bond}, GFLOP/s"] = dgemm_rate(bond)
    for line in ["--help"] + ["solve east -L 20 -c 0.2 -s -0.1"] * (not options.quick):
        figures[f"mps-ld {line}, seconds"] = command_seconds(line)
    rows = [{"figure": name, "value": float(f"{value:.3g}")} for name, value in figures.items()]
    for row in rows:
        print(*row.values())
    save(options.out, "scaling", rows)


if __name__ == "__main__":
    main()
