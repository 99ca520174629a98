"""`mps-ld solve`."""

from pathlib import Path
from typing import Annotated

import typer

from ..plots.figures import save_figure
from .options import DensityField, Field, Json, ModelOptions, Plot, SolverOptions, check_outputs
from .output import DONE, NOT_CONVERGED, print_json, print_rows, sweep_progress, titled

_RECORD = (
    *("s", "h", "options", "psi", "error", "converged", "status", "phase", "variance", "bond_dimension"),
    *("sweeps", "seconds", "activity", "escape_rate", "density"),
    *("density_profile", "activity_profile", "entanglement_profile"),
)


def solve(
    chain: ModelOptions,
    s: Field,
    solver: SolverOptions,
    h: DensityField = 0.0,
    json: Json = False,
    plot: Plot = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the solution (HDF5).")] = None,
    start: Annotated[Path | None, typer.Option(metavar="FILE", help="Also start from a saved solution.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save here as the run goes, and resume from here.")
    ] = None,
) -> int:
    """Find ψ(s), the leading state and its observables."""
    model = chain.one()
    check_outputs(plot, save)
    solver.check(s, h)
    from ..api.solve import solve

    earlier = None
    if start:
        from ..studies.load import load

        earlier = load(start)
    with sweep_progress() as progress:
        result = solve(model, s, h=h, start=earlier, checkpoint=checkpoint, progress=progress, **vars(solver))
    if save:
        result.save(save)
    if json:
        print_json(titled(model, {name: getattr(result, name) for name in _RECORD}))
    else:
        print_rows(
            {
                "model": model,
                "fields": f"s = {s:g}, h = {h:g}",
                "ψ": f"{result.psi:.12g} ± {result.error:.1e}",
                "status": result.status,
                "phase": result.phase,
                "activity": result.activity,
                "escape rate": result.escape_rate,
                "density": result.density,
                "entropy": f"{max(result.entanglement_profile, default=0):.6g} nats at most",
                "method": f"{solver.method}, bond {result.bond_dimension}, {result.sweeps} sweeps",
                "time": f"{result.seconds:.3g} s",
            }
        )
    if plot:
        from ..plots.profiles import solution_figure

        save_figure(solution_figure(result), plot)
    return DONE if result.converged else NOT_CONVERGED
