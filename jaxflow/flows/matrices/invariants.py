"""A flow at one point: its generator, its invariants, and how it contracts phase space."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.flows.matrices.checks import MatrixLike, hermitian_matrix
from jaxflow.generators import GeneratorLike, evaluate, single_generator
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import Model
from jaxflow.models.static import check_static
from jaxflow.schemes.dense import diagonal_of, differences_and_g
from jaxflow.support.arguments import integer
from jaxflow.support.matrices import squared


def _matrix_of(H: MatrixLike | Model | Hamiltonian) -> Inexact[Array, "*batch row column"]:
    if isinstance(H, Model):
        H = check_static(H, "H is a Drive, which has no single Hamiltonian; pass one of its steps.")
    return H.to_matrix() if isinstance(H, Model | Hamiltonian) else hermitian_matrix("H", H)


def eta(
    H: MatrixLike | Model | Hamiltonian, generator: GeneratorLike = "wegner"
) -> Inexact[Array, "*batch row column"]:
    """The generator of the flow dH/dl = [eta, H], as a dense anti-Hermitian matrix.

    For m < n it is eta_mn = H_mn g(H_mm - H_nn), where the generator chooses the function g.

    Args:
        H: Hermitian matrices (..., M, M), a model, or a ``result.hamiltonian``. It is made dense.
        generator: A name such as ``"wegner"``, a ``Generator``, or an odd function g(d).

    Returns:
        The matrices eta, shape (..., M, M).

    Examples:
        >>> float(jf.eta([[3.0, 0.5], [0.5, 1.0]])[0, 1])
        1.0
    """
    matrix = _matrix_of(H)
    return matrix * differences_and_g(single_generator(generator, "eta"), matrix)[1]


def invariant(H: MatrixLike | Model | Hamiltonian, p: int) -> Float[Array, "*batch"]:
    """The trace of a power of H, which every exact flow conserves.

    It is I_p = Tr(H^p) for matrices (Eq. In), and Tr(H^p) / D for a model with D configurations
    (Eq. inviq).

    Args:
        H: Hermitian matrices (..., M, M), a model, or a ``result.hamiltonian``. It is made dense.
        p: The power.

    Returns:
        I_p, shape (...).

    Examples:
        >>> float(jf.invariant([[3.0, 0.5], [0.5, 1.0]], 2))
        10.5
    """
    matrix = _matrix_of(H)
    with jax.default_matmul_precision("highest"):  # a GPU would multiply float32 in TF32
        power = jnp.linalg.matrix_power(matrix, integer("p", p, 0))
    trace = jnp.sum(diagonal_of(power), -1)
    return trace / matrix.shape[-1] if isinstance(H, Model | Hamiltonian) else trace


def divergence(A: MatrixLike, generator: GeneratorLike = "wegner") -> Float[Array, "*batch"]:
    """The divergence of dH/dl over the independent elements of A (Eq. velocitydiv).

    Negative means that the flow contracts phase space. A complex element counts as two
    directions. The sign generator's delta function at d = 0 is left out.

    Args:
        A: Hermitian matrices, shape (..., M, M).
        generator: A name such as ``"wegner"``, a ``Generator``, or an odd function g(d).

    Returns:
        The sum over the elements x of d(dx/dl) / dx, shape (...).

    Examples:
        >>> float(jf.divergence([[3.0, 0.5], [0.5, 1.0]]))
        -3.0
    """
    A, chosen = hermitian_matrix("A", A), single_generator(generator, "divergence")
    n, q = np.triu_indices(A.shape[-1], 1)
    d, weight = diagonal_of(A)[..., n] - diagonal_of(A)[..., q], squared(A[..., n, q])
    g, slope = jax.linearize(lambda d, weight: evaluate(chosen, d, weight), d, weight)
    of_diagonal = 4 * weight * slope(jnp.ones_like(d), 0 * d)  # Eq. velocityderifdiag
    directions = 2 if jnp.iscomplexobj(A) else 1
    of_elements = -d * (directions * g + 2 * slope(0 * d, weight))  # Eq. velocityderi
    return jnp.sum(of_diagonal + of_elements, -1)
