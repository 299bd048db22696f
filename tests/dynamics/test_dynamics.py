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
    both = np.abs(states) ** 2 @ np.prod(all_spins(8)[:, [2, 5]], 1)
    close(jf.correlation(result, neel, TIMES, (2, 5)), both - expected[:, 2] * expected[:, 5], 1e-5)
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
    with pytest.raises(ValueError, match="diagonal ensemble"):
        jf.entanglement_growth(chain, np.ones(6), [1, np.inf])
    with pytest.raises(ValueError, match="sites must be a pair"):
        jf.correlation(chain, np.ones(6), TIMES, [0, 1, 2])
    with pytest.raises(ValueError, match="leave out n_up"):
        jf.autocorrelation(chain, TIMES, scheme=jf.Windows(4), n_up=3)
    with pytest.raises(ValueError, match="times"):
        jf.imbalance(chain, [np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["exact", "span:5", "windows:5"])
@pytest.mark.parametrize("degenerate", [False, True])
def test_infinite_time_is_the_diagonal_ensemble(scheme, degenerate):
    chain, spins, z = generic_chain(0, 5), np.array([1, -1, -1, 1, -1]), all_spins(5)
    if degenerate:  # two equal dimers, whose product states have equal energies in pairs
        chain = jf.XXZChain([1, -1, 3, 1, -1], [0.5, 0, 0, 0.5], 0)
    energies, vectors = np.linalg.eigh(kronecker(chain))
    projectors = [
        (part := vectors[:, np.abs(energies - E) < 1e-9]) @ part.T
        for E in energies[np.diff(energies, prepend=-np.inf) > 1e-9]
    ]
    start = np.all(z == spins, 1)
    values = jf.magnetization(chain, spins, [np.inf, 0], scheme=scheme)
    close(values, [sum((P @ start) ** 2 @ z for P in projectors), spins], 1e-6)
    memory = sum(np.trace(P * z[:, 1] @ P * z[:, 1]) for P in projectors) / 32
    close(jf.autocorrelation(chain, np.inf, scheme=scheme)[1], memory, 1e-6)


@pytest.mark.slow
def test_a_large_sector_goes_through_the_flow_without_its_unitary():
    chain, times = jf.random_heisenberg(0, 10, 8.0), np.array([0.5, 3.0])
    replayed, error = jf.imbalance(chain, times, with_error=True)
    close(replayed, jf.imbalance(chain, [*times, np.inf])[:2], 1e-6)
    signs = (-1) ** np.arange(10)
    change = np.subtract(
        *(jf.magnetization(chain, signs, times, scheme=x) for x in (None, "exact"))
    )
    true, by_chance = np.abs(change @ signs) / 10, 2 * np.linalg.norm(change, axis=-1) / 10
    close(error, np.maximum.accumulate(np.maximum(true, by_chance)), 1e-12)
