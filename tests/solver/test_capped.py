import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import close, dense_flow, generic_chain, hermitian

import jaxflow as jf


def test_it_is_the_default_of_matrices_only_where_the_end_matters_and_it_wins():
    def solver(generator="wegner", **options):
        return jf.flow_matrix([[3.0]], generator, **options).settings.solver

    assert solver() == jf.Capped() and isinstance(solver(), diffrax.AbstractSolver)
    assert solver(solver="unitary") == solver("toda") == jf.Unitary()
    assert not jf.White().suits_capped() and not jf.PowerLaw(-1).suits_capped()


def test_levels_get_the_labels_of_the_continuous_flow():
    A = np.asarray(jf.random_heisenberg(0, 4, 3.0, 12).to_matrix(2))
    path = np.array([np.diag(dense_flow(one, "wegner", 40.0)) for one in A])
    result = jf.flow_matrix(A)
    np.testing.assert_array_equal(np.argsort(result.energies), np.argsort(path))
    close(result.unitary @ A @ result.unitary.mT, result.matrix, 1e-13)
    assert result.steps.max() < 60


@pytest.mark.slow
@pytest.mark.parametrize(("W", "share"), [(8.0, 0.995), (3.0, 0.985)])
def test_the_share_of_labels_at_eight_sites(W, share):
    chains = jf.random_heisenberg(0, 8, W, 64)
    fast, tight = (jf.flow(chains, scheme="exact", n_up=4, solver=s) for s in ("capped", "unitary"))
    assert np.mean(np.abs(fast.energies - tight.energies) < 1e-7) >= share


def test_it_keeps_the_statuses():
    A = hermitian(0, 6, batch=(3,))
    A[1], A[2] = np.eye(6, k=1) + np.eye(6, k=-1), np.diag(np.arange(6.0))
    with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
        result = jf.flow_matrix(A, max_steps=3)
    assert result.status.tolist() == [jf.Status.MAX_STEPS, jf.Status.STALLED, jf.Status.CONVERGED]
    assert result.steps[0] == 3 and result.steps[2] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"l_max": 1}, "no l_max"), ({"save_at": [1]}, "no save_at"), ({"generator": "toda"}, "odd")],
)
def test_it_refuses_a_path(options, message):
    with pytest.raises(ValueError, match=message):
        jf.flow_matrix(hermitian(0, 6), solver="capped", **options)
    with pytest.raises(ValueError, match="dense flow"):
        jf.flow(generic_chain(0, 4), solver="capped")
    with pytest.raises(ValueError, match="cap must be"):
        jf.Capped(2)


def test_it_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    program = jax.jit(lambda chain: jf.flow(chain, scheme="windows:3", solver="capped").energies)
    chains = generic_chain(0, 5, batch=(2,))
    text = jax.export.export(program, platforms=["cuda"])(chains).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text


@pytest.mark.slow
def test_the_derivatives_of_the_limit_are_those_of_perturbation_theory():
    A, B = hermitian(0, 5, complex), hermitian(1, 5, complex)
    E, vectors = np.linalg.eigh(A)
    V = vectors.conj().T @ B @ vectors
    curvature = 2 * np.sum(np.abs(V[1]) ** 2 / np.where(E[1] == E, np.inf, E[1] - E))

    def level(s):
        return jf.flow_matrix(A + s * B).spectrum[1]

    close(jax.jacfwd(level)(0.0), V[1, 1].real, 1e-8)
    for second in jax.hessian(level), jax.grad(jax.grad(level)), jax.jacfwd(jax.jacfwd(level)):
        close(jax.jit(second)(0.0), curvature, 1e-7)


@pytest.mark.slow
def test_equal_levels_and_failures_leave_the_derivative_finite():
    Q, B = np.linalg.qr(hermitian(0, 6))[0], hermitian(1, 6)
    A = np.stack([Q @ np.diag([1.0, 1, 1, 2, 2, -3]) @ Q.T, np.nan * B])

    def squares(s):
        result = jf.flow_matrix(A + s * B)
        value = jnp.sum(jnp.where(result.converged[:, None], result.energies, 0) ** 2)
        return value + 0 * jnp.sum(result.unitary[0])

    close(jax.jit(jax.grad(squares))(0.0), 2 * np.trace(A[0] @ B), 1e-7)
    assert np.isfinite(jax.jit(jax.hessian(squares))(0.0))


def test_another_cap_is_saved(tmp_path):
    jf.save(tmp_path / "a.h5", jf.flow_matrix([[3.0]], solver=jf.Capped(0.05)))
    assert jf.load(tmp_path / "a.h5").settings.solver == jf.Capped(0.05)


@pytest.mark.slow
def test_equal_levels_that_only_the_flow_couples_do_not_stall_it():
    chains = jf.random_chain(0, 8, 0, 5, tilt=np.array([3, 2, 2.7, 1.3, 5]))
    result = jf.flow(chains, scheme="exact", n_up=4, off_tol=1e-10)
    close(result.spectrum, jf.exact_spectrum(chains, 4), 1e-8)


@pytest.mark.slow
def test_second_derivatives_of_a_batch():
    A, B = hermitian(0, 4, batch=(3,)), hermitian(1, 4)

    def loss(s, solve=lambda H: jf.flow_matrix(H).spectrum):
        return jnp.sum(solve(A + s * B)[:, 1] ** 3)

    expected = jax.hessian(loss)(0.1, jnp.linalg.eigvalsh)
    for second in jax.hessian(loss), jax.grad(jax.grad(loss)):
        close(jax.jit(second)(0.1), expected, 1e-6)


@pytest.mark.parametrize(("size", "kind"), [(65, complex), (131, float)])
def test_a_matrix_that_is_inverted_in_blocks_is_rotated_exactly(size, kind):
    A = np.diag(np.arange(size)) + 2 * hermitian(size, size, kind)
    result = jf.flow_matrix(A)
    close(result.spectrum, np.linalg.eigvalsh(A), 1e-11)
    close(result.unitary @ result.unitary.conj().T, np.eye(size), 1e-13)
