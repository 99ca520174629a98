import dataclasses
import math
import pickle

import pytest

from mpo_builders import AA, FA, East, Unconstrained, tilted_mpo


def test_models_are_immutable_comparable_and_picklable():
    model = FA(10, T=0.91, boundary="periodic")
    tilted_mpo(model, 0.1)
    assert pickle.loads(pickle.dumps(model)) == model != dataclasses.replace(model, L=11)
    assert len({East(5, 0.2), East(5, 0.2), FA(5, 0.2)}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.c = 0.5


def test_temperature_and_default_hopping():
    assert East(3, T=0.91).c == pytest.approx(0.2499458519913157, rel=1e-15)
    assert pytest.approx(0.91) == East(3, T=0.91).T
    assert AA(4, 1.5, 0.5).D == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FA(0, 0.2), "at least 1"),
        (lambda: FA(10**7, 0.2), "at most 1,000,000"),
        (lambda: FA(2, 0.2, boundary="periodic"), "at least 3"),
        (lambda: FA(5, 1.0), "between 0 and 1"),
        (lambda: FA(5, math.nan), "finite"),
        (lambda: FA(5, 0.2, T=1), "exactly one"),
        (lambda: Unconstrained(5), "exactly one"),
        (lambda: FA(5, T=-1), "positive"),
        (lambda: FA(5, T=1e-5), "rounds to 0"),
        (lambda: FA(5, 0.2, boundary="ring"), '"open", "facilitated", "periodic"'),
        (lambda: FA(5, 0.2, constraint="all"), '"any", "sum"'),
        (lambda: East(5, 0.2, boundary="open"), 'Use "facilitated" or "periodic"'),
        (lambda: AA(5, -1, 1), "k must be positive"),
        (lambda: AA(5, 1, 1, -1), "D must be"),
        (lambda: AA(5, 1, 1, boundary="facilitated"), 'Use "open" or "periodic"'),
        (lambda: AA(5, 1, 1, parity="both"), '"even", "odd"'),
    ],
)
def test_bad_values(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("build", [lambda: FA(5.5, 0.2), lambda: FA(True, 0.2), lambda: FA(5, "0.2")])
def test_bad_types(build):
    with pytest.raises(TypeError):
        build()
