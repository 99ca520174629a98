"""The chains without detailed balance that ship with the package."""

from collections.abc import Iterator
from dataclasses import dataclass

from . import checks
from .chains import checked_length, number_excited
from .sectors import FixedNumber, NotEmpty, Sector
from .statement import Model, Move, freeze, shipped


def _rate(name: str, value: object) -> float:
    return checks.real(name, value, 0, checks.MAX_RATE)


@shipped
@dataclass(frozen=True, init=False)
class ASEP(Model):
    """The asymmetric exclusion process: particles hop right at p and left at q, onto empty sites.

    On an open chain they enter on the left at alpha and leave there at gamma, and leave on the right at beta and enter
    there at delta. A ring takes `particles` instead. So does a closed chain, which has open ends and no reservoirs.

    s is conjugate to the net current summed over all bonds, the two ends included: a jump to the right counts +1, and
    one to the left −1. With `observable="activity"` every jump counts +1.
    """

    L: int
    p: float
    q: float
    alpha: float | None
    beta: float | None
    gamma: float
    delta: float
    boundary: str
    particles: int | None
    observable: str

    def __init__(
        self,
        L: int,
        p: float = 1.0,
        q: float = 0.0,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float = 0.0,
        delta: float = 0.0,
        boundary: str = "open",
        particles: int | None = None,
        observable: str = "current",
    ) -> None:
        boundary = checks.choice("boundary", boundary, ("open", "periodic"))
        freeze(self, L=checked_length(L, boundary), p=_rate("p", p), q=_rate("q", q))
        if self.p == self.q == 0:
            raise ValueError("p and q are both 0, so nothing hops. Make one of them positive.")
        if boundary == "periodic" or particles is not None:
            if particles is None or alpha is not None or beta is not None or gamma or delta:
                kind = "ring" if boundary == "periodic" else "closed chain"
                raise ValueError(
                    f"A {kind} has no reservoirs. Give particles, and none of alpha, beta, gamma and delta."
                )
            if boundary == "open" and not (self.p and self.q):
                raise ValueError("A closed chain jams for good if p or q is 0. Make both positive, or use a ring.")
            particles = checks.integer("particles", particles, 1, min(self.L - 1, checks.MAX_SITES))
        elif alpha is None or beta is None:
            raise ValueError("An open ASEP needs alpha and beta. For a closed chain or a ring, give particles.")
        else:
            alpha, beta = _rate("alpha", alpha), _rate("beta", beta)
        freeze(self, alpha=alpha, beta=beta, gamma=_rate("gamma", gamma), delta=_rate("delta", delta))
        freeze(self, boundary=boundary, particles=particles)
        freeze(self, observable=checks.choice("observable", observable, ("current", "activity")))
        can_fill, can_empty = (alpha and self.p) or (delta and self.q), (beta and self.p) or (gamma and self.q)
        if particles is None and not (can_fill and can_empty):
            raise ValueError("These rates cannot both fill and empty the chain. Raise alpha and beta above 0.")

    def moves(self) -> Iterator[Move]:
        back, last = -1.0 if self.observable == "current" else 1.0, self.L - 1
        moves = []
        for site in range(last + (self.boundary == "periodic")):
            moves.append(Move((site, site + 1), (1, 0), (0, 1), self.p))
            moves.append(Move((site, site + 1), (0, 1), (1, 0), self.q, weight=back))
        moves += [Move(0, 0, 1, self.alpha or 0.0), Move(0, 1, 0, self.gamma, weight=back)]
        moves += [Move(last, 1, 0, self.beta or 0.0), Move(last, 0, 1, self.delta, weight=back)]
        return (move for move in moves if move.rate)

    def sector(self) -> Sector:
        return Sector() if self.particles is None else FixedNumber(self.particles)


@shipped
@dataclass(frozen=True, init=False)
class ContactProcess(Model):
    """An excited site recovers at rate 1. An empty one is excited at `spontaneous`, plus `infection`/2 for each excited
    neighbour. The ends are open. With `spontaneous=0` the empty chain absorbs, and results are those of surviving
    histories.
    """

    L: int
    infection: float
    spontaneous: float

    def __init__(self, L: int, infection: float, spontaneous: float) -> None:
        freeze(self, L=checked_length(L, "open"), infection=_rate("infection", infection))
        freeze(self, spontaneous=_rate("spontaneous", spontaneous))

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield Move(site, 1, 0, 1.0)
            yield from [Move(site, 0, 1, self.spontaneous)] if self.spontaneous else []
            yield Move(site, 0, 1, self.infection / 2, (site - 1, site + 1), number_excited)

    def sector(self) -> Sector:
        return Sector() if self.spontaneous else NotEmpty(absorbing=True)
