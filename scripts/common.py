"""What the scripts share: their two options, and where their tables and figures go."""

import argparse
import csv
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

DATA = Path(__file__).resolve().parent.parent / "data"


def parse(
    description: str | None, parser: argparse.ArgumentParser | None = None, folder: str = ""
) -> argparse.Namespace:
    """Read --quick and --out. A quick run writes to a temporary folder, so that it never replaces real data."""
    parser = parser or argparse.ArgumentParser()
    parser.description = description
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    parser.add_argument("--out", type=Path, help=f"the folder for tables and figures (default: data/{folder})")
    options = parser.parse_args()
    options.out = options.out or (Path(tempfile.mkdtemp()) if options.quick else DATA / folder)
    options.out.mkdir(parents=True, exist_ok=True)
    return options


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(4.8 * columns, 3.4 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(folder: Path, name: str, rows: Sequence[Mapping[str, Any]] = (), figure: Figure | None = None) -> None:
    """Write name.csv and name.png, each whole or not at all."""
    partial = folder / f".{name}.partial"
    if rows:
        with partial.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(
                {key: f"{x:.13g}" if isinstance(x, float) else x for key, x in row.items()} for row in rows
            )
        print("wrote", partial.replace(folder / f"{name}.csv"))
    if figure:
        figure.savefig(partial, format="png", dpi=110)
        print("wrote", partial.replace(folder / f"{name}.png"))


def rows_of(dataset: Any, names: Sequence[str], **labels: Any) -> list[dict[str, Any]]:
    """Some variables of a scan as the rows of a table."""
    frame = dataset[list(names)].reset_coords(drop=True).to_dataframe().reset_index()
    return [labels | row for row in frame.to_dict("records")]
