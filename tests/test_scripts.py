import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = [
    path for path in sorted((Path(__file__).parent.parent / "scripts").glob("*.py")) if "__main__" in path.read_text()
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode_writes_a_table(script, tmp_path):
    done = subprocess.run([sys.executable, script, "--quick", "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    tables = list(tmp_path.glob("*.csv"))
    assert tables
    assert all(len(table.read_text().splitlines()) > 1 for table in tables)
