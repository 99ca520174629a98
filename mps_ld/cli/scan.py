"""`mps-ld scan` and `mps-ld plot`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..plots.figures import FORMATS, save_figure
from ..studies.grids import parse_numbers
from .options import Fields, Json, ModelOptions, SolverOptions, Workers
from .output import DONE, NOT_CONVERGED, counted_progress, notify, print_json, print_table

_SHOWN = ("error", "activity", "density")


def scan(
    chain: ModelOptions,
    solver: SolverOptions,
    s: Fields = None,
    h: Annotated[
        str, typer.Option("-h", "--h", metavar="VALUES", help="The field conjugate to the excitations.")
    ] = "0",
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Keep the points here; resumes.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    refine: Annotated[int, typer.Option(help="Rounds of halving the step where the activity changes most.")] = 0,
    levels: Annotated[int, typer.Option(help="How many levels to find at each point.")] = 1,
    states: Annotated[bool, typer.Option("--states", help="Keep each point's state in the folder.")] = False,
    json: Json = False,
) -> int:
    """Solve over s, L and other parameters, each of which may be a list or a range. Without -s, find the transition."""
    models, grid, fields = chain.several(), None if s is None else parse_numbers("-s", s), parse_numbers("--h", h)
    solver.check(max(grid or [0.0], key=abs), max(fields, key=abs))
    if states and out is None:
        raise ValueError("--states needs --out FOLDER to keep them in.")
    from ..io.folder import FIGURE, TABLE, ScanFolder
    from ..studies import curves, scans
    from ..studies.scanning import dataset

    with _resume_notice(out), _client(scheduler) as executor, counted_progress("points") as progress:
        options: dict[str, Any] = {"out": out, "workers": workers, "refine": refine, "levels": levels, "states": states}
        result = scans.scan(models, grid, h=fields, executor=executor, progress=progress, **options, **vars(solver))
    rows, transitions = dataset.table_rows(result), curves.transition_rows(result)
    if json:
        dims = result["psi"].dims[:-1]
        of_curve = {tuple(row[str(dim)] for dim in dims): row for row in transitions}
        print_json([of_curve.get(tuple(row[str(dim)] for dim in dims), {}) | row for row in rows])
    elif out is None:
        value = "psi_per_site" if result["L"].max() == math.inf else "psi"
        shown = (*map(str, result["psi"].dims), value, *_SHOWN, *["susceptibility"] * (s is None), "status")
        print_table([{name: row[name] for name in shown} for row in rows])
    if transitions and not json:
        _print_transitions(transitions, list(map(str, result["s_c"].dims)))
    if out is not None:
        from ..plots.scans import scaling_figure

        save_figure(scaling_figure(dataset.folder_dataset(ScanFolder(out), with_states=False)), out / FIGURE)
        summary = (
            f"{len(rows)} points, {sum(row['converged'] for row in rows)} converged: {out / TABLE}, {out / FIGURE}"
        )
        (notify if json else print)(summary)
    verdicts = [row["converged"] for row in rows] + [row["transition_converged"] for row in transitions]
    return DONE if all(verdicts) else NOT_CONVERGED


def _print_transitions(rows: list[dict[str, Any]], dims: list[str]) -> None:
    from ..studies.curves import exponent_text, label_of

    shown = (*dims, "s_c", "s_c_error", "peak_susceptibility", "least_gap", "transition_status")
    print_table([{name.removeprefix("transition_"): row[name] for name in shown} for row in rows])
    families: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        if row["s_c"] > 0 and math.isfinite(row["exponent"]):
            families.setdefault(label_of({dim: row[dim] for dim in dims[:-1]}), []).append(row)
    for label, (row, *others) in families.items():
        exponent = exponent_text(row["exponent"], row["exponent_error"], [each["L"] for each in (row, *others)])
        fit = f"s_c = {row['amplitude']:.4g} L^−α with {exponent}"
        print(f"{label}: {fit}" if label else fit)


@contextmanager
def _resume_notice(out: Path | None) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if out is not None and out.is_dir():
            notify(f"The finished points are kept in {out}. Run the same command to resume.")
        raise


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install the extra: pip install '.[dask]' in the clone.") from None
    try:
        client = Client(address, timeout=10)
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {address}. Check the address and that it runs.") from None
    with client:
        yield client


def plot(
    folder: Annotated[Path, typer.Argument(help="A scan's folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write here, not in the scan's folder.")] = None,
    format: Annotated[str, typer.Option(help=f"One of {', '.join(FORMATS)}.")] = "png",
) -> int:
    """Draw a scan's scaling panels, profiles, entanglement, gaps and rate function."""
    from mpo_builders import checks

    from ..io.folder import ScanFolder
    from ..plots.scans import all_figures
    from ..studies.scanning.dataset import folder_dataset

    checks.choice("format", format, FORMATS)
    result, target = folder_dataset(ScanFolder(folder), with_states=False), out or folder
    target.mkdir(parents=True, exist_ok=True)
    for name, figure in all_figures(result).items():
        save_figure(figure, path := target / f"{name}.{format}")
        print(path)
    return DONE
