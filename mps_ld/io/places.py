"""When two points of a scan are the same point. A *place* is a point's model, parameters, s and h."""

import hashlib
import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping

from mpo_builders.statement import Scalar

Place = Mapping[str, Scalar]
Identity = frozenset[tuple[str, Scalar]]

# A grid's rounding moves a value by less than this share of the grid's largest, even after thousands of steps.
_GRID_NOISE = 1e-12
# Values further apart than this share of themselves are distinct, however small they are.
_DISTINCT = 1e-6
# What cancellation leaves in place of 0 has few bits, where a number that somebody chose has all 53.
_RESIDUE_BITS = 16
_TYPED_DIGITS = 6
_LARGEST = sys.float_info.max


def rounded(value: Scalar) -> Scalar:
    """A number to 12 digits."""
    return float(f"{value:.12g}") + 0.0 if isinstance(value, float) else value


def file_key(place: Place) -> str:
    """The name of the file that a point is written to."""
    text = json.dumps({name: rounded(value) for name, value in place.items()}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def merged(name: str, values: Iterable[Scalar]) -> dict[Scalar, Scalar]:
    """For each value of one coordinate, the shortest of those that differ from it only by a grid's rounding."""
    given = list(dict.fromkeys(values))
    numbers = sorted(value for value in given if isinstance(value, int | float) and abs(value) < _LARGEST)
    # s has no unit, so its scale is known even from one value.
    noise = _GRID_NOISE * max([float(name == "s"), *map(abs, numbers)])
    zeros = [number for number in numbers if _is_residue(number, noise)]
    groups = [zeros]
    for number in sorted(set(numbers) - set(zeros)):
        if len(groups) == 1 or not _are_twins(groups[-1][0], number, noise):
            groups.append([])
        groups[-1].append(number)
    chosen: dict[Scalar, Scalar] = {value: value for value in given}
    for group in filter(None, groups):
        chosen |= dict.fromkeys(group, min(group, key=lambda number: len(repr(abs(number)))))
    return chosen


def _is_residue(number: float, noise: float) -> bool:
    if isinstance(number, int):
        return number == 0
    return abs(number) <= noise and abs(number.as_integer_ratio()[0]).bit_length() <= _RESIDUE_BITS


def _are_twins(first: float, second: float, noise: float) -> bool:
    if rounded(first) == rounded(second):
        return True
    if isinstance(first, int) and isinstance(second, int):
        return False
    pair = first, second
    # A short number and the same plus a small step were both meant.
    are_typed = all(_fits(each, 12) for each in pair) and any(_fits(each, _TYPED_DIGITS) for each in pair)
    return abs(first - second) <= min(noise, _DISTINCT * abs(first)) and not are_typed


def _fits(number: float, digits: int) -> bool:
    return abs(float(f"{number:.{digits}g}") - number) <= 2 * math.ulp(number)


class Places:
    """Tells some places apart."""

    def __init__(self, places: Iterable[Place]) -> None:
        values: defaultdict[str, dict[Scalar, None]] = defaultdict(dict)
        for place in places:
            for name, value in place.items():
                values[name][value] = None
        self._chosen = {name: merged(name, given) for name, given in values.items()}

    def tidied(self, place: Place) -> dict[str, Scalar]:
        """The place with the values that stand for its own."""
        return {name: self._chosen[name].get(value, value) for name, value in place.items()}

    def identity(self, place: Place) -> Identity:
        """A key that is equal for the same point."""
        return frozenset(self.tidied(place).items())
