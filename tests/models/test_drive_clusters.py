"""Drives by clusters whose outside flips along, and by gates, against matrices and states."""

import functools
import warnings

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, matrix_of_terms, reference
from paths import PATHS, on_path

import jaxflow as jf
from jaxflow.dynamics import gates

slow = pytest.mark.slow
CRYSTAL = 0.97 * np.pi / 2
SPINS = np.array([1, -1, -1, 1, 1])


def z_of(drive, spins, periods, scheme, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jf.ApproximationWarning)
        return jf.evolve(drive, spins, periods, "magnetization", scheme, **options)["magnetization"]


@pytest.fixture(params=["gates", "eigensystem"])
def route(request, monkeypatch):
    monkeypatch.setattr(gates, "is_cheaper", lambda *_: request.param == "gates")


def by_matrices(n, steps, spins, periods):
    """<Z> from the terms of each step, which lasts for 1."""
    factors = [scipy.linalg.expm(-1j * matrix_of_terms(n, terms)) for terms in steps]
    U, z = functools.reduce(np.matmul, factors[::-1]), all_spins(n)
    states = [np.linalg.matrix_power(U, t) @ np.all(z == spins, 1) for t in periods]
    return np.abs(states) ** 2 @ z


def drive_of(shape, steps):
    return jf.Drive([(jf.SpinModel(shape, terms), 1.0) for terms in steps])


def kicked(kicks):
    """Five spins, with an Ising step on both sides of the kick."""
    bonds, sites = np.array(jf.bonds(5)), np.arange(5)[:, None]
    before = [("zz", bonds, np.array([0.3, 0.5, 0.2, 0.4]))]
    after = [("z", sites, np.array([0.3, -1.1, 0.7, 1.4, 0.2])), ("zz", bonds, np.full(4, 0.7))]
    return [before, [("x", sites, kicks)], after]


# Only the middle spin is ever in a superposition, so its clusters are exact.
FLIPPING = np.pi / 2 * np.array([1, 1, 0.6, 1, 1])
MIXED = np.pi / 2 * np.array([1, 0, 0.6, 1, 0])
STILL = np.pi / 2 * np.array([0, 0, 0.6, 0, 0])
KICKS = np.array([FLIPPING, MIXED, STILL])


def middle_spin(kicks, periods):
    """<Z_2>, which every cluster around it must give if its outside follows the drive."""
    return by_matrices(5, kicked(kicks), SPINS, periods)[:, 2]


def by_pairs(kicks, periods):
    """By windows of two, which never hold both neighbours of the middle spin."""
    return z_of(drive_of(5, kicked(kicks)), SPINS, periods, jf.Windows(2)).values[..., 2]


def test_each_realization_has_its_own_outside(route):
    periods = [7, 0, 1, 2, 40, 7]
    close(by_pairs(KICKS, periods), [middle_spin(x, periods) for x in KICKS], 1e-12)


@slow
def test_the_outside_follows_backwards_and_for_ever():
    values = by_pairs(FLIPPING, [-3, -2, -1, np.inf])
    close(values[:3], middle_spin(FLIPPING, [-3, -2, -1]), 1e-12)
    close(values[3], middle_spin(FLIPPING, range(2000)).mean(), 2e-3)


@slow
@pytest.mark.parametrize("path", PATHS)
def test_the_outside_follows_under_jit_vmap_and_grad(path):
    def late(kicks):
        return by_pairs(kicks, [7])[0]

    with on_path(path):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(late)))(KICKS)
        known = by_pairs(KICKS, [7])[:, 0]
    step = 1e-6 * np.eye(5)[2]
    close([values, known], [[middle_spin(x, [7])[0] for x in KICKS]] * 2, 1e-12)
    changes = [middle_spin(x + step, [7]) - middle_spin(x - step, [7]) for x in KICKS]
    close(slopes[:, 2], np.ravel(changes) / 2e-6, 1e-7)


def test_a_spin_flips_by_its_exact_rotation():
    # The spins are flipped, held back by a field, nearly still, and turned too far to follow.
    sites = range(4)
    kick = [("x", sites, [CRYSTAL, CRYSTAL, 0.1, 1.1]), ("z", sites, [0.05, 3.0, 0.0, 0.0])]
    signs, flipped = drive_of(4, [kick, [("zz", jf.bonds(4), 1.0)]]).path()
    assert np.array(signs).tolist() == [[1, 0, 1, 0], [-1, 0, 1, 0]]
    assert flipped.tolist() == [True, False, False, False]


def layer(seed, pairs, letters):
    random, pairs = np.random.default_rng(seed), np.array(pairs)
    return [(x, pairs[:, : len(x)], random.normal(size=len(pairs))) for x in letters]


GENERAL = ["xx", "xy", "zx", "yz", "zz", "y", "z"]
HOPS = [("xx", np.array([(0, 3), (1, 2)]), np.array([0.4, 0.9]))]
HOPS += [("yy", *HOPS[0][1:]), ("z", np.arange(5)[:, None], np.arange(5.0))]
CIRCUITS = {
    "general": [layer(0, [(3, 0), (1, 4)], GENERAL), layer(1, [(2, 3)], GENERAL)],
    "conserving": [HOPS, [(x, np.array([(3, 4), (0, 1)]), np.ones(2)) for x in ("xx", "yy")]],
    "overlapping": [layer(2, [(0, 1), (1, 2), (3, 4)], GENERAL), layer(3, [(2, 3)], ["zz"])],
}


@slow
@pytest.mark.parametrize("kind", CIRCUITS)
def test_layers_of_two_site_terms(kind, route):
    steps, periods = CIRCUITS[kind], [9, 0, 2]
    values = z_of(drive_of(5, steps), SPINS, periods, "exact").values
    close(values, by_matrices(5, steps, SPINS, periods), 1e-12)


@slow
def test_each_cluster_has_its_own_pairs(route):
    # After one period Z has spread over at most four sites of this tree.
    pairs = [[(0, 4), (1, 2), (5, 3)], [(1, 4), (3, 6)], [(4, 5)]]
    steps = [layer(0, pairs[0], GENERAL), layer(1, pairs[1], GENERAL), layer(2, pairs[2], ["zz"])]
    graph, spins = jf.Graph([pair for some in pairs for pair in some]), (-1) ** np.arange(7)
    values = z_of(drive_of(graph, steps), spins, [1], jf.Clusters(5)).values
    close(values, by_matrices(7, steps, spins, [1]), 1e-12)


def by_state_vector(drive, spins, periods):
    """<Z> of one kicked Ising model on any graph."""
    (_, _, kicks), (_, _, fields), (_, bonds, J) = (x for step in drive.models for x in step.terms)
    n, (i, j) = len(spins), np.transpose(bonds)
    z = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1)
    phases = np.exp(-0.5j * (z @ np.asarray(fields) + (z[:, i] * z[:, j]) @ np.asarray(J)))
    turns = [scipy.linalg.expm(-0.5j * float(g) * np.eye(2)[::-1]) for g in kicks]
    groups = [functools.reduce(np.kron, turns[k : k + 4]) for k in range(0, len(turns), 4)]
    state = np.all(z == spins, 1)
    for _ in range(periods):
        for turn in groups:
            state = state.reshape(len(turn), -1).T @ turn.T
        state = phases * state.ravel()
    return np.abs(state) ** 2 @ z


def crystal(shape, n, seed=0):
    spins = np.random.default_rng(seed).choice([1, -1], n)
    return jf.random_kicked_ising(seed, shape, kick=CRYSTAL), spins


HEXAGON = [(i, (i + 1) % 12) for i in range(12)] + [(2 * i, 12 + i) for i in range(6)]


@slow
@pytest.mark.parametrize(
    ("shape", "n", "scheme", "options", "bound"),
    [
        (16, 16, "windows:6", {}, 3e-4),
        (16, 16, "windows:4", {"tolerance": 1e-4, "widest": 7}, 3e-4),
        (jf.Graph(HEXAGON), 18, "clusters:6", {}, 2e-3),
    ],
)
def test_a_time_crystal_after_a_thousand_periods(shape, n, scheme, options, bound):
    drive, spins = crystal(shape, n)
    values = z_of(drive, spins, 1000, scheme, **options).values
    assert np.median(np.abs(values - by_state_vector(drive, spins, 1000))) < bound


@slow
def test_the_error_of_a_time_crystal_on_a_square_is_not_overstated():
    drive, spins = crystal((4, 3), 12)
    found = z_of(drive, spins, 10, jf.Windows((3, 3)))
    true = np.abs(found.values - by_state_vector(drive, spins, 10))
    assert true.max() / 3 < found.scheme_error.max() < max(20 * true.max(), 0.01)


@slow
def test_auto_is_exact_for_few_periods_of_many_spins():
    drive, spins = crystal(18, 18)
    run = jf.evolve(drive, spins, 11, "magnetization")
    assert run.scheme == jf.Exact()
    close(run["magnetization"].values, by_state_vector(drive, spins, 11), 1e-12)


def eagle(angles):
    """The experiment of Kim et al., Nature 618, 500. The data file credits its sources."""
    graph = jf.heavy_hex(6, 3)
    kicks = np.outer(angles, np.full(127, np.pi / 64))
    return drive_of(graph, [[("x", range(127), kicks)], [("zz", graph.bonds, -np.pi / 4)]])


@slow
def test_the_mean_of_ibms_experiment():
    exact = reference("eagle")["mean Z after 5 steps, exact"]
    values = z_of(eagle([3, 4]), np.ones(127), 5, jf.Clusters(7)).values
    close(values.mean(-1), [exact["3"], exact["4"]], 1e-5)


@slow
def test_one_qubit_of_ibms_experiment():
    published = reference("eagle")["Z of qubit 62 after 20 steps, by two tensor networks"]
    with pytest.warns(jf.ApproximationWarning):
        run = jf.evolve(eagle([3, 4, 6, 11]), np.ones(127), 20, {"z": ("z", [62])}, "clusters:10")
    close(run["z"].values[:2, 0], [np.mean(published[x]) for x in "34"], 0.003)
    assert not np.any(run["z"].resolved[2:])
