"""A scan's folder: a header, one file for each finished point, and a table."""

import csv
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpo_builders.statement import Scalar

from .atomic import PARTIAL, PathLike, replacing
from .hdf5 import Tree, read_tree, write_tree

HEADER, POINTS, TABLE, FIGURE = "scan.h5", "points", "scan.csv", "scan.png"
# What any scan may add values of.
SIZES_AND_S = ("s", "L", "shape", "particles")


def rounded(value: Scalar) -> Scalar:
    """A number to 12 digits, so that grids which differ only by rounding share their points."""
    return float(f"{value:.12g}") + 0.0 if isinstance(value, float) else value


def point_key(place: Mapping[str, Scalar]) -> str:
    """The name of the point with this model, parameters, s and h."""
    text = json.dumps({name: rounded(value) for name, value in place.items()}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class ScanFolder:
    """Reads a scan's folder, and writes to it inside `writing`."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser()

    def header(self) -> Tree:
        """The header, which also shows that the folder holds a scan."""
        if not (self.path / HEADER).exists():
            raise ValueError(f"{self.path} holds no scan: it has no {HEADER}. Check the path.")
        header = read_tree(self.path / HEADER)
        if header["kind"] != "scan":
            raise ValueError(f"{self.path / HEADER} holds a {header['kind']}, not a scan. Use another folder.")
        return header

    def points(self, with_states: bool) -> dict[str, Tree]:
        """Every finished point, by its key."""
        paths = sorted((self.path / POINTS).glob("[0-9a-f]*.h5"))
        return {path.stem: read_tree(path, skip="" if with_states else "solution") for path in paths}

    def point(self, key: str) -> Tree:
        """One point, whole."""
        return read_tree(self.path / POINTS / f"{key}.h5")

    def write_point(self, key: str, point: Tree) -> None:
        """Store a finished point."""
        write_tree(self.path / POINTS / f"{key}.h5", "point", point)

    def write_table(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write the CSV table."""
        with replacing(self.path / TABLE) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)

    @contextmanager
    def writing(self, places: Sequence[Mapping[str, Scalar]]) -> Iterator[dict[str, Tree]]:
        """Become the folder's only writer, for a scan over `places`. Gives its points, without their states."""
        from filelock import FileLock, Timeout

        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file. A scan needs a folder.")
        self.path.mkdir(parents=True, exist_ok=True)
        # The system releases this lock when its process dies, so a killed scan leaves no stale one.
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise ValueError(f"Another scan is writing to {self.path}. Wait for it, or use another folder.") from None
        try:
            values = self._merged_values(places)
            points = self.points(with_states=False)
            write_tree(self.path / HEADER, "scan", {"values": json.dumps(values)})
            (self.path / POINTS).mkdir(exist_ok=True)
            for leftover in (self.path / POINTS).glob(f".*{PARTIAL}"):
                leftover.unlink()
            yield points
        finally:
            lock.release()

    def _merged_values(self, places: Sequence[Mapping[str, Scalar]]) -> dict[str, list[Scalar]]:
        """The values of each parameter, old and new. The new ones must include any that was fixed."""
        names = dict.fromkeys(name for place in places for name in place if name not in SIZES_AND_S)
        new = {name: list(dict.fromkeys(rounded(place[name]) for place in places if name in place)) for name in names}
        if not (self.path / HEADER).exists():
            for name in (POINTS, TABLE, FIGURE):
                if (self.path / name).exists():
                    raise ValueError(f"{self.path} has a {name} but no {HEADER}, so it is no scan. Use another folder.")
            return new
        old = json.loads(self.header()["values"])
        for name, values in old.items():
            is_fixed = len(values) == 1 or name == "model"
            if is_fixed and name in new and not set(values) & set(new[name]):
                raise ValueError(
                    f"{self.path} holds another model's scan, with {name} = {values[0]}, not {new[name][0]}. "
                    "Use another folder, or scan over both values."
                )
        return {name: list(dict.fromkeys(old.get(name, []) + new.get(name, []))) for name in old | new}


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a quote in front."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
