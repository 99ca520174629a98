"""Argument checks whose errors name the cause and the remedy."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

MAX_SITES = 1_000_000
MAX_FIELD = 50.0
MAX_RATE = 1e12


def scalar(value: Any) -> Any:
    """The Python value inside an array of no dimensions, such as xarray gives. Anything else is returned as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def is_several(value: object) -> bool:
    """Whether a value is a collection, as opposed to one number or one text."""
    return isinstance(value := scalar(value), Iterable) and not isinstance(value, str)


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value := scalar(value), bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    number = int(value)
    if number < low:
        raise ValueError(f"{name} must be at least {low}, not {number}.")
    if high is not None and number > high:
        raise ValueError(f"{name} must be at most {high:,}, not {number:,}.")
    return number


def length(value: object, low: int = 1) -> Any:
    """Return a chain's L: an int, or `math.inf`."""
    is_infinite = isinstance(value := scalar(value), Real) and value == math.inf
    return math.inf if is_infinite else integer("L", value, low, MAX_SITES)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value := scalar(value), bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}.")
    if number < low:
        raise ValueError(f"{name} must be at least {low:g}, not {number:g}.")
    if number > high:
        raise ValueError(f"{name} must be at most {high:g}, not {number:g}.")
    return number


def positive(name: str, value: object, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high]."""
    number = real(name, value, high=high)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}.")
    return number


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value := scalar(value), str) or value not in choices:
        listed = ", ".join(f'"{option}"' for option in choices)
        raise ValueError(f"Unknown {name} {value!r}. Choose from {listed}.")
    return value


def fields(s: object, h: object) -> tuple[float, float]:
    """Return the two biasing fields as floats."""
    for name, value in (("s", s), ("h", h)):
        if is_several(value) or (isinstance(value, str) and ":" in value):
            raise TypeError(f"{name} must be one real number here. For several values, use scan.")
    return real("s", s, -MAX_FIELD, MAX_FIELD), real("h", h, -MAX_RATE, MAX_RATE)


def concentration(c: object, T: object) -> float:
    """Return a spin model's c from exactly one of c and T."""
    if (c is None) == (T is None):
        raise ValueError("Give exactly one of c and T; they are tied by c = 1/(1 + exp(1/T)).")
    if T is not None:
        boltzmann = math.exp(-1 / positive("T", T))
        if boltzmann == 0:
            raise ValueError(f"T={T} is so low that c rounds to 0. Use T of at least 0.002.")
        return boltzmann / (1 + boltzmann)
    number = real("c", c)
    if not 0 < number < 1:
        raise ValueError(f"c must lie strictly between 0 and 1, not {number:g}.")
    return number


def result_of(maker: str, value: object, attribute: str) -> None:
    """Refuse a value that lacks the attribute by which the results of `maker` are known."""
    if not hasattr(value, attribute):
        raise TypeError(f"This takes the result of {maker}, not a {type(value).__name__}.")
