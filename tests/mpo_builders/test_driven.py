import numpy as np
import pytest

from mpo_builders import ASEP, tilted_mpo


def test_the_unsymmetrised_mpo_is_the_tilted_generator():
    s, (right, left) = 0.3, np.exp([-0.3, 0.3])
    model = ASEP(2, 1.0, 0.4, alpha=0.6, beta=0.8, gamma=0.1, delta=0.05)
    # Columns are the old configurations 00, 01, 10 and 11.
    expected = [
        [-0.65, 0.8 * right, 0.1 * left, 0],
        [0.05 * left, -1.8, 1.0 * right, 0.1 * left],
        [0.6 * right, 0.4 * left, -1.15, 0.8 * right],
        [0, 0.6 * right, 0.05 * left, -0.9],
    ]
    assert tilted_mpo(model, s, symmetrised=False).to_dense() == pytest.approx(np.array(expected))
    with pytest.raises(ValueError, match="symmetrised=False"):
        tilted_mpo(model, s)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ASEP(10), "needs alpha and beta"),
        (lambda: ASEP(10, alpha=1, beta=0), "fill and empty"),
        (lambda: ASEP(10, 0, 0, alpha=1, beta=1), "nothing hops"),
        (lambda: ASEP(10, boundary="periodic"), "Give particles"),
        (lambda: ASEP(10, boundary="periodic", particles=10), "at most 9"),
        (lambda: ASEP(10, alpha=1, beta=1, particles=3), "closed chain has no reservoirs"),
        (lambda: ASEP(10, alpha=-1, beta=1), "at least 0"),
        (lambda: ASEP(10, particles=3), "jams"),
    ],
)
def test_bad_parameters(build, words):
    with pytest.raises(ValueError, match=words):
        build()
