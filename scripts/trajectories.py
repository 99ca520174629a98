"""Active, coexisting and inactive histories of FA and East side by side, and the speed of sampling and of `evolve`."""

from time import perf_counter

from common import panels, parse, save

from mps_ld import FA, East, evolve, find_transition, sample_trajectory, solve
from mps_ld.plots import plot_trajectory


def main() -> None:
    options = parse(__doc__)
    # Short enough for the two phases to take turns within one history.
    studies = [(FA(36, 0.3, boundary="facilitated"), 2e4), (East(30, 0.4), 4e4)]
    if options.quick:
        studies = [(FA(10, 0.5, boundary="facilitated"), 50), (East(10, 0.5), 50)]
    figure, axes = panels(2, 3)
    rows = []
    for (model, t), row in zip(studies, (axes[:3], axes[3:]), strict=True):
        s_c = find_transition(model).s_c
        for (name, s), ax in zip({"active": -s_c, "coexisting": s_c, "inactive": 3 * s_c}.items(), row, strict=True):
            history = sample_trajectory(solve(model, s), t if name == "coexisting" else t / 10, seed=1)
            plot_trajectory(history, ax).set_title(f"{type(model).__name__}, {name}: s = {s:.2g}")
            ax.locator_params(axis="x", nbins=4)
            names = ("s", "t", "activity", "activity_error", "expected_activity", "density", "expected_density")
            rows.append({"model": str(model), "phase": name} | {key: getattr(history, key) for key in names})
    save(options.out, "trajectories", rows, figure)

    L = 10 if options.quick else 100
    solution = solve(East(L, 0.2), -0.1)
    began = perf_counter()
    jumps = sample_trajectory(solution, 50 * L).jumps
    speeds = {f"jumps a second at L={L}, bond {solution.bond_dimension}": jumps / (perf_counter() - began)}
    evolve(East(4, 0.3), -0.1, 1)
    speeds[f"seconds to evolve East, L={L}, c=0.3, s=-0.1, t={L}"] = evolve(East(L, 0.3), -0.1, L).seconds
    print(speeds)
    save(options.out, "trajectory_speed", [{"figure": key, "value": float(f"{x:.3g}")} for key, x in speeds.items()])


if __name__ == "__main__":
    main()
