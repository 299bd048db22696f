"""The slope of a disorder average, and which quantities ``jax.grad`` averages without bias."""

import pickle

import jax
import numpy as np
import pytest
from oracles import all_spins, close

import jaxflow as jf

U = np.random.default_rng(0).uniform(0, 4, 20_000)


def test_jumps_count():
    slope = jf.disorder_slope(lambda x: x > U, 2.0)
    close(slope.mean, 0.25, 3 * slope.error)
    assert slope.error < 0.005 and slope.step == 0.25 and isinstance(slope, jf.Average)
    assert pickle.loads(pickle.dumps(slope)).step == 0.25 and "bias" in str(slope)


def test_the_step_shrinks_until_its_bias_is_below_the_error():
    def f(x):
        return np.stack([np.sin(9 * x) + 0.01 * x * U, x * U], -1)

    slope = jf.disorder_slope(f, 2.0)
    true = np.array([9 * np.cos(18) + 0.01 * U.mean(), U.mean()])
    assert slope.step[0] < 0.01 and slope.step[1] == 0.25
    close(slope.mean - slope.bias, true, 1e-4)
    wide = jf.disorder_slope(f, 2.0, step=0.02)
    close(wide.bias[0] / (wide.mean[0] - true[0]), 1, 0.05)


def test_failed_samples_are_counted_and_a_jump_of_the_mean_warns():
    with pytest.warns(jf.ConvergenceWarning, match="left out"):
        slope = jf.disorder_slope(lambda x: np.where((U < 1) & (x > 2), np.nan, 3 * x), 2.0)
    assert slope.excluded == np.sum(U < 1) and slope.mean == 3
    with pytest.warns(jf.ApproximationWarning, match="not settled"):
        jf.disorder_slope(lambda x: np.full(3, x > 2), 2.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.sin, 1.0), "one row for each"),
        ((np.sin, []), "empty"),
        ((np.sin, [1, 2], [1, 2, 3]), "one for each parameter"),
        ((np.sin, 1, 0), "step"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        jf.disorder_slope(*arguments)


def test_a_vector_gives_the_slope_by_each_parameter():
    def f(x):
        return np.stack([U * x[0] * x[1] ** 2, np.sin(x[2]) + 0 * U], -1)

    slope = jf.disorder_slope(f, [2.0, 3.0, 0.0], step=[0.1, 0.2, 1e-4])
    close(slope.mean, [[9 * U.mean(), 12 * U.mean(), 0], [0, 0, 1]], 1e-8)
    close(slope.step, [[0.1, 0.2, 1e-4]] * 2, 0)
    close(slope.error[0, 0], 9 * U.std(ddof=1) / np.sqrt(len(U)), 1e-10)


def chains(W):
    return jf.random_heisenberg(0, 3, W, 20_000)


def diagonalized(W):
    """The lowest level, the imbalance at t = 2, and J_01 labelled by the order of the diagonal."""
    H, z = np.asarray(chains(W).to_matrix()), all_spins(3)
    energies, vectors = np.linalg.eigh(H)
    states = np.einsum("rck,rk->rc", vectors, np.exp(-2j * energies) * vectors[:, 2])
    labelled = np.diagonal(H, axis1=1, axis2=2).copy()
    for rows in [1, 2, 4], [3, 5, 6]:
        ranks = np.argsort(np.argsort(labelled[:, rows]))
        labelled[:, rows] = np.take_along_axis(np.linalg.eigvalsh(H[:, rows][..., rows]), ranks, 1)
    imbalance = np.abs(states) ** 2 @ z @ z[2] / 3
    return np.stack([energies[:, 0], imbalance, labelled @ (z[:, 0] * z[:, 1]) / 8], -1)


@pytest.mark.slow
def test_gradients_average_rightly_unless_the_quantity_has_labels():
    def by_flow(W):
        result = jf.flow(chains(W), scheme=jf.Exact())
        imbalance = jf.imbalance(chains(W), 2.0, scheme=jf.Exact())
        return jax.numpy.stack([result.spectrum[:, 0], imbalance, result.coupling((0, 1))], -1)

    truth = jf.disorder_slope(diagonalized, 4.0)
    gradient = jf.disorder_average(jax.jit(jax.jacfwd(by_flow))(4.0), chains(4.0))
    distance = np.abs(gradient.mean - truth.mean) / np.hypot(gradient.error, truth.error)
    assert np.all(distance[:2] < 2) and distance[2] > 8 and gradient.mean[2] > 0 > truth.mean[2]
    slope = jf.disorder_slope(lambda W: jf.flow(chains(W), scheme="exact").coupling((0, 1)), 4.0)
    close(slope.mean, truth.mean[2], 3 * np.hypot(slope.error, truth.error[2]))
