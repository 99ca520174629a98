"""The AA chain against free fermions, and the central charge at its Ising point s = ln((k + k')/|k − k'|)."""

import numpy as np
from common import panels, parse, rows_of, save

from mps_ld import AA, scan, solve
from mps_ld.theory import free_fermion_psi, free_fermion_psi_per_site

K, K_PRIME = 1.5, 0.5


def main() -> None:
    options = parse(__doc__)
    L = 12 if options.quick else 400
    model = AA(L, K, K_PRIME)
    rows = rows_of(scan(model, "-0.5:1.5:21", workers=1), ("psi", "error"))
    for row in rows:
        row["exact"] = free_fermion_psi(model, row["s"])
    figure, (curve, misses, entropy) = panels(1, 3, f"AA chain, k = {K}, k' = {K_PRIME}, L = {L}")
    s, psi, error, exact = (np.array([row[name] for row in rows]) for name in ("s", "psi", "error", "exact"))
    fine = np.linspace(s[0], s[-1], 100)
    curve.plot(fine, [free_fermion_psi_per_site(K, K_PRIME, each) for each in fine], "k", lw=1, label="infinite chain")
    curve.plot(s, psi / L, "o", ms=4, label="DMRG")
    curve.set(xlabel="s", ylabel="ψ / L")
    misses.semilogy(s, abs(psi - exact), "o", ms=4, label="true")
    misses.semilogy(s, error, "_", label="reported")
    misses.set(xlabel="s", ylabel="error in ψ")

    # On an open chain S = (c/6)·ln(chord) + constant. The ends are left out of the fit.
    critical = solve(model, float(np.log((K + K_PRIME) / (K - K_PRIME))), rtol=1e-10)
    cuts = np.arange(L // 8, L - L // 8)
    chord = np.log(2 * L / np.pi * np.sin(np.pi * cuts / L))
    entropies = critical.entanglement_profile[cuts - 1]
    slope, constant = np.polyfit(chord, entropies, 1)
    entropy.plot(chord, entropies, ".", label="DMRG at the Ising point")
    entropy.plot(chord, slope * chord + constant, "k", lw=1, label=f"central charge {6 * slope:.3f}")
    entropy.set(xlabel="ln[(2L/π) sin(π x/L)]", ylabel="entanglement entropy")
    for ax in (curve, misses, entropy):
        ax.legend()
    print(f"central charge {6 * slope:.4f}")
    save(options.out, "aa_chain", rows, figure)
    save(options.out, "aa_entanglement", [{"cut": int(x), "entropy": y} for x, y in zip(cuts, entropies, strict=True)])


if __name__ == "__main__":
    main()
