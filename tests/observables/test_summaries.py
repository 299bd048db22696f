"""The summaries of a result compile next to nothing, and serve a flow that was stopped."""

import functools

import jax
import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from benchmarks.summaries import SUMMARIES, programs_of


@pytest.mark.parametrize(
    ("scheme", "n_sites"),
    [("exact", 4), pytest.param("windows:6", 7, marks=pytest.mark.slow)],
)
def test_a_summary_compiles_at_most_three_programs(scheme, n_sites):
    """No other test flows 13 realizations, so no program for their shapes is in memory."""
    result = jf.flow(jf.random_heisenberg(0, n_sites, 8.0, 13), scheme=scheme)
    assert programs_of(lambda: -result.energies)[0] > 0
    for name, summary in SUMMARIES.items():
        assert programs_of(functools.partial(summary, result))[0] <= 3, name
        found = summary(result)
        if not isinstance(found, str | jf.CouplingDecay):
            assert isinstance(jax.tree.leaves(found)[0], jax.Array), name
    assert isinstance(jf.coupling_decay(result).typical.mean, jax.Array)


@pytest.mark.parametrize("observable", [None, jf.couplings, jf.coupling_decay])
def test_an_estimate_of_the_error_compiles_little_but_its_flow(observable):
    chains = jf.random_heisenberg(0, 4, 8.0, 17)
    result = jf.flow(chains, scheme="exact")
    estimate = functools.partial(jf.estimate_error, result, observable, reference="exact")
    assert programs_of(estimate)[0] <= 3


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["exact", "windows:3"])
def test_a_summary_is_the_same_under_jit_of_a_known_or_a_traced_result(scheme):
    def numbers(result):
        levels = result.spectrum, result.energy([1, -1, 1, -1]), jf.gap_ratio(result, (0.1, 0.9))
        return *levels, result.coupling((0, 1)), jf.coupling_decay(result).typical.mean

    result = jf.flow(jf.random_heisenberg(0, 4, 8.0, 2), scheme=scheme)
    for found in jax.jit(numbers)(result), jax.jit(lambda: numbers(result))():
        jax.tree.map(lambda a, b: close(a, b, 1e-12), found, numbers(result))


@pytest.mark.slow
def test_a_flow_that_stops_at_an_intended_l_max_has_a_gap_ratio_and_an_error():
    chains = jf.random_heisenberg(0, 4, 8.0, 2)
    stopped = jf.flow(chains, scheme="exact", l_max=0.1, off_tol=0)
    assert np.all(stopped.status == jf.Status.L_MAX)

    gaps = np.diff(stopped.spectrum)
    ratios = gaps[:, 1:] / gaps[:, :-1]
    close(jf.gap_ratio(stopped), np.minimum(ratios, 1 / ratios).mean(-1), 1e-10)

    missed = stopped.spectrum - np.linalg.eigvalsh(chains.to_matrix())
    close(jf.estimate_error(stopped), np.sqrt(np.mean(missed**2, -1)), 1e-8)
    assert np.all(jf.estimate_error(stopped, lambda result: result.coupling((0, 1))) > 0)
