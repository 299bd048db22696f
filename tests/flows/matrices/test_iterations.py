import functools

import numpy as np
import pytest
from oracles import close, hermitian

import jaxflow as jf

METHODS = {
    "parallel": jf.jacobi,
    "largest": functools.partial(jf.jacobi, order="largest"),
    "shifted": jf.qr_iteration,
    "unshifted": functools.partial(jf.qr_iteration, shifted=False),
}
WILKINSON = np.diag(np.abs(np.arange(-10.0, 11))) + np.eye(21, k=1) + np.eye(21, k=-1)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("size", "dtype"), [(6, float), (7, complex)])
def test_spectra_and_histories(name, size, dtype):
    Q = np.linalg.qr(hermitian(0, size, dtype))[0]
    degenerate = Q @ np.diag(np.arange(size) // 2 + 1.0) @ Q.conj().T
    A = np.stack([hermitian(1, size, dtype), degenerate, 0 * Q, np.diag(np.arange(size))])
    result = METHODS[name](A)
    assert result.converged.all() and result.steps[2] == result.steps[3] == 0
    close(result.spectrum, np.linalg.eigvalsh(A), 1e-11)
    close(result.unitary @ A @ result.unitary.conj().swapaxes(1, 2), result.matrix, 1e-11)
    close(result.history[0, 0], 2 * np.sum(np.abs(np.triu(A[0], 1)) ** 2), 1e-12)
    close(result.history[:, -1], result.i2_off, 1e-30)


@pytest.mark.parametrize("name", ["parallel", "largest", "shifted"])
def test_wilkinsons_matrix(name):
    close(METHODS[name](WILKINSON).spectrum, np.linalg.eigvalsh(WILKINSON), 1e-12)


@pytest.mark.parametrize("name", METHODS)
def test_the_smallest_matrix(name):
    result = METHODS[name]([[2]])
    assert result.converged and result.spectrum == 2


def test_a_jacobi_step_gains_twice_the_largest_element_squared():
    A = hermitian(1, 7, complex)
    history = jf.jacobi(A, "largest").history
    close(history[0] - history[1], 2 * np.abs(np.triu(A, 1)).max() ** 2, 1e-13)  # Eq. I2diagjac
    assert np.all(np.diff(history) <= 0)


def test_an_unshifted_step_is_r_times_q():
    A = hermitian(1, 6)
    Q, R = np.linalg.qr(A)
    signs = np.sign(np.diag(R))
    with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
        result = jf.qr_iteration(A, shifted=False, max_steps=1)
    close(result.matrix, signs[:, None] * R @ Q * signs, 1e-13)


def test_only_shifts_separate_opposite_eigenvalues():
    A = np.eye(6, k=1) + np.eye(6, k=-1)
    with pytest.warns(jf.ConvergenceWarning):
        assert jf.qr_iteration(A, shifted=False).status == jf.Status.STALLED
    close(jf.qr_iteration(A).spectrum, 2 * np.cos(np.pi * np.arange(6, 0, -1) / 7), 1e-13)
