"""What a release stored, in a file or a pickle, gives the answers that it gave then."""

import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from released.results import answers

from mps_ld import load

FOLDERS = sorted(path.parent for path in (Path(__file__).parent.parent / "fixtures").glob("*/answers.json"))
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.h5"))]

pytestmark = pytest.mark.filterwarnings("ignore:The final-time profile")


def assert_same_answers(result, recorded):
    today = answers(result)
    for name, value in recorded.items():
        if name == "status":
            assert today[name].split(":")[0] == value.split(":")[0]
        elif isinstance(value, str):
            assert today[name] == value
        else:
            assert_allclose(today[name], value, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_pickles(folder):
    recorded = json.loads((folder / "answers.json").read_text())
    results = pickle.loads((folder / "results.pickle").read_bytes())
    assert results.keys() == recorded.keys()
    for name, result in results.items():
        assert_same_answers(result, recorded[name])
        assert_same_answers(pickle.loads(pickle.dumps(result)), recorded[name])


@pytest.mark.parametrize(
    "path", [path for folder in FOLDERS for path in sorted(folder.glob("*.h5"))], ids=lambda p: p.stem
)
def test_files(path, tmp_path):
    recorded = json.loads((path.parent / "answers.json").read_text())[path.stem.replace("_", " ")]
    load(path).save(tmp_path / "again.h5")
    for result in (load(path), load(tmp_path / "again.h5")):
        assert_same_answers(result, recorded)
