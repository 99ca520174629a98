"""A signal's exception comes out of every long call as itself, with the thread settings restored."""

import ctypes
import gc
import math
import signal
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mps_ld import (
    ASEP,
    East,
    clone,
    evolve,
    find_transition,
    load,
    sample_trajectory,
    scan,
    solve,
    spectrum,
    susceptibility,
)
from mps_ld.cli import run
from mps_ld.runtime.interrupts import interruptibly

MODEL = East(100, 0.2)
CALLS = {
    "solve": lambda: solve(MODEL, 0.01),
    "exact": lambda: solve(East(14, 0.2), 0.01, method="exact"),
    "driven": lambda: solve(ASEP(40, alpha=1, beta=1), -0.1),
    "infinite": lambda: solve(East(math.inf, 0.1), -0.01),
    "spectrum": lambda: spectrum(MODEL, -0.1),
    "evolve": lambda: evolve(MODEL, 0.01, 10),
    "scan": lambda: scan(MODEL, [0.01, 0.02], workers=1),
    "susceptibility": lambda: susceptibility(MODEL, -0.1),
    "find_transition": lambda: find_transition(MODEL),
    "clone": lambda: clone(MODEL, -0.1),
    "sample": lambda: sample_trajectory(solve(East(20, 0.3), -0.1), 1e4),
}
RING_AGAIN_SECONDS = 0.01


@contextmanager
def alarm(seconds, exception=KeyboardInterrupt):
    """Raise from a signal handler, and again if Python drops that, as it does in finalisers and their like."""

    def ring(*_):
        raise exception

    def dropped(unraisable):
        if unraisable.exc_type is exception:
            signal.setitimer(signal.ITIMER_REAL, RING_AGAIN_SECONDS)
        else:
            report(unraisable)

    report, sys.unraisablehook = sys.unraisablehook, dropped
    earlier = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)
        sys.unraisablehook = report


@pytest.fixture(scope="module", autouse=True)
def _loaded():
    """An interrupt in the middle of an import would spoil the other tests."""
    small = East(6, 0.3)
    scan(small, 0.1, workers=1), spectrum(small, 0.1), evolve(small, 0.1, 1), solve(East(11, 0.3), 0.1, method="exact")
    clone(small, -0.1, clones=50), sample_trajectory(solve(small, 0.1), 1)
    susceptibility(small, -0.1), find_transition(small), CALLS["driven"](), solve(East(math.inf, 0.3), -0.1)


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_is_a_keyboard_interrupt(name):
    with threadpool_limits(2):
        for delay in np.linspace(0.01, 0.05, 6):
            with pytest.raises(KeyboardInterrupt), alarm(delay):
                for _ in range(1000):
                    CALLS[name]()
            assert {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"} == {2}


@pytest.mark.parametrize("name", ["clone", "sample"])
def test_an_interrupt_while_numba_unpacks_a_random_generator(name, monkeypatch):
    cast, rung = ctypes.cast, []

    def interrupted(value, kind):
        if hasattr(value, "argtypes") and not rung:
            rung.append(True)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
        return cast(value, kind)

    solution = solve(East(6, 0.3), -0.1)
    monkeypatch.setattr(ctypes, "cast", interrupted)
    with pytest.raises(KeyboardInterrupt), alarm(0):
        sample_trajectory(solution, 1e4) if name == "sample" else clone(solution.model, -0.1, workers=1)


def test_an_alarm_that_rings_in_the_garbage_collector_still_stops_a_solve():
    def ring_once(*_):
        gc.callbacks.remove(ring_once)
        signal.raise_signal(signal.SIGALRM)

    with pytest.raises(KeyboardInterrupt), alarm(0):
        gc.callbacks.append(ring_once)
        gc.collect()
        for _ in range(1000):
            CALLS["solve"]()


def test_any_handlers_exception_comes_through():
    for delay in np.linspace(0.01, 0.03, 6):
        with pytest.raises(TimeoutError), alarm(delay, TimeoutError):
            for _ in range(1000):
                CALLS["solve"]()


def test_native_work_is_not_waited_for():
    release = threading.Event()
    with pytest.raises(KeyboardInterrupt), alarm(0.02):
        interruptibly(release.wait)
    release.set()
    with pytest.raises(ZeroDivisionError):
        interruptibly(divmod, 1, 0)


def test_an_interrupted_scan_keeps_its_points_and_records_no_failure(tmp_path):
    def arm(done, total):
        if done == 2:
            signal.setitimer(signal.ITIMER_REAL, 0.01)

    with pytest.raises(KeyboardInterrupt), alarm(0):
        scan(MODEL, "0.01:0.1:200", workers=1, out=tmp_path, progress=arm)
    converged = load(tmp_path)["converged"]
    assert converged.all() and 2 <= converged.size < 200


def test_an_early_end_of_file_is_not_taken_for_an_interrupt(monkeypatch, capsys):
    def fail(*_, **__):
        raise EOFError("ran out of input")

    monkeypatch.setattr("mps_ld.api.solve.solve", fail)
    assert run("solve east -L 4 -c 0.3 -s 0".split()) == 1
    assert "ran out of input" in capsys.readouterr().err
