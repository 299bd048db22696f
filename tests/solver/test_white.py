"""White's generator, where it is stiff and where it is singular."""

import warnings

import numpy as np
import pytest
from oracles import close, dense_flow, generic_chain, kronecker

import jaxflow as jf
from jaxflow import Status

pytestmark = pytest.mark.slow
CHAINS = jf.random_heisenberg(0, 8, 5.0, 16)


def flow(generator, scheme, chains=CHAINS, **options):
    return jf.flow(chains, generator, scheme, n_up=4, **options)


def test_the_exact_flow_takes_whole_turns():
    result = flow("white", jf.Exact())
    assert result.converged.all() and result.evaluations.max() < 30
    assert jf.spectrum_error(result).max() < 1e-12


def test_a_locked_pair_ends_the_flow_early_with_advice_that_works():
    with pytest.warns(jf.ConvergenceWarning, match="SINGULAR.*'tangent'.*White.*0.1") as caught:
        result = flow("white", jf.Span(4))
    assert "max_steps" not in str(caught.pop(jf.ConvergenceWarning).message)
    assert set(result.status.tolist()) == {Status.CONVERGED, Status.SINGULAR}
    assert result.converged.sum() >= 8

    locked = np.flatnonzero(~result.converged)
    assert np.median(result.steps[locked]) < result.settings.max_steps / 2
    for advised in "tangent", jf.White(0.1):
        assert flow(advised, jf.Span(4), CHAINS[locked]).converged.all()


@pytest.mark.parametrize("scheme", ["closed", "span:3", "windows:6"])
def test_no_other_scheme_runs_out_of_steps(scheme):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jf.ConvergenceWarning)
        result = flow("white", scheme)
    assert set(result.status.tolist()) <= {Status.CONVERGED, Status.SINGULAR}


def test_a_truncated_flow_that_stands_still_ends_early_with_advice_that_works():
    with pytest.warns(jf.ConvergenceWarning, match="STALLED.*Truncated.*'wegner'"):
        result = flow("white", jf.Truncated(3, 4))
    assert set(result.status.tolist()) == {Status.CONVERGED, Status.STALLED}
    assert result.steps.max() < 5000
    assert flow("wegner", jf.Truncated(3, 4)).converged.all()


@pytest.mark.parametrize("scheme", ["exact", "span:4"])
def test_the_implicit_steps_follow_the_path(scheme):
    chain = generic_chain(0, 4)
    result = jf.flow(chain, "white", scheme, l_max=1.0, off_tol=0)
    assert result.settings.solver == jf.LinearlyImplicit()
    close(result.hamiltonian.to_matrix(), dense_flow(kronecker(chain), "white", 1.0), 1e-6)
