"""`mps-ld solve`."""

from ..plots.figures import require_figure_path, save_figure
from .options import DensityField, Field, Json, ModelOptions, Plot, SolverOptions
from .output import DONE, NOT_CONVERGED, print_json, print_rows, sweep_progress

_RECORD = (
    *("s", "h", "options", "psi", "error", "converged", "status", "phase", "variance", "bond_dimension"),
    *("sweeps", "seconds", "activity", "escape_rate", "density"),
    *("density_profile", "activity_profile", "entanglement_profile"),
)


def solve(
    chain: ModelOptions, s: Field, solver: SolverOptions, h: DensityField = 0.0, json: Json = False, plot: Plot = None
) -> int:
    """Find ψ(s), the leading state and its observables."""
    model = chain.one()
    if plot:
        require_figure_path(plot)
    solver.check(s, h)
    from .. import solving

    with sweep_progress() as progress:
        result = solving.solve(model, s, h=h, progress=progress, **vars(solver))
    if json:
        print_json(model, {name: getattr(result, name) for name in _RECORD})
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
