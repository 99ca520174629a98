"""Runs the examples in the README and the docs: `python` blocks, and `mps-ld` lines in `console` blocks."""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest

from mps_ld.cli import run

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search("```(python|console)\n", page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for language, block in re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(block, vars(module))
        for line in re.findall(r"^\$ mps-ld (.*)", block, re.MULTILINE):
            assert run(shlex.split(line, comments=True)) == 0, line
