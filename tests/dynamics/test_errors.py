"""Where the dynamics are wrong, their error covers that or a warning names the cause."""

import warnings

import jax
import numpy as np
import pytest
from oracles import close, free_magnetization, generic_chain

import jaxflow as jf

slow = pytest.mark.slow
NEEL = (-1) ** np.arange(12)


def warns(words):
    return pytest.warns(jf.ApproximationWarning, match=words)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="error"):
        return function(*arguments, **options)


def test_an_average_has_both_errors_and_is_taken_before_the_sums_are_cut_off():
    chains, times = jf.random_heisenberg(0, 6, [[2.0], [40.0]], 30), [0.01, 300.0]
    with warns("does not resolve the mean imbalance .* first at t = 300"):
        curve = jf.imbalance(chains, times, scheme="windows:4", average=True)
    expected = jf.disorder_average(jf.imbalance(chains, times, scheme="windows:4"), chains)
    close([curve.mean, curve.error, curve.samples], expected[:3], 1e-12)
    assert curve.resolved.tolist() == [[True, False], [True, True]]
    exact = quietly(jf.imbalance, chains, times, scheme="exact", average=True)
    assert np.all(np.abs(curve.mean - exact.mean) < curve.scheme_error) and exact.resolved.all()
    sites = jf.magnetization(chains, NEEL[:6], times, scheme="windows:4", average=True)
    close(sites.mean @ NEEL[:6] / 6, curve.mean, 1e-12)
    assert "NO" in str(curve) and jf.Average._fields == ("mean", "error", "samples", "excluded")


def test_bad_averages_are_refused():
    with pytest.raises(ValueError, match="needs a batch"):
        jf.imbalance(generic_chain(0, 4), [1.0], average=True)
    with pytest.raises(ValueError, match="leave out with_error"):
        jf.imbalance(generic_chain(0, 4, batch=(2,)), [1.0], average=True, with_error=True)


@slow
def test_an_average_has_a_gradient():
    def mean(W):
        chains = jf.random_heisenberg(0, 5, W, 3)
        return jf.imbalance(chains, [2.0], scheme="windows:3", average=True).mean[0]

    both = jax.jit(jax.value_and_grad(mean))
    close(both(4.0)[1], (both(4.0001)[0] - both(3.9999)[0]) / 2e-4, 1e-7)


@slow
def test_one_bad_chain_in_a_batch_is_counted():
    chains = jf.random_heisenberg(0, 12, [3.0, 300, 300, 300, 300, 300])
    with warns(r"of 1 of 6 samples, on \d+ of 12 sites, from t = 150 on"):
        values, error = jf.magnetization(chains, NEEL, [150], scheme="windows:8", with_error=True)
    true = np.abs(values - jf.magnetization(chains, NEEL, [150], scheme="exact"))
    assert true.max() > 0.02 and np.all(true < 3 * error + 1e-6)


def test_a_term_that_fits_in_no_window_is_named_and_covered():
    sites, fields = np.arange(6), [0.1, 6.5, -3.1, 4.4, -7.7, -0.15]
    ring = jf.bonds(6, periodic=True)
    model = jf.SpinModel(6, [("z", sites, fields), ("zz", ring, 1.0), ("x", sites, 0.3)])
    with warns(r"sites \[0, 5\] fits in no window.*periodic=True"):
        values, error = jf.autocorrelation(model, 5.0, scheme="windows:4", with_error=True)
    exact = jf.autocorrelation(model, 5.0, scheme="exact")
    close(exact[0], 0.110, 1e-3)
    assert np.all(np.abs(values - exact) < error)


@slow
def test_terms_that_fall_off_with_distance_are_left_to_the_narrower_windows():
    models = jf.random_power_law(0, 8, 20.0, 10)
    curve = jf.imbalance(models, [100.0], scheme="windows:6", average=True)
    exact = jf.imbalance(models, [100.0], scheme="exact").mean()
    assert abs(curve.mean - exact) < curve.scheme_error and curve.resolved


@slow
def test_a_domain_wall_at_infinite_time():
    chains, wall = jf.random_heisenberg(0, 12, 4.0, 24), np.repeat([1, -1], 6)
    with warns("from t = inf on"):
        values, error = jf.magnetization(chains, wall, np.inf, scheme="windows:8", with_error=True)
    true = np.abs(values - jf.magnetization(chains, wall, np.inf, scheme="exact"))
    assert np.mean((true > 3 * error)[true > 0.01]) < 0.03


@slow
def test_a_small_correlation_is_judged_against_its_own_size():
    chains, pairs = jf.random_heisenberg(0, 12, 8.0, 8), [[i, i + 5] for i in range(7)]
    with warns("does not resolve the correlation"):
        error = jf.correlation(chains[1], NEEL, 100, pairs, scheme="windows:8", with_error=True)[1]
    assert error.max() < 0.02


def test_round_off_grows_with_the_time():
    chain, times = generic_chain(0, 6), [1.0, 1e6]
    single = jax.tree.map(lambda x: x.astype(np.float32), chain)
    with warns(r"from t = 1e\+06 on.*round-off.*float64"):
        values, error = jf.magnetization(single, NEEL[:6], times, scheme="exact", with_error=True)
    true = np.abs(values - quietly(jf.magnetization, chain, NEEL[:6], times, scheme="exact"))
    assert values.dtype == np.float32 and np.all(true < error) and error[0].max() < 1e-4


@slow
def test_the_default_scheme_is_measured_against_an_exact_one():
    chains = jf.random_heisenberg(0, 12, 8.0, 6)
    with warns(
        r"Closed\(\) does not resolve the imbalance of . of 6 samples from t = 10 on.*'auto'"
    ):
        values, error = jf.imbalance(chains, [0.5, 10], with_error=True)
    assert np.all(np.abs(values - jf.imbalance(chains, [0.5, 10], scheme="exact")) <= error + 1e-12)


@slow
def test_the_default_scheme_warns_of_the_time_on_the_hubbard_chain():
    with warns("from t = 3 on"):
        jf.magnetization(jf.random_hubbard(0, 4, 8.0), [1, 1, -1, -1] * 2, [0.02, 3])


@slow
def test_an_entropy_is_never_negative_and_its_warning_names_the_cause():
    with warns("fall out of phase") as said:
        chains = jf.random_heisenberg(0, 12, 4.0, 40)
        entropy = jf.entanglement_growth(chains, NEEL, [1000.0], scheme="windows:6")
    assert entropy.min() == 0 and not any("saturat" in str(x.message) for x in said)


@slow
@pytest.mark.parametrize(
    ("anisotropy", "W", "resolved"),
    [(1, 8.0, True), (0, 4.0, True), (1, 2.0, False), (0, 0.5, False)],
)
def test_which_late_means_are_resolved(anisotropy, W, resolved):
    chains, times = jf.random_heisenberg(0, 50, W, 200, anisotropy), np.array([30.0, 500.0, 1000.0])
    curve = jf.imbalance(chains, times, scheme="windows:8", average=True)
    assert curve.resolved.all() if resolved else not curve.resolved[1]
    if anisotropy == 0 and resolved:
        neel = (-1) ** np.arange(50)
        exact = np.mean([free_magnetization(chains[k], neel, times) for k in range(200)], 0)
        assert np.all(np.abs(curve.mean - exact @ neel / 50) < curve.scheme_error)
