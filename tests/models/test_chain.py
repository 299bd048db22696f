import jax
import numpy as np
import pytest
from oracles import Z, chain_of, close, generic_chain, kronecker, operator, reference, sector

import jaxflow as jf


@pytest.mark.parametrize("periodic", [False, True])
def test_matrix_and_invariants_match_kronecker_products(periodic):
    chain = generic_chain(0, 5, periodic)
    dense, H = kronecker(chain), jf.RunningHamiltonian.from_chain(chain)
    close(chain.to_matrix(), dense, 1e-13)
    close(H.to_matrix(), dense, 1e-13)
    close(H.to_matrix(2), dense[np.ix_(sector(5, 2), sector(5, 2))], 1e-13)
    close(H.i1, 0, 1e-14)
    close(H.i2, np.trace(dense @ dense) / 32, 1e-12)
    close(H.i2_diag, np.sum(chain.h**2) + np.sum(chain.Jzz**2), 1e-12)  # Eq. hli2diagzero
    close(H.i2_off, np.sum(chain.J**2) / 2, 1e-13)


def test_tensors_hold_the_papers_coefficients():
    chain = generic_chain(1, 4)
    H = jf.RunningHamiltonian.from_chain(chain)
    assert (H.diagonal.shape, H.couplings.shape) == ((16,), (3, 4))
    close(H.diagonal[np.array([0b1000, 0b0110])], [chain.h[0], chain.Jzz[1]], 1e-14)
    close(H.couplings, np.outer(chain.J, [1, 0, 0, 0]), 1e-14)
    close(H.coupling((2, 1)), np.trace(operator(4, {1: Z, 2: Z}) @ kronecker(chain)) / 16, 1e-14)


@pytest.mark.parametrize("case", reference("spectra"))
def test_exact_spectrum_matches_quspin(case):
    close(jf.exact_spectrum(chain_of(case), case["n_up"]), case["spectrum"], 1e-9)


def test_exact_spectrum_of_a_batch_inside_and_outside_jit():
    chain = generic_chain(2, 3, batch=(2, 2))
    expected = np.linalg.eigvalsh(kronecker(chain[1, 0]))
    close(jf.exact_spectrum(chain)[1, 0], expected, 1e-12)
    close(jax.jit(jf.exact_spectrum)(chain)[1, 0], expected, 1e-12)


def test_lists_integers_and_scalars_become_floats():
    chain = jf.XXZChain([1, 2, 3], 1, [[0, 1], [2, 3]])
    assert chain.h.dtype == chain.J.dtype == np.float64
    assert (chain.h.shape, chain.J.shape) == ((2, 3), (2, 2))
    assert jf.XXZChain(np.ones(3, np.float32), 0.5, [1, 2]).J.dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0, 1, 1), "h is a scalar"),
        (([1.0], 1, 1), "h must describe at least 2"),
        (([1, 2, 3], [1, 1, 1], 0), r"J has shape \(3,\).*2 bonds"),
        (([1, 2, 3], 1, [1, 1], True), r"Jzz has shape \(2,\).*3 bonds"),
        ((np.ones((4, 3)), np.ones((5, 2)), 0), "leading axes"),
        (([1, np.nan], 1, 0), r"h must be finite, got nan at index \(1,\)"),
        (([1, 2], np.inf, 0), "J must be finite"),
        (([1, 2], 1j, 0), "J must be real"),
        (([[1, 2], [3]], 1, 0), "h is ragged"),
        ((["a", "b"], 1, 0), "h must hold numbers"),
        (([1, 2], None, 0), "J must hold numbers"),
        (([1, 2], 1, 0, True), "ring of 2"),
        (([1, 2, 3], 1, 0, "no"), "periodic must be"),
    ],
)
def test_bad_chains_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jf.XXZChain(*arguments)


def test_bad_tensors_are_refused():
    with pytest.raises(ValueError, match=r"diagonal has shape \(6,\)"):
        jf.RunningHamiltonian(np.ones(6), np.ones((2, 2)))
    with pytest.raises(ValueError, match=r"pass shape \(2, 2\)"):
        jf.RunningHamiltonian(np.ones(8), np.ones((3, 2)))


@pytest.mark.parametrize("build", [jf.exact_spectrum, jf.RunningHamiltonian.from_chain, jf.flow])
@pytest.mark.parametrize("n_sites", [40, 2000])
def test_impossible_sizes_are_refused_with_the_estimate(build, n_sites):
    with pytest.raises(jf.TooLargeError, match=r"needs about .* GB"):
        build(jf.XXZChain(np.ones(n_sites), 1, 1))
