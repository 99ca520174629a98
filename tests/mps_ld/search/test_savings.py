"""Each steering rule that is there for speed, on a case where it saves arithmetic. Nothing is timed."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mps_ld import (
    AA,
    ASEP,
    FA,
    East,
    evolve,
    find_transition,
    persistence,
    solve,
    spectrum,
    susceptibility,
)
from mps_ld.algorithms import eigensolve, imaginary_time
from mps_ld.algorithms.infinite.idmrg import IDMRG
from mps_ld.algorithms.linsolve import ShiftInvert
from mps_ld.algorithms.truncation import CutoffSchedule
from mps_ld.algorithms.two_sided.dmrg import REGULARISED
from mps_ld.problem.landscape import Landscape, Quietest
from mps_ld.search import combine, droplet, missed_level, racer
from mps_ld.search.driven import leading
from mps_ld.search.infinite import period
from mps_ld.tasks.evolution import stepper
from mps_ld.tasks.levels import band
from mps_ld.tasks.relaxation import rational_krylov
from mps_ld.tasks.response import continuation_peak, derivatives, follow
from mps_ld.tensor.chain import Chain
from scripts.calibration.transition_models import random_case


def driven_with(**settings):
    return leading, "REGULARISED", replace(REGULARISED, **settings)


SAVINGS = {
    "a droplet's rough sum": (
        lambda: solve(East(22, 0.3, boundary="periodic"), 0.1),
        combine,
        "is_droplet",
        lambda found: False,
    ),
    "projecting a slow run": (
        lambda: solve(FA(100, T=0.91, boundary="periodic"), 0.01),
        racer.Racer,
        "_symmetrised",
        lambda self, run: run,
    ),
    "dropping a run's image": (
        lambda: solve(East(24, 0.3, boundary="periodic"), 0.02),
        racer,
        "look_alike",
        lambda *states: False,
    ),
    "cutting a start from another s": (lambda: susceptibility(East(40, 0.2), 5e-4), follow, "ROUGH_CUTOFF", 0.0),
    "leaving a far lower peak rough": (
        lambda: find_transition(random_case(10044)[0], h=random_case(10044)[1]),
        continuation_peak,
        "_FAR_LOWER",
        0.0,
    ),
    "loose neighbours": (lambda: susceptibility(East(40, 0.2), 5e-4), derivatives, "_MOST_SHARE", 0.0),
    "ending a decay that has died out": (
        lambda: persistence(FA(12, 0.5), [1, 1e6]),
        rational_krylov,
        "_DIED_OUT",
        -1.0,
    ),
    "ending a linear solve that has settled": (
        lambda: persistence(East(20, 0.3), [1, 100]),
        rational_krylov,
        "_STEP",
        ShiftInvert(half_sweeps=6),
    ),
    "copies of a wave packet": (lambda: spectrum(East(60, 0.2), -0.1, 4), band, "rolled_copies", lambda *_, width: []),
    "a loose cutoff while iDMRG drifts": (
        lambda: solve(East(math.inf, 0.05), -0.01),
        IDMRG,
        "settings",
        replace(IDMRG.settings, early_share=0.0),
    ),
    "a weaker mixer at large bonds": (
        lambda: solve(FA(100, T=0.91, boundary="periodic"), -0.05),
        eigensolve.DMRG,
        "_next_mixer",
        property(lambda run: run.chain.mixer),
    ),
    "going on with only the best windows": (lambda: solve(East(math.inf, 0.01), -0.05), period, "_FINALISTS", 99),
    "a coarse sum of a rough state's images": (
        lambda: solve(FA(20, 0.5, boundary="periodic"), 0.0035, max_sweeps=1),
        combine,
        "_ERROR_SHARE",
        0.0,
    ),
    "a droplet's hops from two rough sums": (
        lambda: solve(East(18, 0.1, boundary="periodic"), 0.025),
        droplet,
        "_STILL_TO_CHANGE",
        1e30,
    ),
    "loose steps where the gap is large": (
        lambda: solve(East(200, 0.2), -0.1),
        racer,
        "FAST_MODES",
        eigensolve.SLOW_MODES,
    ),
    "measuring the loss per discarded weight": (
        lambda: solve(AA(66, 0.597, 0.381, boundary="periodic"), 0.708),
        CutoffSchedule,
        "settings",
        replace(CutoffSchedule.settings, least_loss_per_weight=1.0),
    ),
    "ending a check that creeps": (
        lambda: spectrum(East(60, 0.2), -0.1, 3),
        missed_level,
        "DMRG",
        type("Patient", (eigensolve.DMRG,), {"is_slow": property(lambda run: run.half_sweeps >= 20)}),
    ),
    "no implicit steps near the end": (lambda: evolve(FA(60, 0.3), -0.1, 30), stepper, "_WORTH_IT", 0.0),
    "a droplet away from the seam": (
        lambda: solve(East(40, 0.5, boundary="periodic"), 0.01),
        Landscape,
        "quietest",
        property(lambda landscape: Quietest(np.eye(40, dtype=int)[-1], 1.0)),
    ),
    "a cap on the cutoff in imaginary time": (
        lambda: spectrum(East(80, 0.15), 0),
        imaginary_time,
        "CutoffSchedule",
        SimpleNamespace(settings=replace(CutoffSchedule.settings, loosest_cutoff=1.0)),
    ),
    "a loose cutoff while a driven run changes much": (
        lambda: solve(ASEP(30, alpha=1, beta=1), -0.1),
        *driven_with(early_share=0.0),
    ),
    "leaving a steady gauge alone": (
        lambda: solve(ASEP(100, alpha=1, beta=1), -0.002),
        *driven_with(gauge_change=0.0),
    ),
}
RULES = [pytest.param(each[0], each[1:], id=name) for name, each in SAVINGS.items()]


def beside_a_rival():
    """Rounding decides the course of each such run, so several are summed."""
    for L, alpha, beta, s in [(56, 0.0481, 0.0487, 0.072), (93, 0.084, 0.0832, 0.046), (67, 0.0579, 0.0604, 0.048)]:
        for step in range(3):
            solve(ASEP(L, alpha=alpha, beta=beta), s * (1 + 1e-13 * step), max_sweeps=60)


RULES += [pytest.param(beside_a_rival, driven_with(first_bond=96), id="a small first bond", marks=pytest.mark.slow)]


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(("call", "switch"), RULES)
def test_a_rule_saves_work(call, switch, monkeypatch):
    work, half_sweep = [], Chain._pass  # noqa: SLF001

    def counted(chain, update):
        work[-1] += sum(len(site) ** 3 for site in chain.sites)
        return half_sweep(chain, update)

    monkeypatch.setattr(Chain, "_pass", counted)
    for _ in ("with the rule", "without it"):
        work.append(0)
        call()
        monkeypatch.setattr(*switch)
    assert work[0] < work[1]
