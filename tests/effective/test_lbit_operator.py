"""L-bits as sums of terms."""

import itertools

import jax
import numpy as np
import pytest
from oracles import Z, close, flux_ladder, generic_chain, matrix_of_terms, operator
from paths import PATHS, on_path

import jaxflow as jf

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize(
    "model",
    [
        generic_chain(0, 4),
        jf.FermionModel((2, 2), flux_ladder(0, 2)),
        jf.random_ising(0, 4, 4.0),
        jf.random_kicked_ising(0, 4, kick=0.05),
    ],
    ids=["chain", "fermions", "ising", "drive"],
)
def test_by_exact_it_is_the_rotated_z(model):
    result = jf.flow(model, scheme=jf.Exact())
    tau = np.asarray(jf.lbit_operator(result, 1).model.to_matrix())
    H = np.asarray(model.to_matrix())
    close(tau @ H, H @ tau, 1e-7)
    close(tau @ tau, np.eye(16), 1e-7)
    close(tau, jf.flow_operator(result, operator(4, {1: Z}), inverse=True), 1e-7)


@slow
def test_fermions_on_a_ring_keep_their_signs():
    ring = jf.random_fermions(0, 6, 12.0, periodic=True)
    exact, summed = (jf.lbit_operator(jf.flow(ring, scheme=x), 0) for x in ("exact", "windows:4"))
    tau = np.asarray(exact.model.to_matrix())
    for letters, row in [("+-", [0, 5]), ("-+", [1, 5]), ("+-n", [0, 5, 1])]:
        P = matrix_of_terms(6, [(letters, [row], [1.0])], fermions=True)
        true, found = np.vdot(P, tau) / np.vdot(P, P), summed.coefficient(letters, [row])
        close(exact.coefficient(letters, [row]).values, [true], 1e-12)
        assert abs(found.values - true) < min(found.scheme_error, abs(true) / 4)


@slow
def test_in_a_long_chain_it_agrees_with_the_sites_around_it():
    chain = jf.random_heisenberg(3, 100, 8.0)
    tau = jf.lbit_operator(jf.flow(chain, scheme=jf.Windows(8)), 50)
    around = jf.XXZChain(chain.h[45:55], chain.J[45:54], chain.Jzz[45:54])
    exact = jf.lbit_operator(jf.flow(around, scheme=jf.Exact()), 5)
    for letters in "z", "xx", "zzz", "xzx", "xxyy":
        rows = np.array(list(itertools.combinations(range(10), len(letters))))
        found = tau.coefficient(letters, rows + 45)
        assert np.all(
            abs(found.values - exact.coefficient(letters, rows).values) < found.scheme_error
        )
    assert tau.coefficient("z", [50]).scheme_error < 0.1 and tau.model.n_sites == 100


@slow
@pytest.mark.parametrize("path", PATHS)
def test_it_has_a_gradient_and_takes_a_batch(path):
    def weights(h):
        result = jf.flow(jf.XXZChain(h, 0.5, 0.25), scheme=jf.Windows(2))
        return jf.lbit_operator(result, 1).coefficient("xx", [[1, 2]]).values[..., 0]

    h = np.array([2.0, -1.0, 1.5, 0.0])
    steps = 1e-5 * np.eye(4)
    differences = (weights(h + steps) - weights(h - steps)) / 2e-5
    with on_path(path):
        close(jax.jit(jax.grad(weights))(h), differences, 1e-7)


@slow
def test_what_has_no_such_l_bit_is_refused():
    chain = generic_chain(0, 4)
    for message, (result, site) in {
        "needs exact clusters": (jf.flow(chain), 0),
        "may have stopped": (jf.flow(chain, scheme="exact", off_tol=0.1), 0),
        "site must be an integer from 0 to 3": (jf.flow(chain, scheme="exact"), 4),
        "not for a QuditModel": (jf.flow(jf.random_bose_hubbard(0, 2, 8.0), scheme="exact"), 0),
        "must come from jaxflow.flow": (chain, 0),
    }.items():
        with pytest.raises(ValueError, match=message):
            jf.lbit_operator(result, site)
