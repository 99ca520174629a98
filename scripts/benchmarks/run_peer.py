"""Times one general DMRG package on one operator. It runs in the peer's own environment, so it imports no mps_ld.

Arguments: the peer, an .npz file from benchmark.py, the cutoff and the number of sweeps with noise. It prints
[seconds, psi] as JSON, for the first sweep within the accuracy or the one at which ψ stopped moving.
Building the operator is not timed, and a short run warms the process up first.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Miss = Callable[[float], float]
Result = tuple[float, float]
MOST_SWEEPS = 100
DRIVEN_BOND = 64
ACCURACY, STILL = 1e-8, 1e-10


def bond_at(sweep: int) -> int:
    """Small bonds first, as the packages' manuals advise."""
    return (8, 8, 16, 16)[sweep] if sweep < 4 else 64 if sweep < 10 else 256


def until(sweep: Callable[[int], float], miss: Miss) -> Result:
    """Sweep until ψ is within the accuracy, or four sweeps have brought it hardly any nearer."""
    began, misses = time.perf_counter(), []
    for count in range(MOST_SWEEPS):
        misses.append(miss(psi := sweep(count)))
        if misses[-1] <= ACCURACY or (count > 6 and min(misses[-4:]) > 0.9 * min(misses[:-4])):
            break
    return time.perf_counter() - began, psi


def strings_of(tensors: list[Any]) -> list[list[tuple[int, Any]]]:
    """The MPO as a sum of products of (site, matrix), by following each path through its channels."""
    finished = []
    paths: list[tuple[int, list[tuple[int, Any]]]] = []
    for site, tensor in enumerate(tensors):
        following = []
        for channel, factors in [(0, []), *paths]:
            for target, matrix in enumerate(tensor[channel]):
                ends = target == tensor.shape[1] - 1
                if matrix.any() and (ends or target > 0):
                    longer = factors if np.array_equal(matrix, np.eye(2)) and factors else [*factors, (site, matrix)]
                    if ends:
                        finished.append(longer)
                    else:
                        following.append((target, longer))
        paths = following
    return finished


def block2(tensors: list[Any], spin: Any, cutoff: float, noisy: int, miss: Miss, **mode: Any) -> Result:
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    scratch = tempfile.mkdtemp(dir=Path(sys.argv[2]).parent)
    driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SAny, n_threads=1, stack_mem=4 << 30)
    driver.set_symmetry_groups("U1")
    charge = driver.bw.SX(0)
    driver.initialize_system(n_sites=len(tensors), vacuum=charge, target=charge, hamil_init=False)
    letters: dict[bytes, str] = {}
    operators, terms = {"": np.eye(2)}, []
    for factors in strings_of(tensors):
        for _, matrix in factors:
            operators[letters.setdefault(matrix.tobytes(), "EFGHIJKLMNOPQRSTUVWXYZ"[len(letters)])] = matrix
        terms.append(("".join(letters[matrix.tobytes()] for _, matrix in factors), [site for site, _ in factors]))
    count = len(tensors)
    driver.ghamil = driver.get_custom_hamiltonian([[(charge, 2)]] * count, [operators] * count, orb_dependent_ops="")
    builder = driver.expr_builder()
    for word, sites in terms:
        builder.add_term(word, sites, -1.0)
    mpo = driver.get_mpo(builder.finalize(adjust_order=False), iprint=0)
    sweeps = range(MOST_SWEEPS)
    schedule = {
        "bond_dims": [bond_at(sweep) for sweep in sweeps],
        "noises": [1e-5 if sweep < noisy else 0 for sweep in sweeps],
        "thrds": [1e-6 if sweep < 2 else cutoff for sweep in sweeps],
    }

    def run(n_sweeps: int, tol: float) -> Result:
        driver.bw.b.Random.rand_seed(1)
        ket = driver.get_random_mps(tag="KET", bond_dim=8, nroots=1)
        began = time.perf_counter()
        energy = driver.dmrg(mpo, ket, n_sweeps=n_sweeps, tol=tol, cutoff=cutoff, iprint=0, **schedule | mode)
        return time.perf_counter() - began, -energy

    # A run cannot be stopped from outside, so one finds how many sweeps suffice and a second makes just those.
    result = run(MOST_SWEEPS, STILL * abs(run(2, 0)[1]))
    enough = [count for count, energy in enumerate(driver.get_dmrg_results()[2], 1) if miss(-energy[0]) <= ACCURACY]
    return run(enough[0], 0) if enough else result


def block2_driven(tensors: list[Any], spin: Any, cutoff: float, noisy: int, miss: Miss) -> Result:
    return block2(tensors, spin, cutoff, noisy, miss, dav_type="NonHermitian", bond_dims=[DRIVEN_BOND])


def tenpy(tensors: list[Any], spin: Any, cutoff: float, noisy: int, miss: Miss) -> Result:
    from tenpy import MPO, MPS, Chain, MPOModel, SpinHalfSite, TwoSiteDMRGEngine

    site, count = SpinHalfSite(conserve=None, sort_charge=False), len(tensors)
    grids = []
    for position, tensor in enumerate(tensors):
        # TeNPy minimises, so every path changes sign once, on leaving the first channel.
        tensor = tensor.copy()
        tensor[0, 1:] *= -1
        grids.append([[None] * tensor.shape[1] for _ in tensor])
        for left, right in np.argwhere(tensor.any(axis=(2, 3))):
            name = f"op{position}x{left}x{right}"
            site.add_op(name, tensor[left, right], hc=False)
            grids[-1][left][right] = name
    lattice = Chain(count, site)
    mpo = MPO.from_grids([site] * count, grids, "finite", IdL=0, IdR=-1, mps_unit_cell_width=count)
    state = MPS.from_product_state([site] * count, [spin] * count, unit_cell_width=count)
    options = {"trunc_params": {"svd_min": None, "trunc_cut": cutoff**0.5}, "mixer": noisy > 2}
    engine = TwoSiteDMRGEngine(state, MPOModel(lattice, mpo), options | {"mixer_params": {"disable_after": noisy}})
    engine.pre_run_initialize()

    def sweep(number: int) -> float:
        engine.trunc_params["chi_max"] = bond_at(number)
        return -float(engine.run_iteration()[0])

    return until(sweep, miss)


def quimb(tensors: list[Any], spin: Any, cutoff: float, noisy: int, miss: Miss) -> Result:
    import quimb.tensor as qtn

    mpo = qtn.MatrixProductOperator([-tensors[0][0], *tensors[1:-1], tensors[-1][:, -1]], shape="lrud")
    solver = qtn.DMRG2(mpo, p0=qtn.MPS_product_state([spin] * len(tensors)))
    solver.opts["local_eig_tol"] = cutoff**0.5

    def sweep(number: int) -> float:
        settings = {"max_bond": bond_at(number), "cutoff": cutoff, "cutoff_mode": "sum2", "method": "svd"}
        return -float(solver.sweep("RL"[number % 2], canonize=number == 0, **settings))

    return until(sweep, miss)


def main() -> None:
    peer = {"block2": block2, "block2-driven": block2_driven, "tenpy": tenpy, "quimb": quimb}[sys.argv[1]]
    case = np.load(sys.argv[2])
    tensors, exact = [case[f"arr_{site}"] for site in range(len(case) - 2)], float(case["psi"])
    cutoff, noisy = float(sys.argv[3]), int(sys.argv[4])
    if peer in (tenpy, quimb):
        peer([*tensors[:3], *tensors[-3:]], case["spin"], cutoff, noisy, lambda psi: 0.0)
    print(json.dumps(peer(tensors, case["spin"], cutoff, noisy, lambda psi: abs(psi / exact - 1))))


if __name__ == "__main__":
    main()
