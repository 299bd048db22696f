import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, generic_chain, kronecker

import jaxflow as jf

TIMES = np.array([0, 0.3, 7.0, 100.0])


def evolved(chain, spins, times):
    start = np.all(all_spins(len(spins)) == spins, 1)
    return np.array([scipy.linalg.expm(-1j * t * kronecker(chain)) @ start for t in times])


def test_exact_dynamics_at_eight_sites():
    chain, neel = jf.random_heisenberg(0, 8, 3.0), (-1) ** np.arange(8)
    states, result = evolved(chain, neel, TIMES), jf.flow(chain, scheme=jf.Exact(), n_up=4)
    expected = np.abs(states) ** 2 @ all_spins(8)
    close(jf.magnetization(result, neel, TIMES), expected, 1e-5)
    close(jf.imbalance(chain, TIMES, scheme=jf.Exact()), expected @ neel / 8, 1e-5)
    p = np.linalg.svd(states.reshape(-1, 16, 16), compute_uv=False) ** 2
    close(jf.entanglement_growth(result, neel, TIMES), scipy.special.entr(p).sum(-1), 1e-5)


def test_autocorrelation():
    chain, z = generic_chain(0, 5), np.diag(all_spins(5)[:, 3])
    evolutions = [scipy.linalg.expm(-1j * t * kronecker(chain)) for t in TIMES]
    expected = [np.trace(U.conj().T @ z @ U @ z).real / 32 for U in evolutions]
    close(jf.autocorrelation(chain, TIMES, scheme=jf.Exact())[:, 3], expected, 1e-5)


@pytest.mark.slow
def test_closed_toda_gives_free_fermions():
    chain, spins = generic_chain(1, 6, interacting=False), np.array([1, 1, -1, 1, -1, -1])
    modes = np.diag(2 * chain.h) + np.diag(chain.J, 1) + np.diag(chain.J, -1)
    expected = [np.abs(scipy.linalg.expm(-1j * t * modes)) ** 2 @ spins for t in TIMES]
    close(jf.magnetization(chain, spins, TIMES, "toda"), expected, 1e-5)


@pytest.mark.slow
def test_a_failed_realization_is_nan_and_the_others_are_right():
    good = jf.random_heisenberg(0, 5, 20.0)
    with pytest.warns(jf.ConvergenceWarning):
        values = jf.imbalance(jf.XXZChain([good.h, 0 * good.h], 0.5, [[0.25], [0]]), TIMES)
    assert np.isnan(values[1]).all()
    neel = (-1) ** np.arange(5)
    close(values[0, 0], 1, 1e-7)
    close(values[0], jf.imbalance(good, TIMES), 1e-12)
    # The closed flow's energies are approximate, so it follows the exact curve only early on.
    exact, early = np.abs(evolved(good, neel, TIMES)) ** 2 @ all_spins(5) @ neel / 5, TIMES < 10
    close(values[0][early], exact[early], 1e-3)


def test_refusals():
    chain = generic_chain(0, 6)
    with pytest.raises(ValueError, match="Closed, Span, Truncated or Exact"):
        jf.imbalance(chain, TIMES, scheme=jf.Windows(4))
    with pytest.raises(ValueError, match="times"):
        jf.imbalance(chain, [np.nan])
