import json
import subprocess
import sys

import pytest

from mps_ld import East, __version__, solve
from mps_ld.cli import run


def test_summary_names_the_model_in_full(capsys):
    assert run("solve east -L 200 -c 0.2 -s -0.1".split()) == 0
    out = capsys.readouterr().out
    assert "East(L=200, c=0.2, boundary='facilitated')" in out
    assert "2.2794184" in out


def test_json_and_plot(capsys, tmp_path):
    assert run([*"solve east -L 12 -c 0.2 -s -1e-3 --h -0.1 --json --plot".split(), str(tmp_path / "p.png")]) == 0
    record, expected = json.loads(capsys.readouterr().out), solve(East(12, 0.2), -1e-3, h=-0.1)
    assert East(**record["args"]) == expected.model
    assert (record["psi"], record["density_profile"]) == (expected.psi, expected.density_profile.tolist())
    assert [path.name for path in tmp_path.iterdir()] == ["p.png"]


def test_an_unconverged_run_exits_with_3(capsys):
    assert run("solve east -L 30 -c 0.2 -s -0.1 --max-bond 2".split()) == 3
    assert "raise max_bond" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve west -L 5 -c 0.2 -s 0", '"fa", "east", "aa"'),
        ("solve fa -L 0 -c 0.2 -s 0", "at least 1"),
        ("solve fa -L 2.5 -c 0.2 -s 0", "whole numbers"),
        ("solve fa -L 5,6 -c 0.2 -s 0", "one value"),
        ("solve fa -c 0.2 -s 0", "needs -L"),
        ("solve fa -L 5 -c 0.2", "-s"),
        ("solve fa -L 5 -c 0.2 -s nan", "finite"),
        ("solve fa -L 5 -c 0.2 -T 1 -s 0", "exactly one"),
        ("solve fa -L 5 -c 0.2 -k 1 -s 0", "fa has no -k"),
        ("solve aa -L 5 -k -1 --k-prime 1 -s 0", "positive"),
        ("solve fa -L 50 -c 0.2 -s 0 --method exact", "memory"),
        ("solve fa -L 5 -c 0.2 -s 0 --plot nowhere/p.png", "does not exist"),
        ("solve fa -L 5 -c 0.2 -s 0 --plot p.doc", ".png"),
        ("solve fa -L 5 -c 0.2 -s 0 --plot a.png --save a.png", "its own file"),
        ("solve fa -L 5 -c 0.2 -s 0 --wrong", "--wrong"),
    ],
)
def test_bad_input_is_one_line(capsys, line, message):
    assert run(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"mps-ld {__version__}\n"


def test_help_loads_no_numerics():
    code = "import sys; from mps_ld.cli import run; run(['solve', '--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert "--max-bond" in done.stdout


@pytest.mark.parametrize("field", ["-s −0.1 -h −1e−2", "--s=−0.1 --h=−0.01", "-s−0.1 -h -.01"])
def test_a_pasted_minus_sign(capsys, field):
    assert run(f"solve east -L 6 -c 0.3 --json {field}".split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["s"], record["h"]) == (-0.1, -0.01)


@pytest.mark.parametrize("line", ["-h", "solve -h", "solve east -h -L 5", "plot -h", "scan -h fa"])
def test_h_without_a_value_is_help(capsys, line):
    assert run(line.split()) == 0
    shown = capsys.readouterr().out
    assert "Usage" in shown and "bool" not in shown.lower()


@pytest.mark.parametrize("values", ["-L 6 -s 0,0.1", "-L 6 -s 0:1:3", "-L 6,8 -s 0", "-L 6 -s 0 -h 0,1"])
def test_several_values_name_scan(capsys, values):
    assert run(f"solve east -c 0.3 {values}".split()) == 2
    assert "use mps-ld scan" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["transition", "scan --workers 1"])
@pytest.mark.parametrize("lengths", ["5,6", "5,6,7"])
def test_two_lengths_give_the_exponent_no_error(capsys, command, lengths):
    assert run(f"{command} east -c 0.3 -L {lengths} --method exact".split()) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "α =" in line]
    assert "two lengths" in line if lengths == "5,6" else float(line.split("±")[1]) > 0
