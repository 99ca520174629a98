"""The README's main job: its figure, its table of transitions, and its time."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mps_ld import load
from mps_ld.plots.scans import scaling_figure
from mps_ld.studies.curves import transition_rows

from ..common import parse, save


def main() -> None:
    options = parse(__doc__, folder="benchmarks")
    line = "scan fa -L 6 -T 0.91 --workers 1" if options.quick else "scan fa -L 50,100,200 -T 0.91"
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "mps_ld", *line.split(), "--out", Path(scratch) / "fa"], check=True)
        seconds, dataset = round(time.perf_counter() - began, 1), load(Path(scratch) / "fa")
    rows = [row | {"seconds_for_all": seconds} for row in transition_rows(dataset)]
    save(options.out, "main_job", rows, scaling_figure(dataset))


if __name__ == "__main__":
    main()
