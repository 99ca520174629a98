"""A program written against a release keeps working: additions pass, and removals and changes fail."""

import json
from pathlib import Path

import pytest
from released import surface

from mps_ld import East, solve

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


def accepts_old_calls(old, new):
    """Whether every call that fits the old parameters means the same with the new ones."""
    now = {name: (kind, default) for name, kind, default in new}
    old_order, new_order = ([name for name, kind, _ in each if "POSITIONAL" in kind] for each in (old, new))
    is_kept = all(
        name in now and now[name][0] == kind and default in (None, now[name][1]) for name, kind, default in old
    )
    added = now.keys() - {name for name, _, _ in old}
    return is_kept and new_order[: len(old_order)] == old_order and all(now[name][1] is not None for name in added)


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_itself(new, is_compatible):
    assert accepts_old_calls(surface.parameters(lambda a, b=1, *, c=2: 0), surface.parameters(new)) == is_compatible


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_parameters(release):
    today = surface.names()
    assert release["names"].keys() - today.keys() == set()
    assert [name for name, old in release["names"].items() if old and not accepts_old_calls(old, today[name])] == []


def test_attributes_that_only_an_instance_has():
    assert {"model", "s", "h", "psi", "error", "sweeps", "seconds"} <= set(dir(solve(East(4, 0.3), 0.1)))


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release):
    today = surface.flags()
    assert release["flags"].keys() - today.keys() == set()
    for flag, (default, required, takes_no_value) in today.items():
        old_default, was_required, took_no_value = release["flags"].get(flag, (default, False, takes_no_value))
        is_new_command = not any(old.split()[0] == flag.split()[0] for old in release["flags"])
        assert takes_no_value == took_no_value, flag
        assert was_required or is_new_command or (default == old_default and not required), flag


@pytest.mark.parametrize(("line", "keys"), [pair for release in RELEASES for pair in release["json"].items()])
def test_json_keys(line, keys):
    assert set(keys) - set(surface.json_keys(line)) == set()
