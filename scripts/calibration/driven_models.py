"""Random chains without detailed balance, each with an answer that shares no code with the solver."""

import dataclasses
import math

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import eigs

from mps_ld import ASEP, ContactProcess, FixedNumber, Move, Sector
from mps_ld.theory import asep_low_density_psi, asep_maximal_current_psi, asep_ring_psi

from .user_models import Case, Dice, Listed, generator_of, random_model

LARGEST_DENSE = 400
# Longer ones, with their many channels and stiff rates, can take minutes each.
LONGEST_OF_THREE_STATES = 6
KINDS = ("flips", "facilitated flips", "hops", "hops and pairs", "flips and hops", "any pairs")


def driven_case(seed: int) -> Case:
    """In turn: a random user-defined model, twice; a short exclusion or contact process; and a long chain."""
    dice = Dice(2, seed)
    while True:
        if case := (_stated, _stated, _shipped, _long)[seed % 4](dice):
            return case


def _stated(dice: Dice) -> Case | None:
    """A reversible model whose moves each get a random factor and weight, and some of which lose their reverse."""
    model, factors = random_model(dice, dice.pick(*KINDS)), {}
    if model.states > 2 and model.L > LONGEST_OF_THREE_STATES:
        return None
    strength, weights = dice.pick(0.3, 1, 2), dice.pick((1.0,), (-1.0, 1.0), (0.0, 1.0, 2.0))
    for move in model.listed:
        drawn = math.exp(dice.random.normal(0, strength)) * dice.pick(0, 1, 1, 1, 1, 1), dice.pick(*weights)
        factors.setdefault((move.before, move.after), drawn)
    moves = [
        move._replace(rate=move.rate * factors[key][0], weight=factors[key][1])
        for move in model.listed
        if factors[key := (move.before, move.after)][0]
    ]
    h = dice.pick(0.0, 0.0, round(dice.random.normal(0, 0.4), 3))
    return _diagonalised(dataclasses.replace(model, listed=tuple(moves)), dice.pick(0.0, *[dice.field() / 2] * 5), h)


def _exclusion(dice: Dice, L: int) -> ASEP:
    q = dice.pick(0.0, 0.0, dice.spread(0.1, 1))
    if dice.pick(0, 0, 1):
        return ASEP(L, 1, q, boundary="periodic", particles=int(dice.random.integers(1, L)))
    alpha, back = dice.spread(0.1, 2), dice.pick(0.0, dice.spread(0.03, 0.5)) * (q > 0)
    return ASEP(L, 1, q, alpha=alpha, beta=dice.pick(alpha, dice.spread(0.1, 2)), gamma=back, delta=back)


def _shipped(dice: Dice) -> Case | None:
    L = int(dice.random.integers(8, 13))
    model = dice.pick(
        _exclusion(dice, L), _exclusion(dice, L), ContactProcess(L, dice.spread(1, 8), dice.spread(1e-3, 0.3))
    )
    moves = []
    for move in model.moves():
        sites, before, after = (np.ravel(each).tolist() for each in move[:3])
        constraint = move.constraint or (lambda left, right: 1.0)
        ends = sites[0] - 1, sites[-1] + 1
        moves.append(Move([site % L for site in sites], before, after, move.rate, ends, constraint, move.weight))
    kept = Sector() if getattr(model, "particles", None) is None else FixedNumber(model.particles)
    case = _diagonalised(Listed(L, 2, getattr(model, "boundary", "open"), kept, tuple(moves), ""), dice.field() / 2, 0)
    return case and case._replace(model=model)


def _long(dice: Dice) -> Case | None:
    L, kind = round(dice.spread(20, 100)), dice.pick("maximal", "maximal", "reversed", "low", "rivals", "ring")
    if kind == "ring":
        model, s = (
            ASEP(L := 10 + L // 10, boundary="periodic", particles=int(dice.random.integers(2, L - 1))),
            -dice.spread(1e-3, 1),
        )
        return Case(model, s, 0.0, psi := asep_ring_psi(model, s), 1e-13 * (1 + psi), math.inf, None)
    if kind == "low":
        model = ASEP(60 + L, alpha=dice.spread(0.05, 0.15), beta=dice.spread(0.7, 1))
        s = dice.pick(-0.3, 1, 5) * dice.spread(0.01, 1) / model.L
        return Case(model, s, 0.0, asep_low_density_psi(model, s), 1e-13, math.inf, None)
    if kind == "rivals":
        alpha = dice.spread(0.04, 0.25)
        model = ASEP(40 + L, alpha=alpha, beta=alpha * (1 + dice.spread(3e-3, 0.5)))
        s = dice.spread(1.5, 5) / model.L
        return Case(model, s, 0.0, asep_low_density_psi(model, s), 1e-13, math.inf, None)
    q = 0.3 if kind == "reversed" else dice.pick(0.0, 0.3)
    model = ASEP(L, 1, q, alpha=dice.spread(0.6, 2), beta=dice.spread(0.6, 2), gamma=q / 3, delta=q / 6)
    s = -dice.spread(1e-4, 0.1)
    psi = asep_maximal_current_psi(model, s)
    if kind == "reversed":
        s = math.log(model.alpha * model.beta / (model.gamma * model.delta) * q ** (1 - L)) / (L + 1) - s
    return Case(model, s, 0.0, psi, 1e-12 * (1 + psi), math.inf, None)


def _diagonalised(model: Listed, s: float, h: float) -> Case | None:
    """Perron's eigenvalue; None if the sector is not connected, or the answer not sure to rounding."""
    if not model.listed or not (found := generator_of(model, s, h, connection="strong")):
        return None
    jumps, diagonal, occupations = found
    matrix, vectors = jumps - sparse.diags_array(diagonal), []
    norm = float(abs(matrix).sum(axis=0).max())
    for own in (matrix.T, matrix):
        if len(diagonal) <= LARGEST_DENSE:
            values, columns = scipy.linalg.eig(own.toarray())
        else:
            lifted = own + norm * sparse.identity(len(diagonal))
            try:
                values, columns = eigs(lifted, 2, which="LR", v0=np.ones(len(diagonal)), ncv=48, tol=1e-15, maxiter=300)
            except sparse.linalg.ArpackNoConvergence:
                return None
        vectors.append(abs(columns[:, values.real.argmax()]))
    (left, right), gap = vectors, float(np.diff(np.sort(values.real)[-2:])[0])
    psi, overlap = float(left @ (matrix @ right) / (left @ right)), float(left @ right)
    residuals = np.linalg.norm(matrix @ right - psi * right) * np.linalg.norm(matrix.T @ left - psi * left)
    uncertainty = 4e-15 * norm + residuals / (overlap * max(gap, 1e-300))
    if uncertainty > 1e-12 * norm:
        return None
    profile = left * right @ occupations / overlap if gap * overlap > 1e-8 * norm else None
    return Case(model, s, h, psi, uncertainty, gap, profile)
