from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mps_ld import East, solve
from mps_ld.algorithms.sweep import local
from mps_ld.tensor import chain


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize(("large_bond", "expected"), [(320, {1}), (3, {1, 2})])
def test_only_large_bonds_get_the_callers_threads(monkeypatch, large_bond, expected):
    seen, step = set(), local.optimise_pair
    monkeypatch.setattr(chain, "_THREADED_BOND", large_bond)
    monkeypatch.setattr(local, "optimise_pair", lambda *arguments: seen.update(blas_threads()) or step(*arguments))
    with threadpool_limits(2):
        solve(East(6, 0.3), -0.5)
        assert (seen, blas_threads()) == (expected, {2})


def test_the_callers_setting_survives_an_error():
    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError):
            solve(East(6, 0.3), -0.5, progress=lambda now: 1 / 0)
        assert blas_threads() == {2}


def test_a_solve_leaves_other_threads_free_to_set_the_count():
    def limited():
        with threadpool_limits(3):
            return blas_threads()

    solve(East(6, 0.3), -0.5)
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == {3}
