import numpy as np
import pytest
import scipy.linalg
from oracles import MINUS, PLUS, Z, close, generic_chain, kronecker, operator, spectrum_error

import jaxflow as jf


def test_rotations_are_those_of_the_paper():
    chain = generic_chain(0, 5, periodic=True)
    with pytest.warns(jf.ConvergenceWarning):
        result = jf.rotate_spins(chain, max_steps=40)
    first = np.argmax(np.abs(chain.J))
    i, j = chain.basis.bonds[first]
    assert result.removed[0] == ((), (i,), (j,))
    close(np.tan(2 * result.angles[0]), chain.J[first] / (chain.h[i] - chain.h[j]), 1e-13)
    H = kronecker(chain)
    assert any(term.z for term in result.removed)
    for theta, term in zip(result.angles, result.removed, strict=True):
        factors = zip(term, (Z, PLUS, MINUS), strict=True)
        X = operator(5, {site: matrix for sites, matrix in factors for site in sites})
        u = scipy.linalg.expm(float(theta) * (X - X.T))
        H = u @ H @ u.T
        close(np.sum(X * H), 0, 1e-12)
    close(result.hamiltonian.to_matrix(), H, 1e-12)


@pytest.mark.parametrize("n_sites", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_untruncated_rotations_reach_the_exact_spectrum(n_sites):
    chain = jf.random_heisenberg(0, n_sites, 8.0)
    result = jf.rotate_spins(chain, off_tol=1e-7)
    close(result.spectrum, np.linalg.eigvalsh(kronecker(chain)), 1e-10)
    assert result.converged and result.dropped_weight == 0


@pytest.mark.parametrize("truncation", [{"order": 3}, {"threshold": 1e-3}])
def test_truncation_accounts_for_what_it_drops(truncation):
    chain = jf.random_heisenberg(1, 6, 6.0)
    result = jf.rotate_spins(chain, **truncation)
    total = result.i2_diag + result.i2_off + result.dropped_weight
    close(total, jf.invariant(chain, 2), 1e-11)
    assert 0 < spectrum_error(result.energies, jf.exact_spectrum(chain)) <= result.error_bound


def test_what_cannot_run_is_refused():
    with pytest.raises(ValueError, match="loop over"):
        jf.rotate_spins(generic_chain(0, 4, batch=(2,)))
    with pytest.raises(jf.TooLargeError, match="Lower order"):
        jf.rotate_spins(generic_chain(0, 30))
