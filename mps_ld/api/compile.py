"""Compiling the kernels ahead of their use, by running the smallest job that needs each."""

import math
from collections.abc import Callable

from mpo_builders import ASEP, FA, East, KobAndersen

from .clone import clone
from .evolve import evolve
from .relax import autocorrelation
from .sample import sample_trajectory
from .solve import solve
from .spectrum import spectrum


def _observables() -> None:
    solution = solve(FA(8, 0.3, boundary="periodic"), 0.5)
    _ = solution.activity, solution.entanglement_profile, solution.final_density_profile, solution.correlation()
    autocorrelation(solution, 1.0)
    sample_trajectory(solution, 1.0)


JOBS: dict[str, Callable[[], object]] = {
    "sweeps": lambda: solve(East(6, 0.5), 0.1),
    "large bonds": lambda: solve(East(30, 0.05), -1e-3),
    "observables": _observables,
    "spectra": lambda: spectrum(FA(8, 0.3, boundary="periodic"), 0.5, 3),
    "blocks": lambda: solve(ASEP(24, 1, 1, boundary="periodic", particles=12, observable="activity"), -0.5),
    "driven chains": lambda: sample_trajectory(solve(ASEP(6, alpha=0.4, beta=0.7), -0.1), 1.0),
    "the infinite chain": lambda: solve(East(math.inf, 0.3), -0.1),
    "histories": lambda: evolve(East(5, 0.3), 0.1, 100),
    "cloning": lambda: [
        clone(model, 0.2, clones=20, time=20, workers=1) for model in (FA(8, 0.3), KobAndersen((3, 3), particles=4))
    ],
}
