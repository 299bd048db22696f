import itertools
import warnings

import jax
import numpy as np
import pytest
from oracles import G, chain_of, close, commutator, eta, generic_chain, reference, sector

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")


def random_running(seed, n, periodic=False):
    rng = np.random.default_rng(seed)
    couplings = rng.normal(size=(n - (not periodic), 2 ** (n - 2)))
    return jf.RunningHamiltonian(rng.normal(size=2**n), couplings, periodic)


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_rhs_is_the_papers_coefficient_equations(n):
    H = random_running(n, n)
    diagonal = np.asarray(H.diagonal).reshape((2,) * n)
    J = np.asarray(H.couplings).reshape((n - 1,) + (2,) * (n - 2))
    d_diagonal, dJ = np.zeros_like(diagonal), np.zeros_like(J)
    indices = list(itertools.product((0, 1), repeat=n - 2))
    for k, a, b in itertools.product(range(n - 1), indices, indices):
        c = tuple(int(x != y) for x, y in zip(a, b, strict=True))  # Eq. proppauli
        for pair, sign in (((1, 0), 1), ((0, 1), -1)):
            d_diagonal[c[:k] + pair + c[k:]] += sign * J[k][a] * J[k][b]  # Eq. hldiagflowcoef
            dJ[(k, *c)] -= 2 * sign * diagonal[a[:k] + pair + a[k:]] * J[k][b]  # Eq. jtodacoef
    rate = jax.jit(jf.rhs)(H, jf.Toda())
    close(rate.diagonal, d_diagonal.ravel(), 1e-12)
    close(rate.couplings, dJ.reshape(n - 1, -1), 1e-12)


@pytest.mark.parametrize("generator", G)
@pytest.mark.parametrize("periodic", [False, True])
def test_rhs_is_the_projected_commutator(generator, periodic):
    H = random_running(0, 5, periodic)
    dense = np.asarray(H.to_matrix())
    expected = commutator(eta(dense, generator), dense) * (dense != 0)
    close(jf.rhs(H, generator).to_matrix(), expected, 1e-10)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=() if len(case["h"]) == 5 else pytest.mark.slow)
        for case in reference("closed_flow")
    ],
    ids=lambda case: f"{case['generator']}{len(case['h'])}",
)
def test_flows_match_the_reference_and_conserve_i1_and_i2(case):
    chain = chain_of(case)
    result = jf.flow(chain, case["generator"], l_max=case["l"], off_tol=0)
    close(result.energies, case["energies"], 1e-7)
    close(result.i2_off, case["i2_off"], 1e-7)
    assert result.l == case["l"] and result.status == jf.Status.L_MAX and not result.converged
    close(result.hamiltonian.i1, 0, 1e-13)
    close(result.hamiltonian.i2 / jf.RunningHamiltonian.from_chain(chain).i2, 1, 1e-8)


@pytest.mark.slow
def test_toda_solves_the_open_xx_chain():
    chain = generic_chain(3, 6, batch=(8,), interacting=False)
    result = jf.flow(chain, "toda")
    close(result.spectrum, jf.exact_spectrum(chain), 1e-6)
    diagonal = np.array(result.hamiltonian.diagonal)
    fields = diagonal[:, 1 << np.arange(6)[::-1]]
    assert np.all(np.diff(fields) < 0)
    diagonal[:, 1 << np.arange(6)] = 0
    close(diagonal, 0, 1e-12)


def test_white_decays_as_exp_minus_2l():
    ls = np.array([0, 0.5, 1, 4])
    result = jf.flow(generic_chain(4, 6), "white", save_at=ls)
    close(result.trajectory.i2_off / result.trajectory.i2_off[0] * np.exp(2 * ls), 1, 1e-10)


def test_two_sites_match_the_closed_form():
    result = jf.flow(jf.XXZChain([1, 0], 2, 0.3))
    close(result.energies, [1.3, np.sqrt(5) - 0.3, -np.sqrt(5) - 0.3, -0.7], 1e-7)


@pytest.mark.slow
def test_a_sector_is_part_of_the_whole_and_can_be_continued():
    chain = generic_chain(5, 6)
    whole = jf.flow(chain)
    paused = jf.flow(chain, n_up=2, l_max=0.05, off_tol=0)
    continued = jf.flow(paused.hamiltonian)
    assert continued.n_up == 2
    close(continued.energies, whole.energies[sector(6, 2)], 2e-7)
    close(paused.hamiltonian.i2_off, paused.i2_off, 1e-13)
    with pytest.raises(ValueError, match="only the sector n_up = 2"):
        jf.flow(paused.hamiltonian, n_up=3)


def test_toda_warns_once_and_only_where_it_is_approximate():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jf.flow(generic_chain(0, 4, interacting=False), "toda", l_max=0.1, off_tol=0)
        assert not caught
        jf.flow(generic_chain(0, 4), "toda", l_max=0.1, off_tol=0)
        jf.flow(generic_chain(1, 4), "toda", l_max=0.1, off_tol=0)
    assert [(w.category, w.filename) for w in caught] == [(jf.ApproximationWarning, __file__)]
