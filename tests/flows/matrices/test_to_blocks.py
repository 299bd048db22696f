"""``flow_matrix`` with charges."""

import jax
import numpy as np
import pytest
from oracles import close, hermitian
from paths import PATHS, on_path

import jaxflow as jf

slow = pytest.mark.slow
CHARGES = np.array([0, 1, 0, 2, 1, 0])
DIFFER = CHARGES[:, None] != CHARGES


def gapped(dtype=float, batch=()):
    """The block of the charge 2 lies lowest."""
    return hermitian(0, 6, dtype, batch) + np.diag(np.array([0, 12, -12])[CHARGES])


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=slow)])
def test_it_ends_block_diagonal_with_its_unitary(dtype):
    A = gapped(dtype, (2,))
    result = jf.flow_matrix(A, charges=CHARGES)
    H, U = np.asarray(result.matrix), np.asarray(result.unitary)
    assert result.converged.all() and result.i2_off.max() < 1e-18
    close(H * DIFFER, 0, 1e-9)
    close(U @ A @ U.conj().mT, H, 1e-12)
    close(U @ U.conj().mT, np.broadcast_to(np.eye(6), U.shape), 1e-14)
    close(H[:, 3, 3], np.linalg.eigvalsh(A)[:, 0], 1e-12)
    assert abs(H[0, 0, 2]) > 0.05
    with pytest.warns(jf.ApproximationWarning, match="not the spectrum"):
        assert result[0].spectrum.shape == (6,)


@slow
def test_the_rotation_of_separate_parts_factorizes():
    A, B, q = gapped()[:4, :4], 1e-3 * gapped(complex)[:3, :3], CHARGES
    whole = np.kron(A, np.eye(3)) + np.kron(np.eye(4), B)
    U = jf.flow_matrix(whole, charges=np.add.outer(q[:4], q[:3]).ravel()).unitary
    close(U, np.kron(*(jf.flow_matrix(x, charges=q[: len(x)]).unitary for x in (A, B))), 1e-9)


@slow
@pytest.mark.parametrize("path", PATHS)
def test_the_gradient_follows_the_basis_inside_a_block(path):
    def element(x):
        result = jf.flow_matrix(gapped() + x * hermitian(1, 6), charges=CHARGES)
        return result.matrix[0, 2] + result.unitary[1, 4] + result.unitary[0, 3]

    points = np.array([0.0, 0.4])
    differences = [(element(x + 1e-5) - element(x - 1e-5)) / 2e-5 for x in points]
    with on_path(path):
        close(jax.jit(jax.vmap(jax.grad(element)))(points), differences, 1e-7)


@slow
def test_single_precision_and_a_large_constant():
    A = gapped() + 1e3 * np.eye(6)
    result = jf.flow_matrix(A.astype(np.float32), charges=CHARGES, unitary=False)
    assert result.matrix.dtype == np.float32 and result.unitary is None
    close(result.matrix, jf.flow_matrix(A, charges=CHARGES).matrix, 3e-4)


@slow
def test_a_flow_that_does_not_part_the_blocks_says_so():
    with pytest.warns(jf.ConvergenceWarning, match="BLOCKS_OVERLAP"):
        assert not jf.flow_matrix([[1.0, 0.5], [0.5, 1.0]], charges=[0, 1]).converged
    with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
        assert jf.flow_matrix(gapped(), charges=CHARGES, max_steps=2).steps == 2
    result = jax.jit(lambda x: jf.flow_matrix(x * gapped(), charges=CHARGES))(np.nan)
    assert result.status == jf.Status.NONFINITE and np.isnan(result.matrix).any()


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("each of the 6 rows", {"charges": [0, 1]}),
        ("whole number", {"charges": CHARGES / 2}),
        ("sort the blocks", {"charges": CHARGES, "generator": "toda"}),
        ("takes no l_max", {"charges": CHARGES, "l_max": 1.0}),
    ],
)
def test_bad_input_is_refused(message, options):
    with pytest.raises(ValueError, match=message):
        jf.flow_matrix(gapped(), **options)
