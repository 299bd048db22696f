"""What can be read along a flow, against SciPy's integration of the explicit matrix."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import (
    MINUS,
    PLUS,
    Z,
    close,
    dense_flow,
    generic_chain,
    kronecker,
    matrix_of_terms,
    operator,
    sector,
    spectrum_error,
)

import jaxflow as jf

slow = pytest.mark.slow
CHAINS, POINTS = generic_chain(0, 4, batch=(2,)), [0.0, 0.05, 0.5]


@pytest.fixture(scope="module")
def path():
    return jf.flow(CHAINS, scheme=jf.Exact(), save_at=POINTS).trajectory


@pytest.fixture(scope="module")
def matrices():
    """H(l), with the axes (realization, point, row, column)."""
    starts = [kronecker(CHAINS[k]) for k in range(2)]
    return np.array([[dense_flow(H, "wegner", l) if l else H for l in POINTS] for H in starts])


def coefficient(matrices, factors):
    term = operator(4, factors)
    return np.sum(matrices * term, (-2, -1)) / np.sum(term**2)


def test_the_spectrum_error_along_a_flow(path, matrices):
    rows = sector(4, 2)
    blocks = matrices[..., rows[:, None], rows]
    expected = spectrum_error(np.diagonal(blocks, 0, -2, -1), np.linalg.eigvalsh(blocks))
    close(jf.spectrum_error(path), expected, 1e-7)


def test_the_couplings_and_their_decay_along_a_flow(path, matrices):
    expected = np.stack([coefficient(matrices, {i: Z, i + 1: Z}) for i in range(3)], -1)
    close(np.sort(jf.couplings(path, distance=1, order=2)), np.sort(expected), 1e-7)
    decay = jf.coupling_decay(path)
    assert decay.mean.mean.shape == decay.resolved.shape == (3, 3)
    close(decay.mean.mean[:, 0], np.abs(expected).mean((0, 2)), 1e-7)


@slow
def test_an_operator_along_a_flow(path, matrices):
    close(jf.flow_operator(path, kronecker(CHAINS[0]))[0], matrices[0], 1e-6)


def test_the_flips_are_read_by_their_sites(path, matrices):
    close(path.flip(0, 1)[:, 0], CHAINS.J[:, 0], 1e-14)
    close(path.flip(0, 2, z=1), coefficient(matrices, {0: PLUS, 1: Z, 2: MINUS}), 1e-7)
    four = {0: PLUS, 1: MINUS, 2: PLUS, 3: MINUS}
    close(path.flip([0, 2], [1, 3]), coefficient(matrices, four), 1e-7)
    with pytest.raises(ValueError, match="use coupling"):
        path.flip((), z=[0, 1])
    with pytest.raises(ValueError, match="twice"):
        path.flip(0, 0)


@slow
@pytest.mark.parametrize("scheme", ["closed", "span:3", "truncated:3,4"])
def test_every_form_gives_the_flips_of_its_matrix(scheme):
    result = jf.flow(CHAINS, scheme=scheme, l_max=0.05, off_tol=0)
    H = np.asarray(result.hamiltonian.to_matrix())
    close(result.flip(2, 1), coefficient(H, {1: MINUS, 2: PLUS}), 1e-12)
    close(result.flip(1, 2, z=0), coefficient(H, {0: Z, 1: PLUS, 2: MINUS}), 1e-12)
    close(result.flip(0, 2), coefficient(H, {0: PLUS, 2: MINUS}), 1e-12)


@slow
def test_the_flips_of_fermions_have_their_signs():
    hop = 0.3 + 0.4j
    terms = [
        ("n", [[0], [1], [2]], [1, 2, 4]),
        ("+-", [[0, 2]], hop),
        ("+-", [[2, 0]], hop.conjugate()),
    ]
    model = jf.FermionModel(3, terms)
    close(model.to_matrix(), matrix_of_terms(3, terms, fermions=True), 1e-14)
    close(jf.flow(model, l_max=0.0, off_tol=0).flip(0, 2), hop, 1e-14)


def test_windows_say_that_they_keep_no_flips():
    with pytest.raises(ValueError, match="keep only the diagonal"):
        jf.flow(CHAINS, scheme=jf.Windows(3)).flip(0, 1)


ENDS = {
    "closed": lambda a, **options: jf.flow(jf.XXZChain(jnp.array([a, 0]), 0.5, 0), **options),
    "exact": lambda a, **options: ENDS["closed"](a, scheme="exact", **options),
    "matrix": lambda a, **options: jf.flow_matrix(jnp.array([[a, 0.5], [0.5, -a]]), **options),
    "band": lambda a, **options: jf.flow_band(jnp.array([[a, -a], [0.5, 0]]), **options),
}


@pytest.mark.parametrize("kind", [pytest.param(x, marks=[slow] * (x != "exact")) for x in ENDS])
def test_the_gradient_of_the_stopping_point_is_refused(kind):
    with pytest.raises(RuntimeError, match=r"result\.l has no derivative"):
        jax.eval_shape(jax.grad(lambda a: ENDS[kind](a).l), 1.0)


@slow
def test_forward_mode_gives_no_false_zero_and_l_max_keeps_its_slope():
    assert np.isnan(jax.jacfwd(lambda a: ENDS["matrix"](a).l)(1.0))
    assert jax.grad(lambda l: ENDS["closed"](1.0, l_max=l, off_tol=0).l)(0.3) == 1


@slow
def test_the_advice_gives_the_speed_of_a_flow():
    """For [[a, b], [b, -a]], H_01 / H_00 falls as exp(-4 (a^2 + b^2) l)."""

    def logarithm(a):
        result = ENDS["matrix"](a, l_max=0.3, off_tol=0)
        return jnp.log(result.i2_off / result.i2_diag) / 2

    close(jax.grad(logarithm)(1.0), -1 - 8 * 0.3, 1e-5)
