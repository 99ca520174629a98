"""Time and memory against L up to infinity, the gain from threads, some studies, and the start-up."""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import pairwise

from ..common import parse, save

MEASURE = """
import json, resource, timeit
from math import inf
from numpy import linspace
from mps_ld import *
solve(East(26, 0.05), -0.001), solve(East(inf, 0.2), -0.1), spectrum(FA(8, 0.3), 0.5)
seconds = min(timeit.repeat(lambda: {0}, number=1, repeat={1}))
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""
FIRST_ANSWER = "from mps_ld import *; solve(East(6, 0.5), 0.1); solve(East(30, 0.05), -1e-3)"
_GRID = "linspace(1e-5, 2.5e-4, 33)"
# Neighbours of the research set, on one thread, each with how often it is timed.
STUDIES = {
    **{
        f"spectrum(East({L}, 0.2), -0.1, levels={n})": 2 for L, n in [(100, 2), (100, 4), (100, 10), (400, 4), (800, 4)]
    },
    "find_transition(East(40, 0.5, boundary='periodic'))": 1,
    "solve(East(60, 0.2), 2e-4, rtol=1e-10, atol=1e-13)": 2,
    "susceptibility(East(60, 0.2), 2e-4)": 2,
    f"scan(FA(100, 0.25), s={_GRID}, workers=1)": 2,
    f"[solve(FA(100, 0.25), s).density for s in {_GRID}]": 2,
    "evolve(East(12, 0.1), 0, 1e5, start=0.9)": 2,
    **{f"evolve(ASEP(12, alpha=1e-3, beta=1e-3), 0, {t}, start=0.9, method='exact')": 2 for t in ("1e4", "1e7")},
}


def in_new_process(call: str, repeats: int, threads: str | None = None) -> list[float]:
    """The best time of a call, and the peak memory in MB on Linux."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment |= {"OPENBLAS_NUM_THREADS": threads} if threads else {}
    command = [sys.executable, "-W", "ignore", "-c", MEASURE.format(call, repeats)]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def command_seconds(line: str) -> float:
    """The best of three runs of a whole process."""
    stamps = [time.perf_counter()]
    for _ in range(3):
        subprocess.run([sys.executable, "-m", "mps_ld", *line.split()], capture_output=True, check=True)
        stamps.append(time.perf_counter())
    return min(after - before for before, after in pairwise(stamps))


def seconds_from_nothing(*arguments: str) -> float:
    """A whole process, with no kernel compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
        return time.perf_counter() - began


def main() -> None:
    options = parse(__doc__, folder="benchmarks")
    figures = {}
    for L in [20] if options.quick else [200, 1000, 10_000]:
        figures[f"East L={L}, seconds"], figures[f"East L={L}, MB"] = in_new_process(f"solve(East({L}, 0.2), -0.1)", 3)
    for c, s in [] if options.quick else [(0.2, -0.1), (0.05, -0.1), (0.05, -0.01), (0.05, -0.001)]:
        for L in (200, "inf"):
            seconds, _ = in_new_process(f"solve(East({L}, {c}), {s})", 1 if s > -0.01 else 3, "1")
            figures[f"East L={L}, c={c}, s={s}, one thread, seconds"] = seconds
    cases = {"bond 17": ("East(200, 0.2), -0.1", 20), "bond 150": ("East(100, 0.05), -0.001", 2)}
    for name, (arguments, repeats) in {} if options.quick else cases.items():
        one, default = (in_new_process(f"solve({arguments})", repeats, threads)[0] for threads in ("1", None))
        figures[f"{name}, time at default threads over time at one"] = default / one
    for call, repeats in {} if options.quick else STUDIES.items():
        figures[f"{call}, seconds"], figures[f"{call}, MB"] = in_new_process(call, repeats, "1")
    for line in ["--help"] + ["solve east -L 20 -c 0.2 -s -0.1"] * (not options.quick):
        figures[f"mps-ld {line}, seconds"] = command_seconds(line)
    if not options.quick:
        figures["the first answer, seconds"] = seconds_from_nothing("-c", FIRST_ANSWER)
        figures["mps-ld compile, seconds"] = seconds_from_nothing("-m", "mps_ld", "compile")
    rows = [{"figure": name, "value": float(f"{value:.3g}")} for name, value in figures.items()]
    for row in rows:
        print(*row.values())
    save(options.out, "scaling", rows)


if __name__ == "__main__":
    main()
