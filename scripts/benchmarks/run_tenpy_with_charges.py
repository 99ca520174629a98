"""Times TeNPy on symmetric exclusion, as the XXZ chain with Sz conserved. It imports no mps_ld.

Arguments: L, the boundary, s, the cutoff and the known ψ. It prints [CPU seconds, psi] as JSON, for the first sweep
within 1e-8 of that. Building the operator is not timed.
"""

import json
import math
import sys
import time

from tenpy import MPS, SpinModel, TwoSiteDMRGEngine

ACCURACY = 1e-8
MOST_SWEEPS = 30


def main() -> None:
    L, is_ring, (s, cutoff, exact) = int(sys.argv[1]), sys.argv[2] == "periodic", map(float, sys.argv[3:])
    lattice = {"L": L, "bc_MPS": "finite"} | ({"bc_x": "periodic", "order": "folded"} if is_ring else {})
    model = SpinModel(
        lattice | {"S": 0.5, "Jx": -2 * math.exp(-s), "Jy": -2 * math.exp(-s), "Jz": -2, "conserve": "Sz"}
    )
    state = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    options = {"trunc_params": {"svd_min": math.sqrt(cutoff), "chi_max": 2000}, "mixer": is_ring}
    engine, began = TwoSiteDMRGEngine(state, model, options), time.process_time()
    engine.pre_run_initialize()
    for _ in range(MOST_SWEEPS):
        psi = -float(engine.run_iteration()[0]) - (L - 1 + is_ring) / 2
        if abs(psi / exact - 1) <= ACCURACY:
            break
    print(json.dumps([time.process_time() - began, psi]))


if __name__ == "__main__":
    main()
