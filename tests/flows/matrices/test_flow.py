import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from oracles import G, close, commutator, dense_flow, eta, hermitian

import jaxflow as jf
from jaxflow import Status

REAL, COMPLEX = hermitian(0, 6), hermitian(1, 6, complex)
slow = pytest.mark.slow


def check_diagonalization(result, A, atol):
    assert np.all(result.converged)
    U, dagger = result.unitary, np.swapaxes(result.unitary, -1, -2).conj()
    close(result.spectrum, np.linalg.eigvalsh(A), atol)
    close(U @ A @ dagger, result.matrix, atol)
    close(U @ dagger, np.broadcast_to(np.eye(A.shape[-1]), A.shape), atol)


@pytest.mark.parametrize(
    ("generator", "dtype"),
    [
        pytest.param(g, t, marks=() if (g, t) in [("toda", float), ("tangent", complex)] else slow)
        for g in [*G, jnp.tanh]
        for t in (float, complex)
    ],
)
def test_spectra_match_lapack(generator, dtype):
    A = hermitian(2, 6, dtype, batch=(3,))
    result = jf.flow_matrix(A, generator)
    check_diagonalization(result, A, 1e-12)
    if generator == "toda":
        assert np.all(np.diff(result.energies) < 0)  # Moser's order, Eq. todadiagordered


@pytest.mark.parametrize("solver", ["runge-kutta", "exponential", "unitary"])
def test_every_solver_follows_the_path(solver):
    result = jf.flow_matrix(COMPLEX, l_max=0.7, off_tol=0, solver=solver)
    close(result.matrix, dense_flow(COMPLEX, "wegner", 0.7), 1e-7)
    close(result.unitary @ COMPLEX @ result.unitary.conj().T, result.matrix, 1e-7)


def test_the_unitary_solver_has_order_four_and_is_isospectral_at_any_step():
    def run(step, l=0.4):
        return jf.flow_matrix(REAL, l_max=l, off_tol=0, solver=jf.Unitary(), step_size=step).matrix

    errors = [np.abs(run(h) - dense_flow(REAL, "wegner", 0.4)).max() for h in (0.01, 0.005)]
    close(np.log2(errors[0] / errors[1]), 4, 0.3)
    close(np.linalg.eigvalsh(run(5.0, 20.0)), np.linalg.eigvalsh(REAL), 1e-12)


def test_stiffness_does_not_hold_the_step_back():
    A = np.diag([0, 1e-3, 50.0, 80.0]) + 1e-4 * (1 - np.eye(4))
    result = jf.flow_matrix(A)
    assert result.converged and result.l > 1e6 and result.steps < 200


def test_i2_off_falls_at_the_rate_of_the_paper_for_a_users_function():
    def f(d):
        return d**3

    path = jf.flow_matrix(REAL, f, save_at=[0, 0.01, 0.02 - 1e-5, 0.02, 0.02 + 1e-5, 1]).trajectory
    H = np.asarray(path.matrix[3])
    d = np.diag(H)[:, None] - np.diag(H)
    assert np.all(np.diff(path.i2_off) < 0)
    rate = (path.i2_off[2] - path.i2_off[4]) / 2e-5
    close(rate / (2 * np.sum(H**2 * d * f(d))), 1, 1e-6)  # Eq. I2diagflowcontif
    for p in range(1, 5):
        close(jf.invariant(path.matrix, p) / np.sum(np.linalg.eigvalsh(REAL) ** p), 1, 1e-7)


@pytest.mark.parametrize("name", G)
@pytest.mark.parametrize("A", [REAL[:4, :4], COMPLEX[:4, :4]], ids=["real", "complex"])
def test_divergence_matches_automatic_differentiation(name, A):
    upper, is_complex = np.triu_indices(4, 1), np.iscomplexobj(A)

    def coordinates(H):
        return jnp.concatenate([jnp.diag(H).real, H[upper].real, H[upper].imag][: 2 + is_complex])

    def velocity(x):
        elements = x[4:10] + 1j * x[10:] if is_complex else x[4:]
        d = x[upper[0]] - x[upper[1]]
        g = (
            {"toda": 1, "sign": jnp.sign(d)}[name]
            if name in ("toda", "sign")
            else G[name](d, elements)
        )
        half, rotation = (jnp.zeros_like(A).at[upper].set(v) for v in (elements, elements * g))
        H = half + half.conj().T + jnp.diag(x[:4])
        return coordinates(commutator(rotation - rotation.conj().T, H))

    close(velocity(coordinates(A)), coordinates(commutator(eta(A, name), A)), 1e-10)
    close(jf.divergence(A, name), np.trace(jax.jit(jax.jacfwd(velocity))(coordinates(A))), 1e-9)


def test_the_closed_form_of_toda():
    Q, R = np.linalg.qr(scipy.linalg.expm(1.5 * COMPLEX))
    Q = Q * np.sign(np.diag(R).real)
    solution = jf.toda_solution(COMPLEX, 1.5)
    close(solution.matrix, Q.conj().T @ COMPLEX @ Q, 1e-10)
    close(solution.matrix, dense_flow(COMPLEX, "toda", 1.5), 1e-9)
    close(jf.toda_solution(COMPLEX, 1e12).matrix, np.diag(np.linalg.eigvalsh(COMPLEX)[::-1]), 1e-12)


@pytest.mark.parametrize(("width", "A"), [(1, COMPLEX), (2, COMPLEX), (3, REAL)])
def test_toda_keeps_the_band(width, A):
    def bands(H):
        return np.array([np.pad(np.diag(H, -b), (0, b)) for b in range(width + 1)])

    A = np.triu(np.tril(A, width), -width)
    expected = dense_flow(A, "toda", 1.0)
    close(np.triu(expected, width + 1), 0, 1e-14)
    result = jf.flow_band(bands(A), save_at=[1.0])
    close(result.trajectory.bands[0], bands(expected), 1e-8)
    close(result.energies, np.linalg.eigvalsh(A)[::-1], 1e-8)


@slow
def test_a_long_xx_chain():
    bands = jf.to_fermions(jf.random_heisenberg(0, 60, 3.0, anisotropy=0)).bands()
    expected = scipy.linalg.eigvalsh_tridiagonal(bands[0], bands[1, :-1])
    close(jf.flow_band(bands).spectrum, expected, 1e-8 * np.abs(expected).max())


def test_awkward_matrices_work_or_say_why_not():
    Q = np.linalg.qr(REAL)[0]
    degenerate = Q @ np.diag([1.0, 1, 1, 2, 2, -3]) @ Q.T
    symmetric = Q @ np.diag([1.0, -1, 2, -2, 3, -3]) @ Q.T
    A = np.stack([degenerate, symmetric, np.diag(np.arange(6.0)), 0 * Q, REAL + 1e3 * np.eye(6)])
    check_diagonalization(jf.flow_matrix(A), A, 1e-11)
    check_diagonalization(jf.flow_matrix([[3]]), np.array([[3.0]]), 0)
    hopping = np.eye(6, k=1) + np.eye(6, k=-1)
    with pytest.warns(jf.ConvergenceWarning):
        assert jf.flow_matrix(hopping).status == Status.STALLED
    check_diagonalization(jf.flow_matrix(hopping, "toda"), hopping, 1e-12)


@pytest.mark.parametrize("method", [jf.flow_matrix, jf.jacobi, jf.qr_iteration, jf.divergence])
@pytest.mark.parametrize(
    ("A", "message"),
    [
        (np.ones((2, 3)), r"square, got shape \(2, 3\)"),
        ([1, 2], "square"),
        ([[0, 1], [1.25, 0]], r"Hermitian.* 0\.25"),
        ([[1j]], "Hermitian"),
        ([[np.inf]], "finite"),
    ],
)
def test_bad_matrices_are_refused(method, A, message):
    with pytest.raises(ValueError, match=message):
        method(A)


def test_bad_bands_and_solvers_are_refused():
    with pytest.raises(ValueError, match="lower=True"):
        jf.flow_band([[0, 1, 1], [1, 2, 3]])
    with pytest.raises(ValueError, match="needs a dense flow"):
        jf.flow(jf.XXZChain([1, 2], 1, 0), solver="unitary")
