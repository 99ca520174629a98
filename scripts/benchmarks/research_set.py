"""The research set is what people run for a paper, and the large set what the largest published studies need.

Run this with a case's name to time that case. It uses only the public functions, so it also times another
checkout that is on the path.
"""

import json
import resource
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mps_ld import (
    ASEP,
    FA,
    BosonicFA,
    ContactProcess,
    East,
    FixedNumber,
    Model,
    Move,
    cumulants,
    evolve,
    find_transition,
    solve,
    spectrum,
    susceptibility,
)


@dataclass(frozen=True)
class ExclusionRing(Model):
    """Symmetric exclusion at half filling."""

    L: int
    boundary = "periodic"

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from (Move((site, site + 1), before, before[::-1], 1.0) for before in ((0, 1), (1, 0)))

    def sector(self) -> FixedNumber:
        return FixedNumber(self.L // 2)


CASES: dict[str, Callable[[], float]] = {
    "east-crossing": lambda: solve(East(100, 0.1), 1e-5).psi,
    "east-cold": lambda: solve(East(100, 0.05), -1e-3).psi,
    "fa-ring-crossing": lambda: solve(FA(100, T=0.91, boundary="periodic"), 5e-4).psi,
    "east-ring": lambda: solve(East(50, T=0.91, boundary="periodic"), 0.01).psi,
    "east-gap": lambda: spectrum(East(100, 0.2), 0).gap,
    "east-levels": lambda: float(spectrum(East(200, 0.2), -0.1, levels=4).values[-1]),
    "fa-susceptibility": lambda: susceptibility(FA(100, T=0.91), 3e-4),
    "east-transition": lambda: find_transition(East(100, 0.2)).s_c,
    "ssep-ring": lambda: solve(ExclusionRing(40), -0.5).psi,
    "east-ageing": lambda: float(evolve(East(12, 0.1), 0, 1000, start=0.9).density[-1]),
    "small": lambda: solve(East(8, 0.4), -0.5).psi,
}


def exclusion_ring(L: int) -> ASEP:
    """Symmetric and half filled, biased by its activity."""
    return ASEP(L, 1, 1, boundary="periodic", particles=L // 2, observable="activity")


LARGE_CASES: dict[str, Callable[[], float]] = {
    "east-slow": lambda: solve(East(200, 0.1), 4e-6).psi,
    "east-long": lambda: solve(East(400, 0.1), 2e-6).psi,
    "east-long-transition": lambda: find_transition(East(400, 0.1)).s_c,
    "east-cold-transition": lambda: find_transition(East(100, 0.05)).s_c,
    "east-cold-ring": lambda: solve(East(30, 0.1, boundary="periodic"), -0.01).psi,
    "ssep-ring-64": lambda: solve(exclusion_ring(64), -0.5).psi,
    "ssep-separated": lambda: solve(exclusion_ring(64), 0.01, rtol=1e-5).psi,
    "bosons": lambda: solve(BosonicFA(100, 0.25), -0.05).psi,
    "east-ten-levels": lambda: float(spectrum(East(100, 0.2), -0.1, levels=10).values[-1]),
    "contact-cumulants": lambda: float(cumulants(ContactProcess(50, 3.29785, 0.02), order=2).values[1]),
    "small": CASES["small"],
}


def time_case(name: str) -> None:
    """Load the kernels, say so, and then print the case's CPU seconds, its result and the peak MB on Linux."""
    solve(East(26, 0.05), -1e-3)
    spectrum(FA(8, 0.3, boundary="periodic"), 0.5)
    evolve(East(4, 0.3), 0.1, 1)
    solve(exclusion_ring(22), -0.5)
    solve(ContactProcess(6, 3, 0.02), 0.1)
    print("warm", flush=True)
    began = time.process_time()
    result = (CASES | LARGE_CASES)[name]()
    print(json.dumps([time.process_time() - began, result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024]))


if __name__ == "__main__":
    time_case(sys.argv[1])
