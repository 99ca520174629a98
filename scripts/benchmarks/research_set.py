"""The research set: what people run for a paper, at default arguments. Run it with a case's name to time that case.

It uses only the public functions, so it also times another checkout that is on the path.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mps_ld import FA, East, FixedNumber, Model, Move, evolve, find_transition, solve, spectrum, susceptibility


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


def time_case(name: str) -> None:
    """Load the kernels, say so, and then print the case's seconds and result."""
    solve(East(26, 0.05), -1e-3)
    spectrum(FA(8, 0.3, boundary="periodic"), 0.5)
    evolve(East(4, 0.3), 0.1, 1)
    print("warm", flush=True)
    began = time.perf_counter()
    result = CASES[name]()
    print(json.dumps([time.perf_counter() - began, result]))


if __name__ == "__main__":
    time_case(sys.argv[1])
