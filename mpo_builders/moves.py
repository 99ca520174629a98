"""The pieces of a statement: moves, and local functions of the configuration."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

BOUNDARIES = ("open", "facilitated", "periodic")


class Move(NamedTuple):
    """`sites` go from the states `before` to `after`, at `rate` × `constraint(*neighbours' states)`.

    One site needs no tuple. A neighbour past an end of the chain is resolved by the model's
    `boundary`. The jump adds `weight` to the observable that s is conjugate to.
    """

    sites: int | Sequence[int]
    before: int | Sequence[int]
    after: int | Sequence[int]
    rate: float
    neighbours: int | Sequence[int] = ()
    constraint: Callable[..., float] | None = None
    weight: float = 1.0


class Local(NamedTuple):
    """A function of the configuration that reads a few sites: `function(*their states)`."""

    sites: int | Sequence[int]
    function: Callable[..., float]
