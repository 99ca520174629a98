import ctypes
import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpo_builders import tilted_mpo
from mps_ld import (
    East,
    FixedNumber,
    Model,
    ModelWarning,
    Move,
    NotEmpty,
    clone,
    evolve,
    load,
    sample_trajectory,
    scan,
    solve,
    spectrum,
)


@dataclass(frozen=True)
class DisorderedFA(Model):
    L: int
    c: tuple

    def moves(self):
        for i, c in enumerate(self.c):
            yield Move(i, 0, 1, c, (i - 1, i + 1), max)
            yield Move(i, 1, 0, 1 - c, (i - 1, i + 1), max)

    def sector(self):
        return NotEmpty()


@dataclass(frozen=True)
class SoftEast(Model):
    L: int
    c: float
    epsilon: float
    boundary = "facilitated"

    def moves(self):
        for i in range(self.L):
            yield Move(i, 0, 1, self.c, i - 1, lambda left: left + self.epsilon)
            yield Move(i, 1, 0, 1 - self.c, i - 1, lambda left: left + self.epsilon)


@dataclass(frozen=True)
class XorFA(Model):
    L: int
    c: float

    def moves(self):
        for i in range(self.L):
            yield Move(i, 0, 1, self.c, (i - 1, i + 1), lambda left, right: left != right)
            yield Move(i, 1, 0, 1 - self.c, (i - 1, i + 1), lambda left, right: left != right)


@dataclass(frozen=True)
class Exclusion(Model):
    L: int
    left: float
    right: float

    def moves(self):
        for i in range(self.L - 1):
            yield Move((i, i + 1), (1, 0), (0, 1), 1)
            yield Move((i, i + 1), (0, 1), (1, 0), 1)
        for i, density in ((0, self.left), (self.L - 1, self.right)):
            yield Move(i, 0, 1, density)
            yield Move(i, 1, 0, 1 - density)


@dataclass(frozen=True)
class Ring(Model):
    L: int
    particles: int
    drive: float = 1.0
    boundary = "periodic"

    def moves(self):
        for i in range(self.L):
            yield Move((i, i + 1), (1, 0), (0, 1), self.drive)
            yield Move((i, i + 1), (0, 1), (1, 0), 1)

    def sector(self):
        return FixedNumber(self.particles)


@dataclass(frozen=True)
class Potts(Model):
    """Three states, and an equilibrium that is no product."""

    L: int
    boundary: str = "open"
    states = 3

    def moves(self):
        for i in range(self.L):
            for old in range(3):
                for new in {0, 1, 2} - {old}:
                    yield Move(i, old, new, 1, (i - 1, i + 1), lambda *near, old=old: 0.6 ** near.count(old))


@dataclass(frozen=True)
class Listed(Model):
    L: int
    listed: tuple

    def moves(self):
        return self.listed


def literal_rates(model):
    """The moves, read one by one in each configuration."""
    boundary = getattr(model, "boundary", "open")

    def jumps(n):
        def state(site):
            return n[site % model.L] if boundary == "periodic" or 0 <= site < model.L else int(boundary != "open")

        for move in model.moves():
            sites, before, after, near = (np.atleast_1d(part).tolist() for part in (*move[:3], move.neighbours))
            if [state(site) for site in sites] == before:
                factor = move.constraint(*map(state, near)) if move.constraint else 1
                yield {site % model.L: new for site, new in zip(sites, after, strict=True)}, move.rate * factor

    states = getattr(model, "states", 2)
    keep = np.array([model.sector().contains(n) for n in oracle.configurations(model.L, states)])
    return oracle.rate_matrix(model.L, jumps, states)[np.ix_(keep, keep)]


def literal_levels(model, s):
    rates = literal_rates(model)
    return np.sort(np.linalg.eigvals(math.exp(-s) * rates - np.diag(rates.sum(axis=0))).real)[::-1]


def disorder(L, seed):
    return DisorderedFA(L, tuple(np.random.default_rng(seed).uniform(0.15, 0.5, L).round(3).tolist()))


REVERSIBLE = [
    disorder(8, 0),
    SoftEast(7, 0.3, 0.01),
    Exclusion(7, 0.3, 0.3),
    Ring(8, 3),
    Potts(5),
    Potts(4, "periodic"),
]


@pytest.mark.parametrize("s", [-0.3, 0.4])
@pytest.mark.parametrize("model", REVERSIBLE, ids=lambda model: type(model).__name__)
def test_every_method_takes_a_users_model(model, s, tmp_path):
    levels, solution, exact = literal_levels(model, s), solve(model, s), solve(model, s, method="exact")
    assert (solution.psi, exact.psi) == pytest.approx((levels[0], levels[0]), abs=1e-9)
    np.testing.assert_allclose(solution.final_density_profile, exact.final_density_profile, atol=1e-5)
    np.testing.assert_allclose(spectrum(model, s, 3).values, levels[:3], atol=1e-7)
    estimate = clone(model, s, clones=200)
    assert abs(estimate.psi - levels[0]) < 4 * estimate.error
    for start in (None, 0.4):
        tdvp, full = (evolve(model, s, 2, start=start, method=method) for method in ("tdvp", "exact"))
        assert (tdvp.log_Z, *tdvp.density) == pytest.approx((full.log_Z, *full.density), abs=1e-5)
    assert abs(sample_trajectory(solution, 20_000).activity_deviation) < 4
    solution.save(tmp_path / "one.h5")
    loaded = load(tmp_path / "one.h5")
    assert (repr(loaded.model)[:4], loaded.activity) == (repr(model)[:4], solution.activity)
    assert solve(loaded.model, s).psi == solution.psi


@pytest.mark.slow
def test_a_solve_repeats_wherever_its_arrays_land_in_memory():
    libc = ctypes.CDLL(None)
    libc.malloc.restype, libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    model, random, values, held = SoftEast(7, 0.3, 0.01), np.random.default_rng(0), set(), []
    for _ in range(1200):
        # Random holes in the heap put the kernels' arrays at new distances from each other.
        blocks = random.permutation([libc.malloc(size) for size in random.integers(100, 700, 300).tolist()]).tolist()
        freed = random.integers(300) * random.integers(2)
        for block in blocks[:freed]:
            libc.free(block)
        held += blocks[freed:]
        values.add(solve(model, 0.4).psi)
    for block in held:
        libc.free(block)
    assert len(values) == 1


def test_a_scan_of_a_users_model(tmp_path):
    models = [SoftEast(6, 0.3, epsilon) for epsilon in (0.01, 0.1)]
    scan(models, [0.1, 0.2], out=tmp_path, workers=1, states=True)
    point = load(tmp_path).sel(epsilon=0.1, L=6, s=0.2)
    assert point["psi"] == point["solution"].item().psi == pytest.approx(literal_levels(models[1], 0.2)[0])

    changed = dataclass(frozen=True)(type("SoftEast", (SoftEast,), {"boundary": "periodic"}))
    with pytest.raises(ValueError, match="had other rates"):
        scan(changed(6, 0.3, 0.1), 0.2, out=tmp_path, workers=1)


def test_a_restated_east_is_the_built_in():
    own, built_in = solve(SoftEast(100, 0.2, 0.0), -0.1), solve(East(100, 0.2), -0.1)
    assert (own.psi, own.sweeps, own.bond_dimension) == (built_in.psi, built_in.sweeps, built_in.bond_dimension)


@pytest.mark.parametrize("s", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_an_inactive_state_finds_the_best_place_in_the_disorder(seed, s):
    model = disorder(80, seed)
    # Cutting a piece out with an empty site on each side leaves a trial state for the whole chain.
    pieces = [DisorderedFA(20, model.c[first : first + 20]) for first in range(0, 61, 4)]
    result = solve(model, s)
    for first, piece in zip(range(0, 61, 4), pieces, strict=True):
        local = solve(piece, s)
        leak = local.density_profile[0] * model.c[first - 1] * (first > 0)
        leak += local.density_profile[-1] * model.c[(first + 20) % 80] * (first < 60)
        assert result.psi >= local.psi - leak - 1e-8


@given(st.lists(st.tuples(st.permutations(range(5)), st.integers(1, 3), st.floats(0.1, 2)), min_size=1, max_size=5))
def test_the_mpo_of_random_moves(shapes):
    moves = []
    for order, count, rate in shapes:
        sites, near = tuple(order[:count]), tuple(order[count : count + 2])
        for before, after in (((0,) * count, (1,) * count), ((1,) * count, (0,) * count)):
            moves.append(Move(sites, before, after, rate * 0.5 ** sum(after), near, lambda a, b: a + 2 * a * b + 0.5))
    model = Listed(5, tuple(moves))
    rates = literal_rates(model)
    expected = math.exp(-0.3) * np.sqrt(rates * rates.T) - np.diag(rates.sum(axis=0))
    np.testing.assert_allclose(tilted_mpo(model, 0.3).to_dense(), expected, atol=1e-12)


def test_cloning_with_more_rates_than_classes():
    model = disorder(40, 1)
    estimate = clone(model, -0.05, clones=200, replicas=8, time=300)
    assert abs(estimate.psi - solve(model, -0.05).psi) < 4 * estimate.error


@pytest.mark.parametrize("model", [Exclusion(9, 0.8, 0.1), Ring(7, 3, drive=2.0)], ids=str)
def test_without_detailed_balance(model, tmp_path):
    assert solve(model, 0.2).psi == pytest.approx(literal_levels(model, 0.2)[0], abs=1e-10)
    exact, estimate = solve(model, 0.2, method="exact"), clone(model, 0.2, clones=200)
    assert exact.psi == pytest.approx(literal_levels(model, 0.2)[0], abs=1e-10)
    assert exact.psi == pytest.approx(model.L * (exact.activity - exact.escape_rate))
    assert abs(estimate.psi - exact.psi) < 4 * estimate.error
    assert abs(estimate.density - exact.density) < 4 * estimate.density_error + 1e-9
    history = evolve(model, 0.2, 1000, tau=[500, 1000], method="exact")
    np.testing.assert_allclose(history.density_profile, [exact.density_profile, exact.final_density_profile], atol=1e-8)
    exact.save(tmp_path / "one.h5")
    assert (load(tmp_path / "one.h5").activity, load(tmp_path / "one.h5").phase) == (exact.activity, exact.phase)


def test_a_move_with_no_reverse_is_named():
    with pytest.raises(ValueError, match=r"1 → 0 on sites \[1\] has no reverse"):
        tilted_mpo(Listed(2, (Move(0, 0, 1, 1), Move(0, 1, 0, 1), Move(1, 1, 0, 1))), 0.1)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
def test_xor_fa_warns_and_gives_the_top_of_all_its_sectors(method):
    with pytest.warns(ModelWarning, match="frozen or disconnected"):
        result = solve(XorFA(8, 0.4), -0.5, method=method)
    assert result.psi == pytest.approx(literal_levels(XorFA(8, 0.4), -0.5)[0], abs=1e-9)


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_long_reducible_chains_warn():
    class Unfixed(Ring):
        sector = Model.sector

    class WithoutEmpty(XorFA):
        sector = DisorderedFA.sector

    for model, message in [
        (XorFA(50, 0.4), "frozen when"),
        (Unfixed(50, 3), "conserves"),
        (WithoutEmpty(50, 0.4), "with L=10"),
    ]:
        with pytest.warns(ModelWarning, match=message):
            solve(model, -0.1, max_bond=4, max_sweeps=1)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (Move(0, 0, 0, 1), "changes nothing"),
        (Move(5, 0, 1, 1), "outside the chain"),
        (Move(0, 0, 2, 1), "States run from 0 to 1"),
        (Move(0, 0, 1, -1), "at least 0"),
        (Move((0, 0), (0, 0), (1, 1), 1), "distinct sites"),
        (Move(0, 0, 1, 1, 1), "Give a constraint"),
        (Move(0, 0, 1, 1, 1, lambda n: -n), "negative"),
    ],
)
def test_bad_moves(move, message):
    with pytest.raises(ValueError, match=message):
        solve(Listed(3, (move,)), 0.1)


def test_a_constraint_of_the_wrong_form_names_its_move():
    with pytest.raises(TypeError, match="at site 1 must take 2 state"):
        solve(Listed(3, (Move(1, 0, 1, 1, (0, 2), sum),)), 0.1)


def test_bad_classes():
    class Leaky(Exclusion):
        sector = DisorderedFA.sector

    with pytest.raises(ValueError, match="crosses the edge of the sector"):
        solve(Leaky(4, 0.3, 0.3), 0.1)
    with pytest.raises(TypeError, match="frozen=True"):
        solve(dataclasses.make_dataclass("Loose", ["L"], bases=(Model,), namespace={"moves": list})(3), 0.1)


@dataclass(frozen=True)
class PairsOnARing(Model):
    """Three states, and pair moves whose rates depend on both neighbours in no simple way."""

    L: int
    states = 3
    boundary = "periodic"

    def moves(self):
        tables = np.random.default_rng(0).uniform(0.5, 1.5, (9, 9, 3, 3))
        for i, old, new in itertools.product(range(self.L), range(9), range(9)):
            if old != new:
                own = tables[min(old, new), max(old, new)]
                yield Move((i, i + 1), divmod(old, 3), divmod(new, 3), 0.1, (i - 1, i + 2), lambda a, b, t=own: t[a, b])


@pytest.mark.slow
def test_a_ring_of_three_states_whose_pair_moves_read_both_neighbours():
    model = PairsOnARing(8)
    assert solve(model, 0.2, rtol=1e-6).psi == pytest.approx(solve(model, 0.2, method="exact").psi, rel=1e-6)


def test_the_limit_on_channels_is_above_what_such_a_ring_needs():
    assert tilted_mpo(PairsOnARing(8), 0.2).max_bond() > 64
