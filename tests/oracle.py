"""Dense operators written straight from the models' definitions, sharing no code with the package."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import mps_ld
from mpo_builders.tables import tables_of
from mps_ld import AA, FA, East, Unconstrained
from mps_ld.problem.finite import Problem
from mps_ld.problem.settings import Settings
from mps_ld.tensor.dense import state_from_vector


def _read(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def reference_rows(name):
    corrections = {row_name(entry): entry["values"] for entry in _read("corrections")}
    return [row | corrections.get(row_name(row), {}) for row in _read(name)]


def model_of(row):
    return getattr(mps_ld, row["model"])(**row["args"])


def row_name(row):
    return "-".join(map(str, [row["model"], *row["args"].values(), row["s"]]))


def configurations(L, states=2):
    return np.array(list(itertools.product(range(states), repeat=L)))


def _jumps(model, n):
    L, boundary = model.L, getattr(model, "boundary", "open")
    if isinstance(model, AA):
        for i in range(L if boundary == "periodic" else L - 1):
            j = (i + 1) % L
            yield {i: 1 - n[i], j: 1 - n[j]}, (model.k_prime, model.D, model.k)[n[i] + n[j]]
        return
    walls = {"open": (0, 0), "facilitated": (1, 1), "periodic": (n[-1], n[0])}[boundary]
    padded = (walls[0], *n, walls[1])
    for i in range(L):
        left, right = padded[i], padded[i + 2]
        if isinstance(model, FA):
            allowed = left + right if model.constraint == "sum" else max(left, right)
        else:
            allowed = left if isinstance(model, East) else 1
        yield {i: 1 - n[i]}, allowed * (1 - model.c if n[i] else model.c)


def rate_matrix(L, jumps, states=2):
    """rates[to, from], for a function that lists ({site: new state}, rate) of a configuration."""
    every = [tuple(n) for n in configurations(L, states).tolist()]
    index = {n: place for place, n in enumerate(every)}
    rates = np.zeros((len(every),) * 2)
    for n in every:
        for changes, rate in jumps(n):
            rates[index[tuple(changes.get(site, state) for site, state in enumerate(n))], index[n]] += rate
    return rates


def rates(model):
    return rate_matrix(model.L, lambda n: _jumps(model, n))


def symmetrised(model, s, h=0.0):
    W = rates(model)
    return np.exp(-s) * np.sqrt(W * W.T) - np.diag(W.sum(axis=0) + h * configurations(model.L).sum(axis=1))


def in_sector(model):
    counts = configurations(model.L).sum(axis=1)
    if isinstance(model, AA):
        return counts % 2 == (model.parity == "odd")
    return counts >= (0 if isinstance(model, Unconstrained) or model.boundary == "facilitated" else 1)


def levels(model, s, h=0.0):
    """Eigenvalues in the sector, descending, and the leading vector on all configurations."""
    keep = in_sector(model)
    values, vectors = np.linalg.eigh(symmetrised(model, s, h)[np.ix_(keep, keep)])
    leading = np.zeros(len(keep))
    leading[keep] = abs(vectors[:, -1])
    return values[::-1], leading


def dense(mps):
    return np.asarray(mps.to_dense()).ravel()


@st.composite
def chains(draw, shortest=1, longest=7):
    L = draw(st.integers(shortest, longest))
    ring = ["periodic"] * (L >= 3)
    c, rate = draw(st.floats(0.05, 0.9)), st.floats(0.1, 3)

    def pick(*options):
        return draw(st.sampled_from(options))

    kind = pick(FA, East, AA, Unconstrained)
    if kind is FA:
        return FA(L, c, boundary=pick("open", "facilitated", *ring), constraint=pick("any", "sum"))
    if kind is East:
        return East(L, c, boundary=pick("facilitated", *ring))
    if kind is AA:
        D = draw(st.none() | rate)
        return AA(L, draw(rate), draw(rate), D, boundary=pick("open", *ring), parity=pick("even", "odd"))
    return Unconstrained(L, c)


fields = st.floats(-2, 2)
density_fields = st.just(0.0) | st.floats(-1, 1)


def susceptibility(model, s):
    """Second-order perturbation theory on the whole spectrum."""
    keep = in_sector(model)
    matrix = symmetrised(model, s)[np.ix_(keep, keep)]
    values, vectors = np.linalg.eigh(matrix)
    elements = vectors.T @ (matrix - np.diag(matrix.diagonal())) @ vectors[:, -1]
    return (elements[-1] + 2 * np.sum(elements[:-1] ** 2 / (values[-1] - values[:-1]))) / model.L


def posed(model, s, **options):
    """For the algorithms' own tests."""
    settings = {"rtol": 1e-10, "atol": 1e-13, "max_bond": None, "max_sweeps": 100} | options
    return Problem.pose(tables_of(model), s, 0.0, Settings("dmrg", seed=0, **settings))


def random_state(L, seed):
    """A unit vector of two-state sites, and its MPS."""
    vector = np.random.default_rng(seed).standard_normal(2**L)
    vector /= np.linalg.norm(vector)
    return vector, state_from_vector(vector, L, 2)


def vector_of(state):
    return functools.reduce(lambda whole, site: np.tensordot(whole, site, 1), state).ravel()
