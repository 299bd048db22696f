"""A number is right, or says that it is not."""

import pickle

import jax
import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("error::jaxflow.ApproximationWarning")
slow = pytest.mark.slow
DIPOLES = np.array([1, -1, -1, 1, 1, -1, -1, 1])


def names_a_scheme():
    return pytest.warns(jf.ApproximationWarning, match=r"Use scheme=(Exact|Windows)")


@pytest.fixture(scope="module")
def closed():
    return jf.flow(jf.random_heisenberg(0, 6, 8.0, 24))


@pytest.fixture(scope="module")
def exact(closed):
    return jf.flow(closed.model, scheme=jf.Exact())


def test_far_couplings_warn_and_near_ones_do_not(closed, exact):
    closed.coupling((1, 3)), jf.couplings(closed, 2, 2), exact.coupling((0, 5))
    jf.coupling_decay(exact)
    for ask in (
        lambda: closed.coupling((1, 4)),
        lambda: closed.coupling((1, 2, 3)),
        lambda: jf.couplings(closed, 3),
        lambda: jf.couplings(closed),
        lambda: jf.coupling_decay(closed),
    ):
        with names_a_scheme():
            ask()


def test_a_coupling_beyond_the_window_warns():
    result = jf.flow(jf.random_heisenberg(0, 40, 8.0), scheme=jf.Windows(3))
    with pytest.warns(jf.ApproximationWarning, match=r"Use scheme=Windows\(8\)"):
        assert result.coupling((10, 14)) == 0


def test_the_decay_marks_what_is_wrong_and_still_unpacks_into_three(closed, exact):
    with names_a_scheme():
        decay = jf.coupling_decay(closed)
    distance, _, typical = decay
    ratio = typical.mean / jf.coupling_decay(exact).typical.mean
    np.testing.assert_array_equal(decay.resolved, (ratio > 0.5) & (ratio < 2))
    assert distance[decay.resolved].tolist() == [1, 2] and str(decay).count("NO") == 3
    copies = jax.tree.map(lambda x: x, decay), pickle.loads(pickle.dumps(decay)), decay._replace()
    assert all(copy.resolved.tolist() == decay.resolved.tolist() for copy in copies)


def test_round_off_is_not_resolved():
    free = jf.flow(jf.random_heisenberg(0, 6, 8.0, 4, anisotropy=0), scheme=jf.Exact())
    assert not jf.coupling_decay(free).resolved.any()
    with pytest.raises(ValueError, match="round-off"):
        jf.coupling_length(free)


def test_the_length_is_a_fit_to_the_resolved_distances(closed, exact):
    logs = np.array(
        [
            np.mean([np.log(np.abs(exact.coupling((i, i + d)))) for i in range(6 - d)], 0)
            for d in range(1, 6)
        ]
    )
    slopes, length = np.polyfit(np.arange(1, 6), logs, 1)[0], jf.coupling_length(exact)
    close(length.mean, -1 / slopes.mean(), 1e-6)
    close(length.error, slopes.std(ddof=1) / 24**0.5 / slopes.mean() ** 2, 1e-6)
    close(jf.coupling_length(exact, [2, 3]).mean, 1 / np.mean(logs[1] - logs[2]), 1e-6)
    for distances in None, [2, 3]:
        with pytest.raises(ValueError, match=r"resolves \[1, 2\]. Use scheme=Exact"):
            jf.coupling_length(closed, distances)


def test_the_error_of_any_observable(closed, exact):
    def observable(result):
        return {"far": jf.couplings(result, 4, 2), "decay": jf.coupling_decay(result)}

    error = jf.estimate_error(closed, observable)
    with names_a_scheme():
        ours, right = observable(closed), observable(exact)
    close(error["far"], np.abs(ours["far"] - right["far"]), 1e-15)
    close(error["decay"], np.abs(ours["decay"].typical.mean - right["decay"].typical.mean), 1e-15)
    close(jf.estimate_error(exact, observable)["far"], 0, 0)
    with pytest.raises(ValueError, match="function of a result"):
        jf.estimate_error(closed, closed.energies)


def test_windows_list_their_couplings_as_the_other_schemes_do(closed):
    windows = jf.flow(closed.model, scheme=jf.Windows(4))
    pairs = np.transpose([windows.coupling((i, i + 2)) for i in (3, 2, 1, 0)])
    close(jf.couplings(windows, 2, 2), pairs, 0)
    close(jf.couplings(closed, 2, 2)[:, 0], closed.coupling((3, 5)), 1e-15)
    narrower = jf.flow(closed.model, scheme=jf.Windows(3))
    error = jf.estimate_error(windows, lambda r: r.coupling((1, 2)), reference="narrower")
    close(error, np.abs(windows.coupling((1, 2)) - narrower.coupling((1, 2))), 1e-15)


def test_things_print_as_tables(closed):
    assert "24 converged of 24" in str(closed) and "up to distance 2" in str(closed)
    assert str(jf.disorder_average([1.0, 3.0], True)) == "2 +- 1 (2 samples)"
    assert str(jf.disorder_average([1.0], True)) == "1 (1 sample, so no standard error)"
    with names_a_scheme():
        assert "nan" not in str(jf.coupling_decay(closed[:1]))
    lines = str(jf.disorder_average(np.ones((3, 500)), True, axis=0)).splitlines()
    assert lines[0].split() == ["index", "mean", "error", "samples", "excluded"] and len(lines) < 30


@slow
def test_the_length_of_the_lbits(closed, exact):
    with names_a_scheme():
        wrong = np.median(jf.lbits(closed).length)
    assert wrong < 0.5 * np.median(jf.lbits(exact).length)


@slow
@pytest.mark.parametrize(
    ("options", "quantity"),
    [
        ({"disorder": 0.1}, jf.imbalance),
        ({"disorder": 8}, lambda c, t: jf.entanglement_growth(c, (-1) ** np.arange(8), t)),
        ({"disorder": 0, "tilt": 3}, lambda c, t: jf.magnetization(c, DIPOLES, t)),
    ],
)
def test_late_dynamics_warn_and_early_ones_do_not(options, quantity):
    chains = jf.random_chain(0, 8, realizations=2, **options)
    quantity(chains, [0.3])
    with pytest.warns(jf.ApproximationWarning, match="scheme=Exact"):
        quantity(chains, [1e4])


@slow
def test_the_error_of_a_tilted_chain_also_where_exact_is_out_of_reach():
    for n in 8, 12:
        result = jf.flow(jf.random_chain(0, n, 0, tilt=3), n_up=n // 2)
        close(jf.estimate_error(result) / jf.spectrum_error(result), 1, 0.1)


@slow
@pytest.mark.parametrize("fields", ["uniform", "quasiperiodic"])
def test_windows_of_eight_resolve_five_distances(fields):
    chains = jf.random_chain(1, 10, 8.0, 16, fields=fields)
    windows, exact = (jf.flow(chains, scheme=scheme) for scheme in ("windows:8", "exact"))
    decay = jf.coupling_decay(windows)
    ratio = decay.typical.mean[:5] / jf.coupling_decay(exact).typical.mean[:5]
    assert decay.resolved.sum() == 5 and np.all(np.abs(np.log2(ratio)) < 1)
    length = jf.coupling_length(windows)
    close(length.mean, jf.coupling_length(exact, range(1, 6)).mean, length.error)


def test_the_axis_of_an_average_is_never_guessed_in_silence():
    chains, values = generic_chain(0, 4, batch=(2, 3)), np.arange(24.0).reshape(2, 3, 4)
    close(jf.disorder_average(values, chains).mean, values.mean(1), 1e-14)
    with pytest.warns(UserWarning, match="only a guess"):
        close(jf.disorder_average(values, True).mean, values.mean(0), 1e-14)
