import itertools

import numpy as np
import pytest
import scipy.linalg
from oracles import MINUS, PLUS, Z, all_spins, close, commutator, generic_chain, kronecker, operator

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")
CHAIN = generic_chain(0, 5)


def test_the_papers_equations_for_the_spin_operators():
    rng = np.random.default_rng(0)
    H = jf.RunningHamiltonian(rng.normal(size=32), rng.normal(size=(4, 8)))
    n, rotation = 2, np.asarray(jf.eta(H, "toda"))
    z, up, down = ([operator(5, {i: s}) for i in range(5)] for s in (Z, PLUS, MINUS))

    def J(i, only_with=None):
        """J_i{Z}, or its part J_i^(n,1) that multiplies Z on the site ``only_with``."""
        others, total = [k for k in range(5) if k not in (i, i + 1)], 0
        for value, a in zip(
            np.asarray(H.couplings[i]), itertools.product((0, 1), repeat=3), strict=True
        ):
            sites = {k for k, present in zip(others, a, strict=True) if present}
            if only_with is None or only_with in sites:
                total = total + value * operator(5, dict.fromkeys(sites - {only_with}, Z))
        return total

    def hop(i, sign):
        return up[i] @ down[i + 1] + sign * down[i] @ up[i + 1]

    for s, sign in (up, 1), (down, -1):  # Eq. si1p and si1m
        expected = J(n) @ z[n] @ s[n + 1] - J(n - 1) @ z[n] @ s[n - 1]
        expected += sign * 2 * sum(J(i, n) @ s[n] @ hop(i, -1) for i in (0, 3))
        close(commutator(rotation, s[n]), expected, 1e-12)
    expected = 2 * J(n - 1) @ hop(n - 1, 1) - 2 * J(n) @ hop(n, 1)  # Eq. si1z
    close(commutator(rotation, z[n]), expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [jf.Closed(), jf.Span(3), jf.Truncated(5, 5)], ids=str)
def test_states_and_operators_turn_with_eta(scheme):
    ls = np.linspace(0, 0.2, 801)
    result = jf.flow(CHAIN, scheme=scheme, l_max=0.2, off_tol=0, save_at=ls)
    U = np.eye(32)
    for step in np.asarray(jf.eta(result.trajectory.hamiltonian))[1::2]:
        U = scipy.linalg.expm(2 * ls[1] * step) @ U
    states = np.random.default_rng(0).normal(size=(2, 8, 32, 2)) @ [1, 1j]
    rotated = jf.rotate_states(result, states)
    close(rotated, states @ U.T, 1e-4)
    close(jf.rotate_states(result, states, inverse=True), states @ U, 1e-4)
    close(jf.rotate_states(result, rotated, inverse=True), states, 1e-6)
    close(jf.flow_operator(result, "+", 3), U @ operator(5, {3: PLUS}) @ U.T, 1e-5)


@pytest.mark.slow
def test_exact_lbits_are_conserved_and_have_their_pauli_weights():
    result, H = jf.flow(CHAIN, scheme=jf.Exact()), kronecker(CHAIN)
    taus = [np.asarray(jf.flow_operator(result, "z", n, inverse=True)) for n in range(5)]
    for a, b in itertools.combinations([H, *taus], 2):
        close(commutator(a, b), 0, 1e-7)
    close([tau @ tau - np.eye(32) for tau in taus], 0, 1e-12)
    close(jf.flow_operator(result, H), np.diag(result.energies), 1e-7)

    profile, weights = jf.lbits(result), np.abs(jf.to_pauli(taus[1])) ** 2
    acts = np.array(list(itertools.product(range(4), repeat=5))) > 0
    close(profile.weight_by_site[1], weights @ acts, 1e-12)
    close(profile.weight_by_order[1], np.bincount(acts.sum(1), weights), 1e-12)
    close(profile.overlap[1], np.trace(taus[1] @ operator(5, {1: Z})) / 32, 1e-12)
    x, y = [1, 1, 2, 3], np.log(np.delete(weights @ acts, 1))
    close(profile.length[1], -1 / np.polyfit(x, y, 1)[0], 1e-9)
    close(profile.fit_quality[1], np.corrcoef(x, y)[0, 1] ** 2, 1e-9)

    states = jf.eigenstates(result, all_spins(5))
    close(states.energy, result.energies, 1e-12)
    close(states.variance, 0, 1e-14)
    half = np.asarray(states.vectors[11]).reshape(4, 8)
    p = np.linalg.eigvalsh(half @ half.T)
    close(states.entropy[11], np.sum(scipy.special.entr(np.maximum(p, 0))), 1e-12)


@pytest.mark.slow
def test_lbits_along_a_long_chain():
    chain = jf.random_heisenberg(0, 40, 8.0)
    profile = jf.lbits(jf.flow(chain, scheme=jf.Windows(3)))
    window = jf.lbits(jf.flow(jf.XXZChain(chain.h[16:19], 0.5, 0.25), scheme=jf.Exact()))
    close(profile.weight_by_site[17], np.pad(window.weight_by_site[1], (16, 21)), 1e-12)
    close(profile.weight_by_order.sum(-1), 1, 1e-12)
    with pytest.raises(ValueError, match="Closed, Span, Truncated or Exact"):
        jf.eigenstates(jf.flow(chain, scheme=jf.Windows(3)), np.ones(40))


def test_refusals():
    result = jf.flow(CHAIN, n_up=2)
    for call, message in [
        (lambda: jf.lbits(result), "n_up=None"),
        (lambda: jf.flow_operator(result, "+", 0), "leaves the sector"),
        (lambda: jf.flow_operator(result, "z"), "site"),
        (lambda: jf.flow_operator(result, np.eye(32)), r"\(10, 10\)"),
        (lambda: jf.rotate_states(result, np.ones(32)), "states has shape"),
        (lambda: jf.lbits(CHAIN), "result must come from"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
