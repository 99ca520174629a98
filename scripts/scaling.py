"""Time and memory against L up to infinity, the gain from threads, and the cost of a whole small command."""

import json
import os
import subprocess
import sys
import time
from itertools import pairwise

from common import parse, save

MEASURE = """
import json, resource
from math import inf
from mps_ld import *
solve(East(26, 0.05), -0.001), solve(East(inf, 0.2), -0.1)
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


def main() -> None:
    options = parse(__doc__)
    figures = {}
    for L in [20] if options.quick else [200, 1000, 10_000]:
        figures[f"East L={L}, seconds"], figures[f"East L={L}, MB"] = in_new_process(f"East({L}, 0.2), -0.1", 3)
    for c, s in [] if options.quick else [(0.2, -0.1), (0.05, -0.1), (0.05, -0.01), (0.05, -0.001)]:
        for L in (200, "inf"):
            seconds, _ = in_new_process(f"East({L}, {c}), {s}", 1 if s > -0.01 else 3, "1")
            figures[f"East L={L}, c={c}, s={s}, one thread, seconds"] = seconds
    cases = {"bond 17": ("East(200, 0.2), -0.1", 20), "bond 150": ("East(100, 0.05), -0.001", 2)}
    for name, (arguments, repeats) in {} if options.quick else cases.items():
        one, default = (in_new_process(arguments, repeats, threads)[0] for threads in ("1", None))
        figures[f"{name}, time at default threads over time at one"] = default / one
    for line in ["--help"] + ["solve east -L 20 -c 0.2 -s -0.1"] * (not options.quick):
        figures[f"mps-ld {line}, seconds"] = command_seconds(line)
    rows = [{"figure": name, "value": float(f"{value:.3g}")} for name, value in figures.items()]
    for row in rows:
        print(*row.values())
    save(options.out, "scaling", rows)


if __name__ == "__main__":
    main()
