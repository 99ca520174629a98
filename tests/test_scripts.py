import csv
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = [path for path in sorted((ROOT / "scripts").rglob("*.py")) if "(__doc__" in path.read_text()]
# Each script is a process of its own, so the rest are left to the slow tests.
QUICKEST = ("user_defined", "persistence")


def run_quickly(script, out, *flags):
    folder = script.parent.name
    name = [script] if folder == "scripts" else ["-m", f"scripts.{folder}.{script.stem}"]
    flags += ("--cases", "3") if folder == "calibration" else ()
    done = subprocess.run([sys.executable, *name, "--quick", "--out", out, *flags], capture_output=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "script",
    [pytest.param(path, id=path.stem, marks=() if path.stem in QUICKEST else pytest.mark.slow) for path in SCRIPTS],
)
def test_quick_mode_writes_a_table(script, tmp_path):
    run_quickly(script, tmp_path)
    tables = list(tmp_path.glob("*.csv"))
    assert tables
    assert all(len(table.read_text().splitlines()) > 1 for table in tables)


@pytest.mark.slow
def test_research_set_is_run_on_a_baseline_too(tmp_path):
    run_quickly(ROOT / "scripts" / "benchmarks" / "dmrg.py", tmp_path, "--research", "--baseline", ROOT)
    (row,) = csv.DictReader((tmp_path / "research.csv").read_text().splitlines())
    assert float(row["result"]) == pytest.approx(float(row["baseline_result"]), rel=1e-9)
