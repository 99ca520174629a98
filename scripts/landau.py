"""The Landau free energy F*(ρ, s) of an FA chain beside the variational F(ρ, s), with the Maxwell construction."""

import numpy as np
from common import panels, parse, save

from mps_ld import FA, landau_free_energy, scan
from mps_ld.theory import variational_free_energy


def main() -> None:
    options = parse(__doc__)
    model, fields = FA(10 if options.quick else 200, 0.3), (-0.1, 0.0, 0.1)
    dataset = scan(model, fields, h="-0.3:0.3:7" if options.quick else "-0.3:0.2:101", rtol=1e-6, atol=1e-9)
    rho = np.linspace(0, 0.62, 621)
    figure, axes = panels(1, 3, f"FA chain, c = {model.c}, L = {model.L}")
    rows = []
    for s, ax in zip(fields, axes, strict=True):
        variational = variational_free_energy(model, rho, s)
        # The empty state has F = 0, so the common tangent is the lowest line through the origin.
        touch = 1 + int(np.argmin(variational[1:] / rho[1:]))
        energy = landau_free_energy(dataset).sel(s=s, L=model.L)
        shown = energy.where(energy["density"] <= rho[-1], drop=True)
        ax.plot(rho, variational, "k", lw=1, label="variational F")
        ax.plot(rho[[0, touch]], variational[[0, touch]], "k--", lw=1, label="its Maxwell construction")
        ax.plot(shown["density"], shown, ".-", ms=4, lw=1, label="F* from the (s, h) ensemble")
        ax.set(title=f"s = {s:g}", xlabel="density ρ", ylabel="free energy per site")
        columns = zip(energy["h"].values, energy["density"].values, energy.values, strict=True)
        rows += [
            {"s": s, "h": h, "density": density, "landau": value}
            | {"variational": float(variational_free_energy(model, density, s))}
            for h, density, value in columns
        ]
    axes[0].legend(fontsize=8)
    save(options.out, "landau", rows, figure)


if __name__ == "__main__":
    main()
