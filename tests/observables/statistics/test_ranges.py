"""No value leaves the range of its observable, and ``apply`` keeps the error that it has."""

import itertools

import jax
import numpy as np
import pytest
from oracles import close, matrix_of_terms

import jaxflow as jf
from jaxflow.observables.statistics import error_sources
from jaxflow.observables.statistics.ranges import cut_off
from jaxflow.spins.catalogue import range_of_mean

slow = pytest.mark.slow


def assert_within(values, low, high):
    assert low <= np.min(values) and np.max(values) <= high


@slow
def test_occupations_and_imbalances_are_possible():
    wanted = {"n": ("n", range(10)), "i": "imbalance"}
    models = jf.random_fermions(0, 10, 1.0, 8)
    run, exact = (
        jf.evolve(models, [1, -1] * 5, [30, 100], wanted, x) for x in ("windows:4", "exact")
    )
    for name, low in ("n", 0), ("i", -1):
        assert run[name]._orders[0].min() < low  # the sum itself has left the range
        assert_within(run[name].values, low, 1)
        assert_within(run[name].average().mean, low, 1)
        resolved = np.asarray(run[name].resolved)
        close(run[name].values[resolved], exact[name].values[resolved], 0.06)
    assert_within(run["n"].apply(lambda n: n.mean(1)).values, 0, 1)


@pytest.mark.parametrize(("alphabet", "fermions"), [("xyz+-n", False), ("+-n", True)])
def test_the_range_of_a_product_is_that_of_its_matrix(alphabet, fermions):
    for letters, sites in itertools.product(
        map("".join, itertools.product(alphabet, repeat=3)), [[0, 1, 2], [1, 0, 1], [2, 2, 2]]
    ):
        A = matrix_of_terms(3, [(letters, [sites], [1.0])], fermions)
        low, high = range_of_mean(letters, sites, fermions)
        turned = np.exp(0.5j * np.pi * np.arange(4))[:, None, None] * A
        extremes = np.linalg.eigvalsh(turned + turned.conj().mT) / 2
        close(max(-low, high), extremes.max(), 1e-12)
        assert low <= extremes[0, 0] + 1e-12 and extremes[0, -1] <= high + 1e-12
        if np.allclose(A, A.conj().T) and not np.allclose(A, A[0, 0] * np.eye(8)):
            close([low, high], extremes[0, [0, -1]], 1e-12)


def drawn(seed):
    """Weak disorder, small clusters and late times, at which the sums run away."""
    rng = np.random.default_rng(seed)
    shape, scheme = [(6, "windows:3"), ((3, 3), "windows:2x2"), (6, "clusters:3")][seed % 3]
    draw = [jf.random_heisenberg_lattice, jf.random_fermions][seed % 2]
    models = draw(seed, shape, rng.uniform(0.2, 2), 3)
    spins = rng.permutation((-1) ** np.arange(models.n_sites))
    return models, spins, np.append(0, np.sort(10 ** rng.uniform(0, 3, 3))), scheme


@slow
@pytest.mark.filterwarnings("ignore:The initial state")
@pytest.mark.parametrize("seed", range(3))
def test_values_means_and_their_copies_keep_to_their_ranges(seed):
    models, spins, times, scheme = drawn(seed)
    ranges = {
        "z": ("magnetization", -1, 1),
        "i": ("imbalance", -1, 1),
        "n": (("n", range(6)), 0, 1),
        "nn": (("nn", [[0, 1]]), 0, 1),
        "hop": (("+-", [[0, 1], [1, 2]]), 0, 0.5 + 1e-12),
        "c": (("correlation", [[0, 1], [1, 2]]), -1, 1),
        "variance": (("correlation", [2, 2]), 0, 1),
        "s": (("entanglement", [1]), 0, np.log(2)),
        "a": ("autocorrelation", -1, 1),
        "o": (("otoc", [1, 2]), -1, 1),
    }
    run = jf.evolve(models, spins, times, {k: x[0] for k, x in ranges.items()}, scheme)
    for name, (_, low, high) in ranges.items():
        same = run[name].apply(lambda values: values)
        close(same.values, run[name].values, 0)
        close(same.scheme_error, run[name].scheme_error, 1e-12)
        for values in same.values, run[name].average().mean, same.average().mean:
            assert_within(abs(values) if name == "hop" else values, low, high)


@slow
def test_the_floor_of_a_square_is_not_taken_for_the_second_size_below():
    models, spins, times, scheme = drawn(1)
    z = jf.evolve(models, spins, times, "magnetization", scheme)["magnetization"]
    assert z._sources[1:3] == (error_sources.ONE_BELOW, error_sources.FLOOR)


def test_a_value_on_its_bound_keeps_its_derivatives():
    def cut(x, excess):
        return cut_off(jax.numpy.cos(x) + excess, -1.0, 1.0)

    for excess, curvature in (0.0, -1), (4e-16, -1), (0.1, 0):
        assert cut(0.0, excess) == 1
        assert jax.hessian(cut)(0.0, excess) == curvature
