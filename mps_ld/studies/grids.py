"""Numbers, lists and ranges as they are typed."""

import math
from decimal import Decimal
from fractions import Fraction

MAX_POINTS = 1_000_000


def parse_numbers(name: str, text: str) -> list[float]:
    """Items separated by commas: a number, `first:last:count`, or `log:first:last:count`."""
    return [number for item in text.replace("−", "-").split(",") for number in _item(name, item.strip())]


def parse_lengths(name: str, text: str) -> list[float]:
    """Whole numbers, or `inf`."""
    items = [item.strip() for item in text.split(",")]
    infinite = ("inf", "infinity", "∞")
    return [L for item in items for L in ([math.inf] if item.lower() in infinite else parse_integers(name, item))]


def parse_integers(name: str, text: str) -> list[int]:
    """The same, for whole numbers of any size. None passes through a float, which holds only 15 digits."""
    numbers = [number for item in text.replace("−", "-").split(",") for number in _exact_item(name, item.strip())]
    if not all(number.denominator == 1 for number in numbers):
        raise ValueError(f"{name} takes whole numbers, not {text!r}.")
    return [int(number) for number in numbers]


def _exact_item(name: str, item: str) -> list[Fraction]:
    rounded = _item(name, item)
    if not all(map(math.isfinite, rounded)):
        raise ValueError(f"{name} takes whole numbers, not {item!r}.")
    if item.startswith("log:"):
        return [Fraction(repr(number)) for number in rounded]
    # What a float takes for 0 may have an exponent too long to work out.
    first, *rest = (Fraction(Decimal(part) if float(part) else 0) for part in item.split(":"))
    steps = len(rounded) - 1
    return [first + (rest[0] - first) * step / steps for step in range(steps + 1)] if rest else [first]


def _item(name: str, item: str) -> list[float]:
    logarithmic = item.startswith("log:")
    try:
        parts = [float(part) for part in item.removeprefix("log:").split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1 and not logarithmic:
        return parts
    if len(parts) != 3:
        raise ValueError(f"{name} takes numbers, first:last:count or log:first:last:count, not {item!r}.")
    first, last, count = parts
    if not (math.isfinite(first) and math.isfinite(last) and count.is_integer() and 2 <= count <= MAX_POINTS):
        raise ValueError(f"The range {item} needs finite ends, and then a whole count from 2 to {MAX_POINTS:,}.")
    fractions = [step / (count - 1) for step in range(int(count))]
    if logarithmic:
        if not first * last > 0:
            raise ValueError(f"The range {item} must keep to one side of 0. Join two with a comma.")
        return [float(f"{first * (last / first) ** fraction:.12g}") for fraction in fractions]
    # Rounded, so that 0 is 0 and a finer grid meets a coarser one exactly.
    places = 12 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    return [round(first + (last - first) * fraction, places) + 0.0 for fraction in fractions]
