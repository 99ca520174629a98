"""A chain whose two halves change phase at different fields."""

from dataclasses import dataclass

from mps_ld import Model, Move


@dataclass(frozen=True)
class TwoEasts(Model):
    """Two East chains of L/2 sites that do not touch."""

    L: int
    first: float
    second: float

    def moves(self):
        half = self.L // 2
        for site in range(self.L):
            c = self.first if site < half else self.second
            for n, rate in ((0, c), (1, 1 - c)):
                yield Move(site, n, 1 - n, rate, *((site - 1, lambda left: left) if site % half else ()))
